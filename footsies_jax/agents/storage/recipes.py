"""A policy as JSON and arrays: what to call, and with which arguments, to make it again.

A recipe may freely call the few classes of `PARTS`. To name anything else, it must be trusted.
"""

import collections
import contextlib
import dataclasses
import enum
import functools
import inspect
import re
import sys
import types
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import flax.core
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from footsies_jax.agents import pytrees
from footsies_jax.agents.network import Network, NetworkPolicy, Params
from footsies_jax.agents.policy import Policy
from footsies_jax.agents.storage import public_names
from footsies_jax.agents.storage.code import bundles, excerpts, folders, users
from footsies_jax.agents.storage.code.bundles import Bundle
from footsies_jax.agents.storage.code.folders import Folder
from footsies_jax.agents.storage.code.redaction import Omission, Omits
from footsies_jax.agents.storage.public_names import PARTS, PARTS_BY_HOME
from footsies_jax.agents.validation import blank_params
from footsies_jax.checks import FootsiesError

# What each type may stand for: those that safetensors lacks, and weights rounded to save space.
_STORED_AS = {"float32": r"bfloat16|float[468]_\w+|u?int[24]", "float16": "float32"}

# Where users import from. These libraries' own modules are private, and change.
_LIBRARY_HOMES = "jax.nn", "jax.nn.initializers", "jax.numpy", "flax.linen", "pathlib"

_PPO_SETTINGS = {
    *("num_envs", "rollout_length", "update_epochs", "num_minibatches", "gamma", "gae_lambda"),
    *("entropy_coef", "final_entropy_coef", "reward_scale"),
    *("clip_eps", "value_coef", "advantage_floor"),
}

Recipe = Any  # JSON


class Call(NamedTuple):
    """A value to be made by `function(*args)` when the recipe is followed."""

    function: Callable[..., Any]
    args: tuple[Any, ...]


_REMADE: dict[int, tuple[Any, Call]] = {}
"""By `id`, each network that a loaded recipe's function made, and how to make it again."""


class _Place(NamedTuple):
    path: str
    is_static: bool = False
    is_setting: bool = False  # within a dictionary or an object that is no policy and no network

    def at(self, key: Any) -> "_Place":
        return self._replace(path=f"{self.path}/{key}")


class Writer:
    """Writes `recipe`, and gathers the arrays and the code that it refers to.

    Args:
        omits: Asked about the text and the entries in any settings that the value holds.
    """

    def __init__(self, value: Any, omits: Omits = lambda _: False) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.needs_trust = False
        self._borrowed: dict[str, Bundle] = {}  # from policies that were themselves loaded
        self._own_names: dict[Folder | None, list[tuple[str, str]]] = {}
        self._omits = omits
        self.recipe = self._write(value, _Place("policy"))

    def code(self) -> dict[str, Bundle]:
        """The borrowed bundles, and one cut from each folder of this process's modules."""
        code = dict(self._borrowed)
        for folder, names in self._own_names.items():
            with folder.entered() if folder else contextlib.nullcontext():
                code[self._bundle_of(folder)] = excerpts.excerpt(names)
        return code

    def _write(self, value: Any, place: _Place) -> Recipe:
        def each(items: Any) -> dict[Any, Recipe]:
            return {key: self._write(item, place.at(key)) for key, item in items}

        def call(function: Any, /, *args: Any, **kwargs: Any) -> Recipe:
            written = list(each(enumerate(args)).values())
            return {"call": self._name(function), "args": written, "kwargs": each(kwargs.items())}

        match _REMADE[id(value)][1] if id(value) in _REMADE else value:
            case enum.Enum():
                return call(type(value), value.value)
            case str() | PurePath() if place.is_setting and self._omits(Omission(place.path)):
                return None
            case np.generic():
                return value.item()
            case None | bool() | int() | float() | str():
                return value
            case np.ndarray() | jax.Array():
                return self._array(value, place.path, place.is_static)
            case Call(function, args):
                return call(function, *args)
            case tuple() if hasattr(value, "_fields"):
                place = place._replace(is_setting=True)
                return call(type(value), *value)
            case tuple() | list():
                kind = "tuple" if isinstance(value, tuple) else "list"
                return {kind: list(each(enumerate(value)).values())}
            case flax.core.FrozenDict() | collections.OrderedDict():
                return call(type(value), dict(value))
            case dict():
                return self._dict(value, place._replace(is_setting=True))
            case functools.partial():
                return call(functools.partial, value.func, *value.args, **value.keywords)
            case types.MethodType():
                return call(getattr, value.__self__, value.__name__)
            case np.dtype():
                return call(np.dtype, value.name)
            case PurePath():
                return call(Path, str(value))
            case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
                return self._dataclass(value, place)
            case _ if made := _as_made(value):
                return call(made.func, **made.keywords)
        return self._name(value)

    def _dict(self, value: dict[Any, Any], place: _Place) -> Recipe:
        def goes(key: Any) -> bool:
            is_spare = place.is_static and isinstance(key, str)
            return is_spare and self._omits(Omission(place.at(key).path, key))

        items = {k: self._write(item, place.at(k)) for k, item in value.items() if not goes(k)}
        if all(type(key) is str for key in items):
            return {"dict": items}
        return {"pairs": [[self._write(k, _Place(place.path)), v] for k, v in items.items()]}

    def _dataclass(self, value: Any, place: _Place) -> Recipe:
        kwargs, is_setting = {}, not isinstance(value, Policy | nn.Module)
        for field in dataclasses.fields(value):
            is_weights = isinstance(value, NetworkPolicy) and field.name == "params"
            item = stored_params(value) if is_weights else getattr(value, field.name)
            is_flaxs = isinstance(value, nn.Module) and field.name == "parent"
            if field.init and not is_flaxs and not (callable(item) and item is field.default):
                is_static = place.is_static or not field.metadata.get("pytree_node", True)
                inner = _Place(place.at(field.name).path, is_static, is_setting)
                kwargs[field.name] = self._write(item, inner)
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
        folder, module, name = _whereabouts(value)
        if public_names.is_ours(module):
            if not (home := public_names.home_of(value)):
                raise FootsiesError(
                    f"it holds {module}.{name}, which is private to footsies-jax, so a later "
                    "release might not find it. Copy it into your own code"
                )
            return {"module": home, "name": name}
        if found := bundles.origin(module):
            bundle, module = found
            self._borrowed[bundles.digest(bundle)] = bundle
            return {"bundle": bundles.digest(bundle), "module": module, "name": name}
        if folder or users.is_users(module):
            self._own_names.setdefault(folder, []).append((module, name.partition(".")[0]))
            return {"bundle": self._bundle_of(folder), "module": module, "name": name}
        return {"module": module, "name": name}

    def _bundle_of(self, folder: Folder | None) -> str:
        index = list(self._own_names).index(folder)
        return f"own {index + 1}" if index else "own"


def stored_params(policy: NetworkPolicy) -> Params:
    """A `Network`'s are stored by name. Its `init` knows their containers, which may be any."""
    if not isinstance(policy.network, Network):
        return policy.params
    return {name: np.asarray(array) for name, array in pytrees.by_name(policy.params).items()}


def _with_containers(value: Any) -> Any:
    """Undo `stored_params`."""
    if not (isinstance(value, NetworkPolicy) and isinstance(value.network, Network)):
        return value
    if value.params is None:  # it was made only for its network
        return value
    blank = blank_params(value)
    if pytrees.by_name(blank).keys() != pytrees.by_name(value.params).keys():
        raise ValueError("its weights are not those that its network's init returns")
    return value.replace(params=pytrees.shaped_like(blank, value.params))


def _as_made(closure: Any) -> functools.partial[Any] | None:
    """The call of a library's function that returned `closure`, as for most initialisers."""
    if not (inspect.isfunction(closure) and closure.__qualname__.count(".<locals>.") == 1):
        return None
    maker = closure.__globals__.get(closure.__qualname__.partition(".")[0])
    if not (inspect.isfunction(maker) and closure.__module__.startswith(("jax.", "flax."))):
        return None
    given, parameters = (
        inspect.getclosurevars(closure).nonlocals,
        inspect.signature(maker).parameters,
    )
    return functools.partial(maker, **{name: given[name] for name in parameters if name in given})


def _whereabouts(value: Any) -> tuple[Folder | None, str, str]:
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
    short = getattr(value, "__name__", "")
    places = [(home, short) for home in _LIBRARY_HOMES] + [(getattr(value, "__module__", ""), name)]
    for module, name in places:
        for folder in (*folders.OPENED, None):
            found = (folder.modules if folder else sys.modules).get(module)
            if functools.reduce(lambda a, b: getattr(a, b, None), name.split("."), found) is value:
                return folder, module, name
    raise FootsiesError(
        f"it holds {name or type(value).__name__}, which cannot be found again by its name. Define "
        "classes and functions at the top level of a file, and keep only them, numbers, text and "
        "arrays in fields"
    )


def follow(
    recipe: Recipe, arrays: Mapping[str, np.ndarray], find: Callable[[dict[str, str]], Any]
) -> Any:
    """The value that `recipe` describes. `find` is asked for all that is not one of `PARTS`."""

    unused = dict(arrays)  # each is taken once, or a small file could fill the memory

    def make(recipe: Recipe) -> Any:
        match recipe:
            case None | bool() | int() | float() | str():
                return recipe
            case {"array": name, "dtype": str(dtype), "static": is_static}:
                if name not in unused:
                    raise ValueError(f"the array {name!r:.80} is missing, or is used twice")
                return (np if is_static else jnp).asarray(_as_type(unused.pop(name), dtype))
            case {"tuple": list(items)}:
                return tuple(map(make, items))
            case {"list": list(items)}:
                return list(map(make, items))
            case {"dict": dict(items)}:
                return {key: make(item) for key, item in items.items()}
            case {"pairs": list(items)}:
                return {make(key): make(item) for key, item in items}
            case {"call": {"part": _} | {"module": _} as name, "args": args, "kwargs": kwargs}:
                function, args = make(name), make({"list": args})
                result = function(*args, **_still_taken(function, make({"dict": kwargs})))
                if inspect.isfunction(function) and isinstance(result, NetworkPolicy):
                    _remember_network(result, Call(function, (*args[:-1], None)))
                return _with_containers(result)
            case {"part": name}:
                return PARTS[name]
            case {"module": str(module), "name": str(name)}:
                return PARTS_BY_HOME.get((module, name)) or find(recipe)
        raise ValueError(f"{str(recipe)[:80]} describes nothing")

    return make(recipe)


def _still_taken(function: Any, kwargs: dict[str, Any]) -> dict[str, Any]:
    """In version 2 every script's settings held all of PPO's, even those that it ignored."""
    if not (dataclasses.is_dataclass(function) and hasattr(function, "batch_timesteps")):
        return kwargs
    gone = _PPO_SETTINGS - {field.name for field in dataclasses.fields(function)}
    return {name: value for name, value in kwargs.items() if name not in gone}


def _as_type(array: np.ndarray, dtype: str) -> np.ndarray:
    if dtype == array.dtype.name:
        return array
    if not re.fullmatch(_STORED_AS.get(array.dtype.name, "(?!)"), dtype):
        raise ValueError(f"an array of {array.dtype} is said to be of {dtype!r:.80}")
    return array.astype(jnp.dtype(dtype))


def _remember_network(policy: NetworkPolicy, without_weights: Call) -> None:
    """Its fields were beyond a recipe, and would be again if it were saved again."""
    _REMADE[id(policy.network)] = policy.network, Call(getattr, (without_weights, "network"))


def run_code(code: Mapping[str, Bundle], name: dict[str, str]) -> Any:
    """A `find` for trusted recipes."""
    if "bundle" not in name:
        return public_names.find(name["module"], name["name"])
    module = bundles.import_module(code[name["bundle"]], name["module"])
    return functools.reduce(getattr, name["name"].split("."), module)
