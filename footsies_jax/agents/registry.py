"""Finds a policy by its name or its path."""

import difflib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

from footsies_jax import files
from footsies_jax.agents import storage
from footsies_jax.agents.network import NetworkPolicy
from footsies_jax.agents.policy import Policy
from footsies_jax.agents.scripted import Bot, Fixed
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
_SHIPPED = Path(__file__).parent / "shipped"


def names() -> list[str]:
    """The names that `load` knows: scripted opponents, then the trained agents in the package."""
    return [*_SCRIPTED, *sorted(path.stem for path in _SHIPPED.glob("*.safetensors"))]


def load(source: files.PathLike, env: Env | None = None) -> Policy:
    """A policy, from one of `names()`, a policy file or the folder of a run.

    Args:
        source: A name wins over a path spelt the same; write "./ppo" for the path.
        env: Where it will play, if not under the default settings. Scripted opponents fit
            themselves to it, and a trained policy is refused if it needs actions that it lacks.
    """
    if isinstance(source, str) and source in _SCRIPTED:
        return _SCRIPTED[source](env.config.game if env else GameConfig())
    policy = storage.read(_find(source))
    if env:
        check_fits(policy, env)
    return policy


def trained_settings(source: files.PathLike) -> GameConfig | None:
    """The settings that a policy was trained with, or None for a script. JAX is not started."""
    return None if source in _SCRIPTED else storage.read_config(_find(source))


def trained_env(source: files.PathLike) -> Env:
    """The environment that a policy was trained in; the default one for a script."""
    return env_for(trained_settings(source) or GameConfig())


def fingerprint(source: files.PathLike) -> str:
    """A script's name or a file's checksum: the same only for the same policy."""
    return (
        str(source)
        if source in _SCRIPTED
        else hashlib.sha256(_find(source).read_bytes()).hexdigest()
    )


def check_fits(policy: Policy, env: Env) -> None:
    if isinstance(policy, NetworkPolicy) and policy.config.num_actions > env.num_actions:
        raise FootsiesError(
            "This policy plays with charge actions, so it needs use_special_charge_action."
        )


def _find(source: files.PathLike) -> Path:
    if source in names():
        return _SHIPPED / f"{source}.safetensors"
    path = Path(source).expanduser()
    if path.is_dir():
        return path / "policy.safetensors"
    if not path.exists():
        nearest = difflib.get_close_matches(str(source), names(), n=1)
        hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
        raise FootsiesError(
            f"{str(source)!r} is neither a policy file nor a known name. "
            f"{hint}The names are {', '.join(names())}."
        )
    return path
