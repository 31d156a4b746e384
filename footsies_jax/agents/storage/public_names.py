"""The names by which a file refers to the package's own classes and functions.

They are fixed, or are those that users import, so that the code behind them is free to move.
"""

import functools
import importlib
from typing import Any

import flax.core

from footsies_jax.agents.learned_memory import LearnedMemoryPolicy
from footsies_jax.agents.long_memory import LongMemory, LongMemoryPolicy
from footsies_jax.agents.memory import Memory, MemoryPolicy
from footsies_jax.agents.mixture import Belief, Mixture
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.agents.opening import Opened, Opening
from footsies_jax.agents.recurrent import RecurrentActorCritic, RecurrentPolicy
from footsies_jax.agents.scripted import Bot, Fixed
from footsies_jax.agents.temperature import Tempered
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.game.layout import Fighter, Seat
from footsies_jax.state import Action

PARTS: dict[str, Any] = {
    "game": GameConfig,
    "env config": EnvConfig,
    "action": Action,
    "mlp": ActorCritic,
    "gru": RecurrentActorCritic,
    "network policy": NetworkPolicy,
    "memory policy": MemoryPolicy,
    "long memory policy": LongMemoryPolicy,
    "learned memory policy": LearnedMemoryPolicy,
    "recurrent policy": RecurrentPolicy,
    "mixture": Mixture,
    "tempered": Tempered,
    "opening": Opening,
    "opened": Opened,
    "fixed": Fixed,
    "bot": Bot,
    "memory": Memory,
    "long memory": LongMemory,
    "belief": Belief,
    "fighter": Fighter,
    "seat": Seat,
    "frozen dict": flax.core.FrozenDict,
}
"""What a file may call without being trusted. Files hold these names, so none may change."""

# Version 2 named these as it named any other code.
PARTS_BY_HOME = {
    ("footsies_jax.config", "EnvConfig"): EnvConfig,
    ("footsies_jax.state", "Action"): Action,
}

_PUBLIC_MODULES = (
    "footsies_jax",
    "footsies_jax.checks",
    "footsies_jax.agents",
    "footsies_jax.agents.seating",
    "footsies_jax.wrappers",
    "footsies_jax.training",
    "footsies_jax.training.losses",
    "footsies_jax.training.sequences",
    "footsies_jax.evaluation",
    "footsies_jax.view",
    "footsies_jax.benchmark",
)


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == "footsies_jax"


def home_of(value: Any) -> str | None:
    """The module from which users import one of our classes or functions, if there is one."""
    own = importlib.import_module(value.__module__)
    if own.__name__.startswith("footsies_jax.baselines.") or hasattr(own, "__all__"):
        return own.__name__
    return next((m for m in _PUBLIC_MODULES if _exported(m, value.__qualname__) is value), None)


def find(module: str, name: str) -> Any:
    """From any installed module. Version 2 named ours by their files, and some have moved since."""
    try:
        return functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except (ModuleNotFoundError, AttributeError):
        for home in _PUBLIC_MODULES if is_ours(module) else ():
            if found := _exported(home, name):
                return found
        raise


def _exported(home: str, name: str) -> Any:
    """A module without `__all__` exports what it defines, and not what it imports."""
    module, (first, *rest) = importlib.import_module(home), name.split(".")
    is_defined_here = getattr(vars(module).get(first), "__module__", None) == home
    if not (is_defined_here or first in getattr(module, "__all__", ())):
        return None
    return functools.reduce(lambda a, b: getattr(a, b, None), rest, getattr(module, first))
