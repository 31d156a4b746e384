"""Finds a policy by its name, its path or its code."""

import functools
import hashlib
import importlib
import inspect
import os
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents.host import from_function, is_torch_module
from footsies_jax.agents.network import Params
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.scripted import Bot, Fixed
from footsies_jax.agents.storage import policy_files, runs
from footsies_jax.agents.storage.code import users
from footsies_jax.agents.storage.code.folders import Folder, folder_at
from footsies_jax.agents.temperature import tempered
from footsies_jax.agents.validation import check_fits, check_plays
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, env_for
from footsies_jax.state import Action

_SCRIPTED: dict[str, Callable[[GameConfig], Policy]] = {
    "random": Fixed.uniform,
    "noop": functools.partial(Fixed.always, Action.NONE),
    "block": functools.partial(Fixed.always, Action.BACK),
    "bot": Bot,
}
_TEMPERATURE = re.compile(r"(.+)@(greedy|-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)", re.DOTALL)
_SHIPPED = Path(__file__).parent / "shipped"
_NAME = r"[^\W\d]\w*"
_REFERENCE = re.compile(rf"(.+\.py|{_NAME}(?:\.{_NAME})*):({_NAME})", re.DOTALL)


class Recorded(str):
    """Text that a run's folder supplied, and that the user did not type. It may not name code."""


def names() -> list[str]:
    """The names that `load` knows: scripted opponents, then the trained agents in the package."""
    return [*_SCRIPTED, *sorted(path.stem for path in _SHIPPED.glob("*.safetensors"))]


def load(source: files.PathLike, env: Env | None = None, *, trust_code: bool = False) -> Policy:
    """A policy, from one of `names()`, a policy file, the folder of a run, or "mine.py:NAME".

    Args:
        source: A name wins over a path spelt the same; write "./ppo" for the path. End it with
            "@greedy" or "@0.5" for a temperature.
        env: Where it will play, if not under the default settings. Scripted opponents fit
            themselves to it, and a trained policy is refused if it needs actions that it lacks.
        trust_code: Run the code that a file of release 0.2.0 or earlier may carry.
    """
    named, temperature = _parse(source)
    config = env.config if env else GameConfig()
    if named in _SCRIPTED:
        policy = _SCRIPTED[str(named)](config.game)
    elif isinstance(named, _Reference):
        policy = named.policy(config)
    else:
        policy = policy_files.read(_find(named), trust_code)
        policy = jax.tree.map(lambda x: jnp.asarray(x) if isinstance(x, np.ndarray) else x, policy)
    if env:
        check_fits(policy, env)
    if isinstance(named, _Reference):
        check_plays(policy, env)
    return policy if temperature is None else tempered(policy, temperature)


def trained_settings(source: files.PathLike) -> GameConfig | None:
    """The settings that a policy was trained with, if any. Only code's policies may start JAX."""
    named, _ = _parse(source)
    if isinstance(named, _Reference):
        config = None if named.is_bare_function() else settings_of(named.policy(GameConfig()))
        return config and config.game
    _note_if_shadowed(named)
    return None if named in _SCRIPTED else policy_files.read_config(_find(named))


def refuse_code(source: files.PathLike) -> None:
    """Raise now if `source` is a file that carries code. JAX is not started."""
    named, _ = _parse(source)
    if named not in names() and not isinstance(named, _Reference):
        policy_files.refuse_code(_find(named))


def trained_params(source: files.PathLike) -> Params:
    """The weights of a policy that is one network. Code that a file carries is not run."""
    named, temperature = _parse(source)
    if named in _SCRIPTED or isinstance(named, _Reference) or temperature is not None:
        params = getattr(load(source), "params", None)
    else:
        params = policy_files.read_params(_find(source))
    if params is None:
        raise FootsiesError(f"{source} is not one trained network, so it has no weights to take.")
    return params


def trained_env(source: files.PathLike) -> Env:
    """The environment that a policy was trained in; the default one for a script."""
    return env_for(trained_settings(source) or GameConfig())


def old_fingerprints(source: files.PathLike, with_code: bool = False) -> list[str]:
    """What releases up to 0.2.0 recorded for `source`: a script's name, or a file's checksum.

    For code they hashed the source, which misses any data that it reads. Trust that only to resume.
    """
    named, temperature = _parse(source)
    suffix, contents = "" if temperature is None else f"@{temperature}", []
    if named in _SCRIPTED:
        return [f"{named}{suffix}"]
    if not isinstance(named, _Reference):
        contents = [_find(named).read_bytes()]
    elif with_code:
        weights = (np.asarray(x).tobytes() for x in jax.tree.leaves(named.policy(GameConfig())))
        own, *imported = map(Path.read_bytes, named.source_files())
        alone = b"".join([own, named.name.encode(), *weights])
        contents = [alone, b"".join([alone, *imported])]
    return [hashlib.sha256(content).hexdigest() + suffix for content in contents]


def split_temperature(source: files.PathLike) -> tuple[files.PathLike, str]:
    """What `source` names, and an ending such as "@greedy". A file of that very name wins."""
    found = isinstance(source, str) and _TEMPERATURE.fullmatch(source)
    if found and not os.path.lexists(files.as_path(source)):
        return found[1], f"@{found[2]}"
    return source, ""


def _parse(source: files.PathLike) -> tuple["files.PathLike | _Reference", float | None]:
    """What `source` names, and its temperature. A file of that very name wins over either."""
    name, ending = split_temperature(source)
    temperature = float(ending[1:].replace("greedy", "0")) if ending else None
    code = isinstance(name, str) and _REFERENCE.fullmatch(name)
    if not code or os.path.lexists(name):
        return name, temperature
    if isinstance(source, Recorded):
        raise FootsiesError(
            f"The run's config.json names the code {source}, which would now be run. If you trust "
            f"it, give that setting yourself, as in --init-from {shlex.quote(source)}."
        )
    return _Reference(*code.groups()), temperature


def _note_if_shadowed(source: files.PathLike) -> None:
    if source in names():
        path = Path(source)
        marks = (path, path / "policy.safetensors", path / "config.json")
        if any(map(os.path.isfile, marks)):
            checks.note(f"{source} is the agent in the package. For yours, write ./{source}")


def _find(source: files.PathLike) -> Path:
    if source in names():
        _note_if_shadowed(source)
        return _SHIPPED / f"{source}.safetensors"
    path = files.as_path(source)
    if path.is_dir():
        return runs.policy_file(path)
    if path.name == runs.POLICY and path.parent.is_dir() and not path.exists():
        return runs.policy_file(path.parent)
    if path.suffix == ".py":
        raise FootsiesError(f"Say which policy in that file is meant, as in {source}:NAME.")
    if not path.exists():
        nearest = checks.nearest(source, names())
        hint = f"Did you mean {nearest!r}? " if nearest else ""
        raise FootsiesError(
            f"{str(source)!r} is neither a policy file nor a known name. "
            f"{hint}The names are {', '.join(names())}."
        )
    return path


class _Reference(NamedTuple):
    """A policy that is named by code: `mine.py:NAME` or `package.module:NAME`."""

    home: str  # a file or a module
    name: str

    def __str__(self) -> str:
        return f"{self.home}:{self.name}"

    def source_files(self) -> list[Path]:
        """Its own file, and then the user's files that it imports."""
        with (folder := self._folder()).entered():
            file = Path(self._module(folder).__file__ or "")
            return [file, *users.imported_files([file])]

    def is_bare_function(self) -> bool:
        with (folder := self._folder()).entered():
            return not isinstance(self._value(folder), Policy)

    def policy(self, config: GameConfig) -> Policy:
        """A function of one observation is played as `from_function` would, under `config`."""
        with (folder := self._folder()).entered():
            if isinstance(found := self._value(folder), Policy):
                return found
            if _accepts(found, "an observation") and not inspect.isclass(found):
                return from_function(found, config)
        raise FootsiesError(
            f"{self} must be a Policy, a function of no arguments that returns one, or a function "
            f"of one observation, but it gives a {type(found).__name__}."
        )

    @property
    def _file(self) -> Path | None:
        return files.as_path(self.home).resolve() if self.home.endswith(".py") else None

    def _folder(self) -> Folder:
        return folder_at(self._file.parent if self._file else Path.cwd())

    def _module(self, folder: Folder) -> ModuleType:
        return folder.run(self._file) if self._file else _import(self.home)

    def _value(self, folder: Folder) -> Any:
        module = self._module(folder)
        if not hasattr(module, self.name):
            nearest = checks.nearest(self.name, vars(module))
            hint = f" Did you mean {nearest!r}?" if nearest else ""
            raise FootsiesError(f"{self.home} defines no {self.name!r}.{hint}")
        found = getattr(module, self.name)
        if isinstance(found, Policy) or is_torch_module(found) or not _accepts(found):
            return found
        with checks.users_code():
            return found()


def _accepts(function: Any, *args: Any) -> bool:
    try:
        inspect.signature(function).bind(*args)
    except (TypeError, ValueError):
        return False
    return True


def _import(name: str) -> ModuleType:
    try:
        with checks.users_code():
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise FootsiesError(
            f"There is no module {name!r}. Install it, or name a file, as in mine.py:NAME."
        ) from None
