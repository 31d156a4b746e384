"""Plays a function that JAX cannot trace, such as a NumPy or PyTorch one, by calling back to it."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax import Array

from footsies_jax import checks
from footsies_jax.agents.policy import Carry, Policy
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import env_for
from footsies_jax.obs import without_padding


class HostPolicy(Policy):
    """See `from_function`."""

    function: Callable[[np.ndarray], Any] = struct.field(pytree_node=False)
    config: GameConfig = struct.field(pytree_node=False)
    batched: bool = struct.field(pytree_node=False, default=False)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        shape = jax.ShapeDtypeStruct((self.config.num_actions,), jnp.float32)
        obs = without_padding(self.config, obs)
        return carry, jax.pure_callback(self._logits, shape, obs, vmap_method="expand_dims")

    def _logits(self, obs: Any) -> np.ndarray:
        """float32[..., num_actions], for all the games of a `vmap` at once."""
        rows = np.array(obs).reshape(-1, obs.shape[-1])
        torch = sys.modules.get("torch")
        with checks.users_code(), torch.no_grad() if torch else contextlib.nullcontext():
            given = torch.from_numpy(rows) if torch and is_torch_module(self.function) else rows
            results = self.function(given) if self.batched else list(map(self.function, given))
        choices = _array(results) if self.batched else np.stack(list(map(_array, results)))
        logits = _as_logits(choices, len(rows), self.config.num_actions)
        return logits.reshape(*obs.shape[:-1], -1)


def is_torch_module(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].nn.Module)


def from_function(
    function: Callable[[np.ndarray], Any], config: GameConfig | None = None, batched: bool = False
) -> Policy:
    """A policy that calls ordinary Python at every step, which is far slower than JAX.

    Args:
        function: From a NumPy observation to an integer action, or to logits. Games take turns
            with it, so it must not remember earlier calls. A PyTorch module is given tensors.
        config: The game that it expects; the default one otherwise.
        batched: It takes `[games, obs_size]`, and answers for every game.
    """
    policy = HostPolicy(function, (config or GameConfig()).game, batched)
    policy._logits(env_for(policy.config).reset()[1])  # fail here, and not inside a compiled loop
    return policy


def _array(result: Any) -> np.ndarray:
    return np.asarray(result.detach().cpu() if hasattr(result, "detach") else result)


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
