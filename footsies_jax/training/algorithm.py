"""What a script hands to the plumbing, and the whole run as one pure function."""

import dataclasses
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from footsies_jax import agents
from footsies_jax._internal import cpu
from footsies_jax._internal.tracing import varying
from footsies_jax.training.learner import Metrics
from footsies_jax.training.settings import RunSettings, as_policy

TrainState = Any
"""A NamedTuple with a `learner`, and with `games`, whose leaves all lead with the axis of games."""


def script_name(module: str) -> str:
    """A name for a script's algorithm, from its `__name__`: "my-ppo" for the file my_ppo.py."""
    file = getattr(sys.modules.get(module), "__file__", None)  # a notebook has none
    return (Path(file).stem if file else module.strip("_")).replace("_", "-")


def _random_and_noop(config: RunSettings) -> Mapping[str, agents.Policy]:
    return {name: agents.load(name, config.env) for name in ("random", "noop")}


def learners_policy(config: RunSettings, state: TrainState) -> agents.Policy:
    return as_policy(config, state.learner.params)


@dataclasses.dataclass(frozen=True, eq=False)
class Algorithm:
    """A training algorithm as two pure functions.

    Attributes:
        name: What its runs are stored and grouped under.
        presets: Its settings, by name. The first is the default.
        init: `init(config, key)` returns the training state.
        update: `update(config, state, index)` returns the next state and the metrics.
        opponents: `opponents(config)` returns the policies that a run's log measures it against.
        inputs: Anything else that a run depends on, which must be the same when it resumes.
        result: `result(config, state)` returns the run's policy. It must not read `state.games`.
    """

    name: str
    presets: Mapping[str, Any]
    init: Callable[[Any, Array], TrainState]
    update: Callable[[Any, TrainState, Array], tuple[TrainState, Metrics]]
    opponents: Callable[[Any], Mapping[str, agents.Policy]] = _random_and_noop
    inputs: Mapping[str, str] = dataclasses.field(default_factory=dict)
    result: Callable[[Any, TrainState], agents.Policy] = learners_policy

    def train(self, config: RunSettings, key: Array) -> tuple[Any, Metrics]:
        """The whole run, to `jit` (with `config` static) and to `vmap` over keys.

        Returns:
            The final policy, and each metric as float32[config.num_updates].
        """
        if cpu.would_leak() and jax.default_backend() == "cpu":
            message = "On one core, call fj.configure_cpu() first, or XLA's memory grows steadily."
            warnings.warn(message, stacklevel=2)
        state, metrics = lax.scan(
            lambda state, index: self.update(config, state, index),
            varying(self.init(config, key), like=key),
            jnp.arange(config.num_updates, dtype=jnp.int32),
        )
        return self.result(config, state), metrics
