"""The policies that a run makes: taken from its state, and written to its folder."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from footsies_jax.agents import Policy
from footsies_jax.agents.storage import saving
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
        example = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), shapes)
        self._save = saving.saver(example, remake=functools.partial(as_policy, config))

    def of(self, states: TrainState) -> list[Policy]:
        """Each seed's, from a state that leads with the axis of seeds."""
        states = devices.to_host(states._replace(games=None))
        seeds = range(len(self._folder.seed_paths))
        results = (self._result(jax.tree.map(operator.itemgetter((n, ...)), states)) for n in seeds)
        return [jax.tree.unflatten(self._structure, jax.tree.leaves(each)) for each in results]

    def write(self, policies: Sequence[Policy], name: str, root: Path) -> None:
        """In a layout under `root` like that of the run's folder."""
        for policy, path in zip(policies, self._folder.seed_paths, strict=True):
            self._save(policy, root / path.relative_to(self._folder.path) / name)


def _shapes(algorithm: Algorithm, config: RunSettings) -> Policy:
    if algorithm.result is learners_policy:  # known without tracing `init`
        policy = as_policy(config, None)
        return policy.replace(params=blank_params(policy))
    config = dataclasses.replace(config, init_from=None)
    return jax.eval_shape(
        lambda: algorithm.result(config, algorithm.init(config, jax.random.key(0)))
    )
