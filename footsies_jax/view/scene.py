"""What to draw for a pair of fighters. The renderer and the web pages paint the same lists."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.game.collisions import push_width
from footsies_jax.game.frame import FACES_LEFT, FACES_RIGHT, Fighters
from footsies_jax.game.layout import FULL_GUARD, Fighter
from footsies_jax.game.moves import BODY, LAST_FRAME, MOVES, at_frame
from footsies_jax.view.figure import figure_table

Color = tuple[int, int, int, float]  # red, green and blue out of 255, and opacity

_PAINTS: dict[str, Color] = {
    "ink": (28, 20, 34, 1),
    "skin": (244, 200, 160, 1),
    "shadow": (40, 20, 24, 0.35),
    "glow": (255, 244, 170, 0.7),
    "shield": (150, 232, 255, 0.8),
    "spark": (255, 252, 214, 1),
    "pip": (120, 226, 255, 1),
    "band": (255, 250, 240, 1),
}
_COSTUMES: tuple[dict[str, Color], ...] = (
    {
        "suit": (46, 132, 226, 1),
        "shade": (32, 92, 170, 1),
        "glove": (255, 210, 64, 1),
        "hair": (58, 40, 44, 1),
    },
    {
        "suit": (226, 58, 58, 1),
        "shade": (164, 38, 48, 1),
        "glove": (248, 248, 248, 1),
        "hair": (240, 176, 60, 1),
    },
)
_BOX_PAINTS: dict[str, Color] = {
    "push": (255, 255, 255, 0.9),
    "body": (60, 255, 120, 1),
    "limb": (60, 255, 120, 1),
    "threat": (255, 220, 40, 0.7),
    "strike": (255, 30, 30, 1),
}
BOX_COLORS = [*_BOX_PAINTS.values()] * 2
_SIGNS = (FACES_RIGHT, FACES_LEFT)


def capsule_colors() -> list[Color]:
    """The colour of each row of `capsules`."""
    paints = [*figure_table()[0], *["ink"] * FULL_GUARD, *["pip"] * FULL_GUARD]
    return [(_PAINTS | costume)[paint] for costume in _COSTUMES for paint in paints]


def capsules(fighters: Fighters) -> Array:
    """float32[capsules, 5], back to front, for one game. Nothing private is drawn."""
    rows = []
    for fighter, sign in zip(fighters, _SIGNS, strict=True):
        x = fighter.x + 0.012 * fighter.shake
        figure = jnp.asarray(figure_table()[1])[fighter.pose]
        rows += [
            figure * np.array([sign, 1, sign, 1, 1], np.float32)
            + x * np.array([1, 0, 1, 0, 0], np.float32)
        ]
        rows += _guard_points(fighter, sign)
    return jnp.concatenate(rows)


def _guard_points(fighter: Fighter, sign: int) -> list[Array]:
    starts = -sign * (4.6 - 0.72 * np.arange(FULL_GUARD))
    slots = jnp.asarray([(x, 2.62, x + sign * 0.42, 2.62, 0.115) for x in starts], jnp.float32)
    filled = jnp.where(jnp.arange(FULL_GUARD) < fighter.guard, jnp.float32(0.08), 0)
    return [slots, slots.at[:, 4].set(filled)]


def boxes(fighters: Fighters) -> Array:
    """float32[boxes, 4] as left, bottom, right and top; of no width where the move has none."""
    kinds, frames = list(_BOX_PAINTS)[1:], range(LAST_FRAME + 1)
    table = [
        [at_frame(getattr(data, kind), frame) or (0, 0, 0, 0) for kind in kinds]
        for data in MOVES.values()
        for frame in frames
    ]
    rows = []
    for fighter, sign in zip(fighters, _SIGNS, strict=True):
        push = jnp.asarray([[0, 0, push_width(fighter), BODY.height - 0.1]], jnp.float32)
        own = jnp.asarray(np.array(table, np.float32))[fighter.pose]
        offset, bottom, width, height = jnp.concatenate([push, own]).T
        centre = fighter.x + sign * offset
        rows.append(jnp.stack([centre - width / 2, bottom, centre + width / 2, bottom + height], 1))
    return jnp.concatenate(rows)
