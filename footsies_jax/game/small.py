"""What sets the small game apart: a narrow stage, and fighters that forget most things."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.game.fighter import frames_busy, is_free
from footsies_jax.game.layout import Fighter
from footsies_jax.game.moves import LAST_FRAME, Move

FRAMES = 6  # in a step, and in the action delay
WALL = 3.0
GUARD = 1
CELLS = 5  # of the grid, in a unit of distance
KEPT = "move", "frame", "guard", "stun", "connected", "cancel_queued", "break_queued"


def cell(fighter: Fighter) -> Array:
    """The nearest point of the grid, counted from the middle of the stage."""
    return jnp.round(fighter.x * CELLS).astype(jnp.int32)


def simplify(fighter: Fighter) -> Fighter:
    """After each step: on the grid, standing if it is free, and with no memory of its inputs."""
    free = is_free(fighter)
    kept = {name: getattr(fighter, name) for name in KEPT} | {
        "x": cell(fighter).astype(jnp.float32) * np.float32(1 / CELLS),
        "move": jnp.where(free, int(Move.STAND), fighter.move),
        "frame": jnp.where(free, 0, fighter.frame),
        "busy": jnp.minimum(frames_busy(fighter), LAST_FRAME),  # DEAD is longer
    }
    return Fighter.standing(0, fighter.x.shape).set(**kept)


def code(fighter: Fighter) -> Array:
    """int32[...], which is the same only for simplified fighters that are the same."""
    number, parts = cell(fighter), Fighter.parts()
    for name in KEPT:
        number = number * (parts[name].high + 1) + getattr(fighter, name).astype(jnp.int32)
    return number
