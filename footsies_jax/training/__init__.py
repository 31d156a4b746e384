"""What every algorithm shares: settings, rollouts, GAE, minibatches, runs and devices."""

from footsies_jax.agents.storage.runs import read_metrics
from footsies_jax.game.packing import where
from footsies_jax.training import losses, sequences
from footsies_jax.training.algorithm import Algorithm, script_name
from footsies_jax.training.branching import only_if
from footsies_jax.training.floats import map_floats, only_floats
from footsies_jax.training.learner import Learner, Metrics, run_epochs
from footsies_jax.training.rollouts import Batch, Transition, decide, gae, to_batch
from footsies_jax.training.runs.command import main
from footsies_jax.training.runs.exploit import exploit_main
from footsies_jax.training.runs.imitate import Demonstration, imitation_main
from footsies_jax.training.runs.options import RunOptions
from footsies_jax.training.runs.runner import run
from footsies_jax.training.settings import (
    BENCHMARK,
    GPU,
    QUICK,
    RolloutSettings,
    RunSettings,
    Settings,
    as_policy,
)
from footsies_jax.training.soap import scale_by_soap
from footsies_jax.training.starts import exploring_starts
from footsies_jax.training.warm_start import borrowed_params

__all__ = [
    "BENCHMARK",
    "GPU",
    "QUICK",
    "Algorithm",
    "Batch",
    "Demonstration",
    "Learner",
    "Metrics",
    "RolloutSettings",
    "RunOptions",
    "RunSettings",
    "Settings",
    "Transition",
    "as_policy",
    "borrowed_params",
    "decide",
    "exploit_main",
    "exploring_starts",
    "gae",
    "imitation_main",
    "losses",
    "main",
    "map_floats",
    "only_floats",
    "only_if",
    "read_metrics",
    "run",
    "run_epochs",
    "scale_by_soap",
    "script_name",
    "sequences",
    "to_batch",
    "where",
]
