"""Reads presses, charged releases and double taps.

The readers take the fighter as it was before this frame's input was recorded.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from footsies_jax.game.layout import FULL_CHARGE, TAP_WINDOW, Fighter

BACK, NEUTRAL, FORWARD = -1, 0, 1


class Input(NamedTuple):
    """One player's controls on one frame."""

    direction: Array  # int32: BACK, NEUTRAL or FORWARD
    button: Array  # bool: the attack button is down


def presses(fighter: Fighter, held: Input) -> Array:
    return held.button & (fighter.charge == 0)


def releases_charge(fighter: Fighter, held: Input) -> Array:
    return ~held.button & (fighter.charge >= FULL_CHARGE - 1)


def is_primed(fighter: Fighter, direction: Array | int) -> Array:
    """Whether `direction` was tapped briefly and recently enough to start a double tap."""
    is_recent = fighter.tap_age < TAP_WINDOW
    was_brief = fighter.tap_length <= TAP_WINDOW
    return (fighter.tap_direction == direction) & is_recent & was_brief


def dashes(fighter: Fighter, held: Input) -> Array:
    let_go_between = fighter.tap_age > 0
    return (held.direction != NEUTRAL) & let_go_between & is_primed(fighter, held.direction)


def record(fighter: Fighter, held: Input) -> Fighter:
    """Add this frame's input to the history."""
    is_neutral = held.direction == NEUTRAL
    longer_tap = jnp.minimum(fighter.tap_length + 1, TAP_WINDOW + 1)
    tap_length = jnp.where(fighter.tap_age == 0, longer_tap, 1)
    return fighter.set(
        charge=jnp.where(held.button, jnp.minimum(fighter.charge + 1, FULL_CHARGE), 0),
        tap_direction=jnp.where(is_neutral, fighter.tap_direction, held.direction),
        tap_length=jnp.where(is_neutral, fighter.tap_length, tap_length),
        tap_age=jnp.where(is_neutral, jnp.minimum(fighter.tap_age + 1, TAP_WINDOW), 0),
    )


def forget_spent_taps(fighter: Fighter) -> Fighter:
    """Keep a tap's direction and age while it can start a dash, and its length while it is held."""
    is_live = (fighter.tap_direction != NEUTRAL) & is_primed(fighter, fighter.tap_direction)
    return fighter.set(
        tap_direction=jnp.where(is_live, fighter.tap_direction, NEUTRAL),
        tap_length=jnp.where(fighter.tap_age == 0, fighter.tap_length, 0),
        tap_age=jnp.where(is_live, fighter.tap_age, 0),
    )
