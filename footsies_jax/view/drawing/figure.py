"""Dresses a pose in capsules: strokes with round ends, `(x1, y1, x2, y2, radius)`."""

import functools

import numpy as np

from footsies_jax.game.moves import LAST_FRAME, MOVES, Move, at_frame
from footsies_jax.view.drawing.poses import pose_at

OUTLINE = 0.028
Stroke = tuple[str, np.ndarray, np.ndarray, float]  # paint, start, end, radius (0 hides it)

_KICKS = (Move.N_ATTACK, Move.N_SPECIAL)
_GUARDS = (Move.GUARD_M, Move.GUARD_STAND, Move.GUARD_CROUCH, Move.GUARD_PROXIMITY)


@functools.cache
def figure_table() -> tuple[tuple[str, ...], np.ndarray]:
    """Each capsule's paint, and float32[pose, capsule, 5] for a fighter at 0 that faces right."""
    table = []
    for move, data in MOVES.items():
        drawn = [_strokes(move, frame) for frame in range(min(data.length, LAST_FRAME) + 1)]
        rows = [[(*start, *end, radius) for _, start, end, radius in strokes] for strokes in drawn]
        table += rows + rows[-1:] * (LAST_FRAME + 1 - len(rows))
    return tuple(stroke[0] for stroke in drawn[0]), np.array(table, np.float32)


def _strokes(move: Move, frame: int) -> list[Stroke]:
    """Back to front. Every pose has the same strokes in the same order."""
    head, chest, hip, lead_hand, rear_hand, lead_foot, rear_foot = pose_at(move, frame)
    shoulder = chest + 0.15 * (head - chest)
    up = (head - chest) / np.linalg.norm(head - chest)
    ahead = np.array([up[1], -up[0]])
    brow, knot = head + 0.07 * up, head + 0.07 * up - 0.2 * ahead
    flutter = np.array([-0.28, -0.08 + 0.05 * np.sin(frame * np.pi / 6)])
    eye = head + 0.11 * ahead - 0.03 * up
    is_hurt = move in (Move.DAMAGE, Move.GUARD_BREAK, Move.DEAD)
    squint = 0.035 * ahead if is_hurt else 0.02 * up
    waist = hip + 0.2 * (chest - hip)
    tip = lead_foot if move in _KICKS else lead_hand
    is_active = at_frame(MOVES[move].strike, frame) is not None
    root = hip if move in _KICKS else shoulder

    return [
        ("shadow", np.array([hip[0] - 0.5, -0.02]), np.array([hip[0] + 0.5, -0.02]), 0.08),
        ("glow", (root + tip) / 2, tip, 0.25 * is_active),
        *_limb("shade", "glove", shoulder, rear_hand, bone=0.3, bend=-1, radius=0.075),
        *_limb("shade", "skin", hip, rear_foot, bone=0.38, bend=1, radius=0.11),
        *_outlined(("suit", hip, chest, 0.19), ("suit", chest, chest, 0.21)),
        *_limb("suit", "skin", hip, lead_foot, bone=0.38, bend=1, radius=0.115),
        ("ink", waist - 0.17 * ahead, waist + 0.17 * ahead, 0.04),
        ("band", knot, knot + flutter, 0.035),
        *_outlined(
            ("hair", head + 0.06 * up - 0.03 * ahead, head + 0.06 * up, 0.19),
            ("skin", head - 0.02 * up, head - 0.02 * up + 0.02 * ahead, 0.175),
        ),
        ("band", knot + 0.02 * ahead, brow + 0.17 * ahead, 0.04),
        ("ink", eye - squint, eye + squint, 0.02),
        *_limb("skin", "glove", shoulder, lead_hand, bone=0.3, bend=-1, radius=0.075),
        *_effects(move, frame, head, chest, tip),
    ]


def _outlined(*strokes: Stroke) -> list[Stroke]:
    outlines = [("ink", start, end, radius + OUTLINE) for _, start, end, radius in strokes]
    return [*outlines, *strokes]


def _limb(
    paint: str,
    tip_paint: str,
    root: np.ndarray,
    tip: np.ndarray,
    *,
    bone: float,
    bend: int,
    radius: float,
) -> list[Stroke]:
    """Two equal bones that bend at the joint, and stretch when the tip is out of reach."""
    along = tip - root
    length = float(np.linalg.norm(along))
    sideways = np.array([-along[1], along[0]]) / max(length, 1e-6)
    joint = (root + tip) / 2 + bend * sideways * np.sqrt(max(bone**2 - length**2 / 4, 0))
    joint[1] = max(joint[1], radius)  # a knee rests on the floor
    return _outlined(
        (paint, root, joint, radius),
        (paint, joint, tip, 0.85 * radius),
        (tip_paint, tip, tip, 0.105),
    )


def _effects(
    move: Move, frame: int, head: np.ndarray, chest: np.ndarray, tip: np.ndarray
) -> list[Stroke]:
    """A shield while guarding, and a star: on a wind-up, on an impact, or circling a dazed head."""
    shield = chest + np.array([0.58, 0])
    centre, size = head, 0.0
    if MOVES[move].strike and frame < min(MOVES[move].strike)[0]:
        centre, size = tip, 0.2
    elif move == Move.GUARD_BREAK:
        centre, size = head + np.array([0.3 * np.cos(frame / 2), 0.36]), 0.14
    elif frame == 0 and move in (Move.DAMAGE, Move.DEAD, *_GUARDS[:3]):
        centre, size = chest + np.array([0.62, -0.1]), 0.55 if move == Move.DEAD else 0.3
    rays = [size * np.array([np.cos(angle), np.sin(angle)]) for angle in (0.3, 1.35, 2.4)]
    rise = np.array([0, 0.42])
    return [
        ("shield", shield - rise, shield + rise, 0.07 * (move in _GUARDS)),
        *(("spark", centre - ray, centre + ray, size / 9) for ray in rays),
    ]
