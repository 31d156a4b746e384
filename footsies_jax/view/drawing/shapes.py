"""What to draw for a pair of fighters. The renderer and the web pages paint the same lists."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.game.collisions import push_width
from footsies_jax.game.fighter import frames_busy
from footsies_jax.game.frame import FACES_LEFT, FACES_RIGHT, Fighters, knocked_out
from footsies_jax.game.layout import FULL_GUARD, Fighter
from footsies_jax.game.moves import BODY, LAST_FRAME, MOVES, Move, at_frame
from footsies_jax.game.packing import where
from footsies_jax.view.drawing.figure import figure_table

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
    "clear": (0, 0, 0, 0),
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
BOX_NAMES = ["hurt" if kind == "body" else kind for kind in _BOX_PAINTS] * 2
_SIGNS = (FACES_RIGHT, FACES_LEFT)

ENDING_FRAMES = 96  # by when both fighters have come to rest after a knockout
_IMPACT_FRAMES = 10  # for which the blow is held
_SLIDE, _SLIDE_FRAMES = 0.9, 36
_LYING_REACH = 1.3  # behind the fighter's position


def capsule_colors(guard_points: int) -> list[Color]:
    """The colour of each row of `capsules`, if so many guard points are to be shown."""
    unseen = ["clear"] * (FULL_GUARD - guard_points)
    slots, pips = ([paint] * guard_points + unseen for paint in ("ink", "pip"))
    paints = [*figure_table()[0], *slots, *pips]
    return [(_PAINTS | costume)[paint] for costume in _COSTUMES for paint in paints]


def capsules(fighters: Fighters) -> Array:
    """float32[capsules, 5], back to front, for one game. Nothing private is drawn."""
    rows = []
    for fighter, sign in zip(fighters, _SIGNS, strict=True):
        x = fighter.x + 0.012 * jnp.float32(fighter.shake)
        figure = jnp.asarray(figure_table()[1])[fighter.pose]
        rows += [
            figure * np.array([[sign, 1, sign, 1, 1]], np.float32)
            + x * np.array([[1, 0, 1, 0, 0]], np.float32)
        ]
        rows += _guard_points(fighter, sign)
    return jnp.concatenate(rows)


def ending(fighters: Fighters, frames: Array, wall: float) -> Fighters:
    """How to draw them some `frames` after the round's end: the loser falls, the winner cheers.

    The game itself stops at the blow, so this is only a picture.
    """
    elapsed = jnp.maximum(jnp.int32(frames) - _IMPACT_FRAMES, 0)
    slid = 1 - (1 - jnp.minimum(jnp.float32(elapsed) / _SLIDE_FRAMES, 1)) ** 2
    posed = []
    for fighter, sign in zip(fighters, _SIGNS, strict=True):
        rest = jnp.clip(fighter.x - sign * _SLIDE, _LYING_REACH - wall, wall - _LYING_REACH)
        falling = fighter.replace(
            x=fighter.x + slid * (rest - fighter.x), frame=jnp.minimum(elapsed, LAST_FRAME)
        )
        idle = elapsed - frames_busy(fighter)
        cheering = fighter.replace(move=Move.WIN, frame=jnp.clip(idle, 0, LAST_FRAME))
        winning = where(idle > 0, cheering, fighter.replace(frame=fighter.frame + elapsed))
        posed.append(where(fighter.alive, winning, falling))
    return where(knocked_out(*fighters), (posed[0], posed[1]), fighters)


@jax.jit
def whole_ending(fighters: Fighters, wall: float) -> Array:
    """float32[ENDING_FRAMES, capsules, 5]."""
    return jax.vmap(lambda frames: capsules(ending(fighters, frames, wall)))(
        jnp.arange(ENDING_FRAMES)
    )


def _guard_points(fighter: Fighter, sign: int) -> list[Array]:
    starts = -sign * (4.6 - 0.72 * np.arange(FULL_GUARD))
    slots = jnp.asarray([(x, 2.62, x + sign * 0.42, 2.62, 0.115) for x in starts], jnp.float32)
    filled = jnp.where(
        jnp.arange(FULL_GUARD, dtype=jnp.int32) < fighter.guard, jnp.float32(0.08), 0
    )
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
