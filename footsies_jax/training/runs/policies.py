"""The policies that a run makes: taken from its state, and written to its folder."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from footsies_jax.agents import Policy
from footsies_jax.agents.storage import policy_files, saving
from footsies_jax.agents.validation import blank_params
from footsies_jax.training.algorithm import Algorithm, TrainState, learners_policy
from footsies_jax.training.runs import devices
from footsies_jax.training.runs.folder import RunFolder
from footsies_jax.training.settings import RunSettings, as_policy


class Policies:
    """Making one refuses a policy that could not be saved, so do that before training."""

    def __init__(self, algorithm: Algorithm, config: RunSettings, folder: RunFolder) -> None:
        self._result, self._folder = functools.partial(algorithm.result, config), folder
        shapes = _shapes(algorithm, config)
        # One structure for the whole run: a module with a lambda in it never equals another.
        self._structure = jax.tree.structure(shapes)
        rng = np.random.default_rng(0)
        example = jax.tree.map(lambda x: (rng.random(x.shape) / 10).astype(x.dtype), shapes)
        saving.checked_contents(jax.tree.map(np.asarray, example))  # the run changes only weights

    def of(self, states: TrainState) -> list[Policy]:
        """Each seed's, from a state that leads with the axis of seeds."""
        states = devices.to_host(states._replace(games=None))
        seeds = range(len(self._folder.seed_paths))
        results = (self._result(jax.tree.map(operator.itemgetter((n, ...)), states)) for n in seeds)
        return [jax.tree.unflatten(self._structure, jax.tree.leaves(each)) for each in results]

    def write(self, policies: Sequence[Policy], name: str, root: Path) -> None:
        """In a layout under `root` like that of the run's folder."""
        for policy, path in zip(policies, self._folder.seed_paths, strict=True):
            file = root / path.relative_to(self._folder.path) / name
            policy_files.write(saving.contents(policy), file)


def _shapes(algorithm: Algorithm, config: RunSettings) -> Policy:
    if algorithm.result is learners_policy:  # known without tracing `init`
        policy = as_policy(config, None)
        return policy.replace(params=blank_params(policy))
    config = dataclasses.replace(config, init_from=None)
    return jax.eval_shape(
        lambda: algorithm.result(config, algorithm.init(config, jax.random.key(0)))
    )
