"""Puts two policies, A and B, in the two seats of a batch of games."""

import jax
import jax.numpy as jnp
from jax import Array

from footsies_jax.agents.policy import Carry, Policy
from footsies_jax.game.packing import where


def swap_seats(a_is_p2: Array, pairs: Array) -> Array:
    """Reorder `pairs: [games, 2, ...]` from (P1, P2) to (A, B), or back again."""
    return where(a_is_p2, pairs[:, ::-1], pairs)


def swap_odd_games(pairs: Array) -> Array:
    """`swap_seats` where A is P1 in the even games and P2 in the odd ones."""
    return swap_seats(jnp.arange(len(pairs)) % 2 == 1, pairs)


def fresh_carries(policy: Policy, games: int, seats: int | None = None) -> Carry:
    """`policy.init()` for each game, or with `seats`, for each seat of each game."""
    shape = (games,) if seats is None else (games, seats)
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape + jnp.shape(leaf)), policy.init())


def forget(policy: Policy, carries: Carry, done: Array, seats: int | None = None) -> Carry:
    """Clear the policy's memory of the games that have ended."""
    return where(done, fresh_carries(policy, len(done), seats), carries)
