"""Finds a policy by its name, its path or its code."""

import functools
import hashlib
import os
import re
import shlex
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents.network import NetworkPolicy, Params
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.scripted import Bot, Fixed
from footsies_jax.agents.storage import policy_files, runs
from footsies_jax.agents.storage.code.named import Recorded, Reference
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
        trust_code: Run the code that a file carries, when its network is not the package's own.
    """
    source, temperature = _parse(source)
    config = env.config if env else GameConfig()
    if source in _SCRIPTED:
        policy = _SCRIPTED[str(source)](config.game)
    elif reference := Reference.parse(source):
        policy = reference.policy(config)
    else:
        policy = policy_files.read(_find(source), trust_code)
    if env:
        check_fits(policy, env)
    if Reference.parse(source):
        check_plays(policy, env)
    return policy if temperature is None else tempered(policy, temperature)


def trained_settings(source: files.PathLike) -> GameConfig | None:
    """The settings that a policy was trained with, if any. Only code's policies may start JAX."""
    source, _ = _parse(source)
    _note_if_shadowed(source)
    if reference := Reference.parse(source):
        is_bare = reference.is_bare_function()
        config = None if is_bare else settings_of(reference.policy(GameConfig()))
        return config and config.game
    return None if source in _SCRIPTED else policy_files.read_config(_find(source))


def refuse_code(source: files.PathLike) -> None:
    """Raise now if `source` is a file that carries code. JAX is not started."""
    source, _ = _parse(source)
    if source not in names() and not Reference.parse(source):
        policy_files.refuse_code(_find(source))


def trained_params(source: files.PathLike) -> Params:
    """The weights of a policy that is one network. Code that a file carries is not run."""
    if source in _SCRIPTED or Reference.parse(source) or _parse(source)[1] is not None:
        policy = load(source)
        params = policy.params if isinstance(policy, NetworkPolicy) else None
    else:
        params = policy_files.read_params(_find(source))
    if params is None:
        raise FootsiesError(f"{source} is not one trained network, so it has no weights to take.")
    return params


def trained_env(source: files.PathLike) -> Env:
    """The environment that a policy was trained in; the default one for a script."""
    return env_for(trained_settings(source) or GameConfig())


def fingerprint(source: files.PathLike, with_imports: bool = True) -> str:
    """A script's name, or a checksum of a policy's file, or of its code and its weights."""
    source, temperature = _parse(source)
    suffix = "" if temperature is None else f"@{temperature}"
    if source in _SCRIPTED:
        return f"{source}{suffix}"
    if reference := Reference.parse(source):
        weights = jax.tree.leaves(reference.policy(GameConfig()))
        own, *imported = map(Path.read_bytes, reference.source_files())
        parts = [own, reference.name.encode(), *(np.asarray(leaf).tobytes() for leaf in weights)]
        content = b"".join(parts + (imported if with_imports else []))
    else:
        content = _find(source).read_bytes()
    return hashlib.sha256(content).hexdigest() + suffix


def _parse(source: files.PathLike) -> tuple[files.PathLike, float | None]:
    """Only text can end in a temperature, and not if there is a file of that very name."""
    name, temperature = source, None
    found = isinstance(source, str) and _TEMPERATURE.fullmatch(source)
    if found and not os.path.lexists(files.as_path(source)):
        name, temperature = found[1], 0.0 if found[2] == "greedy" else float(found[2])
    if isinstance(source, Recorded) and Reference.parse(name):
        raise FootsiesError(
            f"The run's config.json names the code {source}, which would now be run. If you trust "
            f"it, give that setting yourself, as in --init-from {shlex.quote(source)}."
        )
    return name, temperature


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
