"""A policy as JSON and arrays: which of `PARTS` to call, and with what, to make it again."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from footsies_jax.agents import pytrees
from footsies_jax.agents.fine_memory import FineMemoryPolicy
from footsies_jax.agents.learned_memory import LearnedMemoryPolicy
from footsies_jax.agents.long_memory import LongMemoryPolicy
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.mixture import Mixture
from footsies_jax.agents.network import ActorCritic, NetworkPolicy, TracedNetwork
from footsies_jax.agents.opening import Opened, Opening
from footsies_jax.agents.programs.operations import FUNCTIONS, KEY
from footsies_jax.agents.programs.program import Program
from footsies_jax.agents.recurrent import RecurrentActorCritic, RecurrentPolicy
from footsies_jax.agents.scripted import Bot, Fixed
from footsies_jax.agents.temperature import Tempered
from footsies_jax.agents.traced import TracedActor, TracedPolicy
from footsies_jax.config import EnvConfig, GameConfig

PARTS: dict[str, Any] = {
    "game": GameConfig,
    "env config": EnvConfig,
    "mlp": ActorCritic,
    "gru": RecurrentActorCritic,
    "network policy": NetworkPolicy,
    "memory policy": MemoryPolicy,
    "fine memory policy": FineMemoryPolicy,
    "long memory policy": LongMemoryPolicy,
    "learned memory policy": LearnedMemoryPolicy,
    "recurrent policy": RecurrentPolicy,
    "mixture": Mixture,
    "tempered": Tempered,
    "opening": Opening,
    "opened": Opened,
    "fixed": Fixed,
    "bot": Bot,
    "program": Program,
    "traced network": TracedNetwork,
    "traced policy": TracedPolicy,
    "traced actor": TracedActor,
}
"""All that a file can call. Files hold these names and those of their fields."""
NAMES = {part: name for name, part in PARTS.items()}

# What each type may stand for: those that safetensors lacks, and weights rounded to save space.
_STORED_AS = {"float32": r"bfloat16|float[468]_\w+|u?int[24]", "float16": "float32", "uint32": KEY}

Recipe = Any  # JSON
Arrays = Mapping[str, np.ndarray]


def write(policy: Any, with_defaults: bool = True) -> tuple[Recipe, Arrays]:
    """For a policy that is made of `PARTS`. The recipe refers to the arrays by name."""
    arrays: dict[str, np.ndarray] = {}

    def each(items: Mapping[Any, Any], path: str) -> dict[Any, Recipe]:
        return {key: describe(items[key], f"{path}/{key}") for key in sorted(items)}

    def is_stored(field: dataclasses.Field[Any], value: Any) -> bool:
        is_default = isinstance(value, int | float) and value == field.default
        is_flaxs = field.name in ("parent", "name")
        return field.init and not is_flaxs and (with_defaults or not is_default)

    def describe(value: Any, path: str) -> Recipe:
        match value:
            case np.generic():
                return value.item()
            case None | int() | float() | str():
                return value
            case np.ndarray() | jax.Array():
                while path in arrays:
                    path += "'"
                array = np.asarray(jax.random.key_data(value) if pytrees.is_key(value) else value)
                arrays[path] = np.array(array, "f" if array.dtype.kind == "V" else None, order="C")
                return {"array": path, "dtype": str(value.dtype)}
            case tuple() | list():
                kind = "tuple" if isinstance(value, tuple) else "list"
                return {kind: list(each(dict(enumerate(value)), path).values())}
            case dict():
                return {"dict": each(value, path)}
        fields = {field: getattr(value, field.name) for field in dataclasses.fields(value)}
        kwargs = {field.name: x for field, x in fields.items() if is_stored(field, x)}
        return {"call": {"part": NAMES[type(value)]}, "args": [], "kwargs": each(kwargs, path)}

    return describe(policy, "policy"), arrays


class Reader:
    """Follows one recipe. Its arrays stay NumPy's, so that JAX need not start."""

    def __init__(self, arrays: Arrays) -> None:
        self._unused = dict(arrays)  # each is taken once, or a small file could fill the memory

    def make(self, recipe: Recipe) -> Any:
        match recipe:
            case None | int() | float() | str():
                return recipe
            case {"array": name, "dtype": str(dtype)}:
                if name not in self._unused:
                    raise ValueError(f"the array {name!r:.80} is missing, or is used twice")
                return _as_type(self._unused.pop(name), dtype)
            case {"tuple": list(items)}:
                return tuple(map(self.make, items))
            case {"list": list(items)}:
                return list(map(self.make, items))
            case {"dict": dict(items)}:
                return {key: self.make(item) for key, item in items.items()}
            case {"call": {"part": _} | {"module": _} as name, "args": args, "kwargs": kwargs}:
                function, given = self.make(name), self.make({"list": args})
                return self.call(function, given, self.make({"dict": kwargs}))
            case {"part": str(name)} if name in PARTS:
                return PARTS[name]
        raise ValueError(f"{str(recipe)[:80]} describes nothing")

    def call(self, function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if isinstance(result := function(*args, **kwargs), Program):
            result.check()
        return result


def _as_type(array: np.ndarray, dtype: str) -> Any:
    if dtype == array.dtype.name:
        return array
    if not re.fullmatch(_STORED_AS.get(array.dtype.name, "(?!)"), dtype):
        raise ValueError(f"an array of {array.dtype} is said to be of {dtype!r:.80}")
    return FUNCTIONS["random_wrap"](array) if dtype == KEY else array.astype(jnp.dtype(dtype))
