"""Tells whether a policy plays as it should, by what it does with a few fixed observations."""

import functools
import re
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax import checks
from footsies_jax._internal import cpu
from footsies_jax.agents import network, pytrees
from footsies_jax.agents.policy import Carry
from footsies_jax.agents.programs.operations import KEY_IMPL

STEPS = 32
TOLERANCE = 2e-3  # relative; another compilation may sum in another order
HALF_PRECISION_TOLERANCE = 0.1


def observations(width: int) -> np.ndarray:
    """Like the game's, some rows are mostly flags, and the distance comes first."""
    rng = np.random.default_rng(0)
    obs = rng.uniform(-1, 1, (STEPS, width)).astype(np.float32)
    obs[::2] = obs[::2] > 0.6
    obs[:, 0] = rng.permutation(np.linspace(0.1, 0.7, STEPS))
    return obs


def play(player: Any, obs: np.ndarray, kinds: Iterable[str]) -> tuple[dict[str, Any], float]:
    """Its "logits", "draw_logits", "actions" or network's "outputs" along `obs`; a tolerance."""

    def step(kind: str, player: Any, carry: Carry, given: tuple[Array, Array]) -> tuple[Carry, Any]:
        if kind == "outputs" and getattr(player.network, "initial_memory", None):
            return player.step(carry, given[1])
        if kind == "outputs":
            carry, seen = player.perceive(carry, given[1])
            actions = player.config.num_actions
            return carry, network.forward(player.network, player.params, seen, actions)
        method = player.act if kind == "actions" else getattr(player, kind)
        carry, x = method(carry, given[1]) if kind == "logits" else method(carry, *given)
        return carry, jnp.asarray(x)

    # Compiled anew, since an earlier compilation would hold what its code read back then.
    @functools.partial(jax.jit, compiler_options=cpu.effort(0))
    def run(player: Any) -> dict[str, Any]:
        inputs = jax.random.split(jax.random.key(0, impl=KEY_IMPL), len(obs)), obs
        steps = {kind: functools.partial(step, kind, player) for kind in kinds}
        return {kind: jax.lax.scan(f, player.init(), inputs)[1] for kind, f in steps.items()}

    with jax.default_matmul_precision("highest"), checks.users_code():
        traced = run.trace(player)
        is_rounded = re.search(r":(b?f16|f8\w+)\[", str(traced.jaxpr))
        return run(player), HALF_PRECISION_TOLERANCE if is_rounded else TOLERANCE


def gives(player: Any, obs: np.ndarray, wanted: dict[str, Any]) -> bool:
    """Whether `play` finds what is `wanted`."""
    found, tolerance = play(player, obs, wanted)

    def is_close(now: Any, then: Any) -> bool:
        if now.shape != then.shape or not jnp.issubdtype(then.dtype, jnp.floating):
            return bool(jnp.array_equal(now, then))
        now, then = np.asarray(now, np.float32), np.asarray(then, np.float32)
        scale = min(1, np.abs(then).max(where=np.isfinite(then), initial=1e-3))
        return np.allclose(now, then, tolerance, tolerance * scale, equal_nan=True)

    found = pytrees.by_name(found)
    return all(is_close(found[name], x) for name, x in pytrees.by_name(wanted).items())
