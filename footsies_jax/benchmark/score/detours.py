"""Exploration that lasts: for some steps, a script repeats one action or alternates two.

Single random actions never add up to a charge, a run of dashes or a long wait. An attacker that
has not seen what follows those stays with the first plan that it finds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from footsies_jax.game.packing import where
from footsies_jax.state import Action

FIRST_SHARE = 0.6  # of the games have detours when a round begins
OVER_AT = 0.75  # the share of the round after which none do
CHANCE_AT_START, CHANCE_LATER = 0.5, 0.02  # that one begins at a step
LENGTHS = 2, 32  # in steps, drawn on a logarithmic scale


class Detours(NamedTuple):
    """Leaves are int32[games]."""

    steps_left: Array
    action: Array
    next_action: Array

    @property
    def is_on(self) -> Array:
        return self.steps_left > 0


def none(games: int) -> Detours:
    return Detours(*jnp.zeros((3, games), jnp.int32))


def explorers(games: int, progress: Array) -> Array:
    """bool[games]: those that have detours, when this share of the round is over."""
    return jnp.arange(games, dtype=jnp.float32) < games * FIRST_SHARE * (1 - progress / OVER_AT)


def step(before: Detours, key: Array, explores: Array, t: Array, actions: int) -> Detours:
    """Half of the new ones hold an action, a quarter tap it, and the rest alternate two."""
    begin, length, kind, *choices = jax.random.uniform(key, (5, len(t)), jnp.float32)
    first, other = (jnp.int32(actions * choice) for choice in choices)
    second = jnp.select([kind < 0.5, kind < 0.75], [first, jnp.int32(Action.NONE)], other)
    new = Detours(jnp.int32(LENGTHS[0] * (LENGTHS[1] / LENGTHS[0]) ** length), first, second)
    old = Detours(before.steps_left - 1, before.next_action, before.action)
    begins = explores & ~old.is_on & (begin < jnp.where(t == 0, CHANCE_AT_START, CHANCE_LATER))
    return where(begins, new, old)
