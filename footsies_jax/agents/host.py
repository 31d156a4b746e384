"""Plays a function that JAX cannot trace, such as a NumPy or PyTorch one, by calling back to it."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax import Array

from footsies_jax import checks
from footsies_jax.agents.policy import Carry, Policy, check_one_game
from footsies_jax.checks import FootsiesError
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.env import env_for
from footsies_jax.obs import obs_names, unpadded_names, without_padding


class HostPolicy(Policy):
    """See `from_function`."""

    function: Callable[[np.ndarray], Any] = struct.field(pytree_node=False)
    config: GameConfig = struct.field(pytree_node=False)
    batched: bool = struct.field(pytree_node=False, default=False)
    padded: bool = struct.field(pytree_node=False, default=False)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        shape = jax.ShapeDtypeStruct((self.config.num_actions,), jnp.float32)
        obs = (_with_padding if self.padded else without_padding)(self.config, obs)
        return carry, jax.pure_callback(self._logits, shape, obs, vmap_method="expand_dims")

    def _logits(self, obs: Any) -> np.ndarray:
        """float32[..., num_actions], for all the games of a `vmap` at once."""
        rows = np.array(obs).reshape(-1, obs.shape[-1])
        torch = sys.modules.get("torch")
        with (
            checks.users_code(),
            _frozen(torch, self.function) if torch else contextlib.nullcontext(),
        ):
            given = torch.from_numpy(rows) if torch and is_torch_module(self.function) else rows
            results = self.function(given) if self.batched else list(map(self.function, given))
        choices = to_numpy(results) if self.batched else np.stack(list(map(to_numpy, results)))
        logits = _as_logits(choices, len(rows), self.config.num_actions)
        return logits.reshape(*obs.shape[:-1], -1)


def _padded_names() -> tuple[str, ...]:
    return obs_names(EnvConfig(padded_obs=True))


def _with_padding(config: GameConfig, obs: Array) -> Array:
    padded = _padded_names()
    if len(obs) == len(padded):
        return obs
    places = np.flatnonzero(np.isin(padded, unpadded_names(config)))
    return jnp.zeros(len(padded), jnp.float32).at[places].set(without_padding(config, obs))


@contextlib.contextmanager
def _frozen(torch: Any, function: Any) -> Iterator[None]:
    """Each PyTorch module that `function` calls is in evaluation mode until this ends."""
    were_training: dict[Any, bool] = {}
    thread = threading.get_ident()

    def freeze(module: Any, _: Any = None) -> None:
        if threading.get_ident() == thread and module not in were_training:
            for part in module.modules():
                were_training.setdefault(part, part.training)
                part.training = False

    if is_torch_module(owner := getattr(function, "__self__", None)):  # no hook sees a method
        freeze(owner)
    try:
        with torch.no_grad(), torch.nn.modules.module.register_module_forward_pre_hook(freeze):
            yield
    finally:
        for part, was_training in were_training.items():
            part.training = was_training


def is_torch_module(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].nn.Module)


def from_function(
    function: Callable[[np.ndarray], Any], config: GameConfig | None = None, batched: bool = False
) -> Policy:
    """A policy that calls ordinary Python at every step, which is far slower than JAX.

    Args:
        function: From a NumPy observation to an integer action, or to logits. Games take turns
            with it, so it must not remember earlier calls. A PyTorch module is given tensors,
            and plays in evaluation mode.
        config: The game that it expects; the default one otherwise. With the `config` of an
            environment that has `padded_obs`, it is given all 88 columns.
        batched: It takes `[games, obs_size]`, and answers for every game.
    """
    padded = isinstance(config, EnvConfig) and config.padded_obs
    policy = HostPolicy(function, (config or GameConfig()).game, batched, padded)
    _, obs = env_for(policy.config).replace(padded_obs=padded).reset()
    try:
        policy._logits(obs)  # fail here, and not inside a compiled loop
    except Exception as error:
        if checks.is_from_users_code(error) and obs.shape[-1] < len(_padded_names()):
            error.add_note("For all 88 columns, give it config=fj.make(padded_obs=True).config.")
        raise
    return policy


def to_numpy(value: Any) -> np.ndarray:
    """A PyTorch tensor too, wherever it is."""
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


def _as_logits(choices: np.ndarray, games: int, num_actions: int) -> np.ndarray:
    if choices.dtype.kind in "iu" and choices.shape in ((games,), (games, 1)):
        chosen = choices.reshape(games, 1) == np.arange(num_actions)
        if chosen.any(axis=1).all():
            return np.where(chosen, np.float32(0), np.float32(-np.inf))
    are_logits = choices.dtype.kind == "f" and choices.shape == (games, num_actions)
    if are_logits and np.isfinite(choices.max(axis=1)).all():
        return choices.astype(np.float32)
    raise FootsiesError(
        f"A policy's function must return an integer from 0 to {num_actions - 1}, or "
        f"{num_actions} logits with a finite maximum, but for {games} games it returned "
        f"{np.array2string(choices, threshold=12, max_line_width=200)}."
    )
