"""FootsiesGym, a two-player fighting game for reinforcement learning, as a pure JAX function."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from footsies_jax import checks
from footsies_jax._internal.cpu import configure_cpu
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.env import Env, make
from footsies_jax.game.moves import Move
from footsies_jax.state import Action, State, TimeStep

if TYPE_CHECKING:
    from footsies_jax import agents, benchmark, evaluation, training, view, wrappers

__version__ = "0.3.0"

__all__ = [
    "Action",
    "Env",
    "EnvConfig",
    "GameConfig",
    "Move",
    "State",
    "TimeStep",
    "agents",
    "benchmark",
    "checks",
    "configure_cpu",
    "evaluation",
    "make",
    "training",
    "view",
    "wrappers",
]


def __getattr__(name: str) -> ModuleType:
    # The subpackages load on first use, so that the environment alone needs only JAX.
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
