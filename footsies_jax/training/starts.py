"""Exploring starts: games that begin in situations that play would seldom reach."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.game.layout import FULL_CHARGE
from footsies_jax.game.packing import where
from footsies_jax.game.small import simplify
from footsies_jax.state import Action, State

GAPS = (1.4, 4.4)  # from touching to beyond every attack's reach
HALF_WIDTH = 0.7  # of a fighter


def exploring_starts(env: Env, key: Array, games: int, share: float, charged: ArrayLike) -> State:
    """New games, `share` of them anywhere on the stage, near each other and with any guard.

    Args:
        charged: A fighter's chance of starting such a game with the button held, broadcast to
            [games, 2]. A third of those are fully charged and the rest part of the way, so that a
            learner meets the special's reward first and can then work back to the long hold.
    """
    pick_key, gap_key, place_key, guard_key, hold_key, charge_key = jax.random.split(key, 6)
    gap = jax.random.uniform(gap_key, (games,), jnp.float32, *GAPS)
    furthest = env.config.wall - HALF_WIDTH
    left = jax.random.uniform(place_key, (games,), jnp.float32, -furthest, furthest - gap)
    guard = jax.random.randint(guard_key, (games, 2), 0, env.config.full_guard + 1)
    holds = jax.random.bernoulli(hold_key, charged, (games, 2))
    held_for = jax.random.randint(charge_key, (games, 2), 1, FULL_CHARGE * 3 // 2)
    charge = jnp.where(holds, jnp.minimum(held_for, FULL_CHARGE), 0)

    usual, _ = env.reset(key, num_envs=games)
    if not isinstance(usual, State):
        raise FootsiesError(
            f"This script sets up its own games, so its env cannot be a {type(env).__name__}. "
            "To train under wrappers, start from ppo.py."
        )
    unusual = usual.replace(
        p1=usual.p1.replace(x=left, guard=guard[:, 0], charge=charge[:, 0]),
        p2=usual.p2.replace(x=left + gap, guard=guard[:, 1], charge=charge[:, 1]),
    ).holding(*jnp.where(holds, Action.ATTACK, Action.NONE).T)
    if env.config.small:  # which has no charge
        unusual = usual.replace(p1=simplify(unusual.p1), p2=simplify(unusual.p2))
    return where(jax.random.bernoulli(pick_key, share, (games,)), unusual, usual)
