"""A policy as JSON and arrays: what to call, and with which arguments, to make it again.

A recipe may freely call the few classes of `PARTS`. To name anything else, it must be trusted.
"""

import dataclasses
import enum
import functools
import importlib
import sys
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import flax.core
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from footsies_jax.agents.code import bundles, excerpts
from footsies_jax.agents.code.excerpts import Bundle
from footsies_jax.agents.long_memory import LongMemoryPolicy
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.mixture import Mixture
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.agents.opening import Opened, Opening
from footsies_jax.agents.recurrent import RecurrentActorCritic, RecurrentPolicy
from footsies_jax.agents.scripted import Bot, Fixed
from footsies_jax.agents.temperature import Tempered
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

PARTS: dict[str, Any] = {
    "game": GameConfig,
    "mlp": ActorCritic,
    "gru": RecurrentActorCritic,
    "network policy": NetworkPolicy,
    "memory policy": MemoryPolicy,
    "long memory policy": LongMemoryPolicy,
    "recurrent policy": RecurrentPolicy,
    "mixture": Mixture,
    "tempered": Tempered,
    "opening": Opening,
    "opened": Opened,
    "fixed": Fixed,
    "bot": Bot,
    "frozen dict": flax.core.FrozenDict,
}
"""Files hold these names, so none may change."""

OWN = "own"  # the bundle that is cut from the modules of this process
_PUBLIC_HOMES = ("jax.nn", "jax.numpy", "flax.linen", "footsies_jax.training")

Recipe = Any  # JSON


class Call(NamedTuple):
    """A value to be made by `function(*args)` when the recipe is followed."""

    function: Callable[..., Any]
    args: tuple[Any, ...]


class Writer:
    """Writes `recipe`, and gathers the arrays and the code that it refers to."""

    def __init__(self, value: Any) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.needs_trust = False
        self._borrowed: dict[str, Bundle] = {}  # from policies that were themselves loaded
        self._own_names: list[tuple[str, str]] = []
        self.recipe = self._write(value, "policy", is_static=False)

    def code(self) -> dict[str, Bundle]:
        own = {OWN: excerpts.excerpt(self._own_names)} if self._own_names else {}
        return self._borrowed | own

    def _write(self, value: Any, path: str, is_static: bool) -> Recipe:
        def each(items: Any) -> dict[str, Recipe]:
            return {key: self._write(item, f"{path}/{key}", is_static) for key, item in items}

        def call(function: Any, *args: Any, **kwargs: Any) -> Recipe:
            written = list(each(enumerate(args)).values())
            return {"call": self._name(function), "args": written, "kwargs": each(kwargs.items())}

        match value:
            case enum.Enum():
                return call(type(value), value.value)
            case np.generic():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            case np.ndarray() | jax.Array():
                return self._array(value, path, is_static)
            case Call():
                return call(value.function, *value.args)
            case tuple() if hasattr(value, "_fields"):
                return call(type(value), *value)
            case tuple() | list():
                kind = "tuple" if isinstance(value, tuple) else "list"
                return {kind: list(each(enumerate(value)).values())}
            case flax.core.FrozenDict():
                return call(type(value), dict(value))
            case dict() if all(isinstance(key, str) for key in value):
                return {"dict": each(value.items())}
            case functools.partial():
                return call(functools.partial, value.func, *value.args, **value.keywords)
            case np.dtype():
                return call(np.dtype, value.name)
            case PurePath():
                return call(importlib.import_module("pathlib").Path, str(value))
            case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
                return self._dataclass(value, path, is_static)
        return self._name(value)

    def _dataclass(self, value: Any, path: str, is_static: bool) -> Recipe:
        kwargs = {}
        for field in dataclasses.fields(value):
            item = getattr(value, field.name)
            is_flaxs = isinstance(value, nn.Module) and field.name == "parent"
            if field.init and not is_flaxs and not (callable(item) and item is field.default):
                is_data = field.metadata.get("pytree_node", True) and not is_static
                kwargs[field.name] = self._write(item, f"{path}/{field.name}", not is_data)
        return {"call": self._name(type(value)), "args": [], "kwargs": kwargs}

    def _array(self, array: Any, path: str, is_static: bool) -> Recipe:
        if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            raise FootsiesError("it holds a random key. Keep jax.random.key_data(key) instead")
        while path in self.arrays:
            path += "'"
        is_exotic = np.dtype(array.dtype).kind == "V"  # bfloat16 and the like
        self.arrays[path] = np.array(array, np.float32 if is_exotic else None, order="C")
        return {"array": path, "dtype": str(array.dtype), "static": is_static}

    def _name(self, value: Any) -> Recipe:
        for name, part in PARTS.items():
            if value is part:
                return {"part": name}
        self.needs_trust = True
        module, name = _whereabouts(value)
        if found := bundles.origin(module):
            bundle, module = found
            self._borrowed[bundles.digest(bundle)] = bundle
            return {"bundle": bundles.digest(bundle), "module": module, "name": name}
        if excerpts.is_users(module):
            self._own_names.append((module, name.partition(".")[0]))
            return {"bundle": OWN, "module": module, "name": name}
        return {"module": module, "name": name}


def _whereabouts(value: Any) -> tuple[str, str]:
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
    short = getattr(value, "__name__", "")
    places = [(home, short) for home in _PUBLIC_HOMES] + [(getattr(value, "__module__", ""), name)]
    for module, name in places:
        found = sys.modules.get(module)
        if functools.reduce(lambda a, b: getattr(a, b, None), name.split("."), found) is value:
            return module, name
    raise FootsiesError(
        f"it holds {name or type(value).__name__}, which cannot be found again by its name. Define "
        "classes and functions at the top level of a file, and keep only them, numbers, text and "
        "arrays in fields"
    )


def follow(
    recipe: Recipe, arrays: Mapping[str, np.ndarray], find: Callable[[dict[str, str]], Any]
) -> Any:
    """The value that `recipe` describes. `find` is asked for all that is not one of `PARTS`."""

    def make(recipe: Recipe) -> Any:
        match recipe:
            case None | bool() | int() | float() | str():
                return recipe
            case {"array": name, "dtype": dtype, "static": is_static}:
                return (np if is_static else jnp).asarray(arrays[name].astype(jnp.dtype(dtype)))
            case {"tuple": list(items)}:
                return tuple(map(make, items))
            case {"list": list(items)}:
                return list(map(make, items))
            case {"dict": dict(items)}:
                return {key: make(item) for key, item in items.items()}
            case {"call": function, "args": args, "kwargs": kwargs}:
                return make(function)(*make({"list": args}), **make({"dict": kwargs}))
            case {"part": name}:
                return PARTS[name]
            case {"module": str(), "name": str()}:
                return find(recipe)
        raise ValueError(f"{str(recipe)[:80]} describes nothing")

    return make(recipe)


def run_code(code: Mapping[str, Bundle], name: dict[str, str]) -> Any:
    """A `find` for trusted recipes."""
    if "bundle" in name:
        module = bundles.import_module(code[name["bundle"]], name["module"])
    else:
        module = importlib.import_module(name["module"])
    return functools.reduce(getattr, name["name"].split("."), module)
