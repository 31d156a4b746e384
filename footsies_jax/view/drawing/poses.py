"""The fighters' key poses. x points at the opponent and y up, in the game's units."""

from typing import NamedTuple

import numpy as np

from footsies_jax.game.moves import Move

Point = tuple[float, float]


class Pose(NamedTuple):
    """Elbows and knees are worked out from these points. The defaults are the fighting stance."""

    head: Point = (0.12, 1.24)
    chest: Point = (0.04, 0.92)
    hip: Point = (-0.04, 0.58)
    lead_hand: Point = (0.58, 0.98)
    rear_hand: Point = (0.34, 0.84)
    lead_foot: Point = (0.42, 0.07)
    rear_foot: Point = (-0.5, 0.07)

    def lean(self, x: float, y: float = 0) -> "Pose":
        """Move the body over feet that stay put; the head goes furthest."""
        shares = (1, 0.75, 0.4, 0.85, 0.85, 0, 0)
        return Pose(
            *((px + x * s, py + y * (s > 0)) for (px, py), s in zip(self, shares, strict=True))
        )


STANCE = Pose()
_GUARD = STANCE._replace(head=(0.02, 1.18), lead_hand=(0.4, 1.26), rear_hand=(0.38, 1.02))
_CROUCH = STANCE.lean(0.05, -0.22)._replace(lead_foot=(0.5, 0.07), rear_foot=(-0.55, 0.07))
_FEET_TOGETHER = {"lead_foot": (0.2, 0.07), "rear_foot": (-0.25, 0.17)}
_FOOT_RAISED = {"lead_foot": (0.5, 0.2), "rear_foot": (-0.45, 0.07)}
_REELING = Pose(
    (-0.5, 1.2), (-0.28, 0.9), (-0.02, 0.58), (0.3, 1.15), (0.1, 0.65), (0.52, 0.2), (-0.45, 0.07)
)
_DAZED = Pose(
    (0.3, 0.98), (0.06, 0.76), (-0.14, 0.48), (0.42, 0.28), (0.0, 0.26), (0.28, 0.07), (-0.36, 0.07)
)
_SWEEP = Pose(
    (0.16, 0.9), (0.28, 0.6), (0.56, 0.3), (0.72, 0.72), (-0.16, 0.12), (1.68, 0.14), (0.0, 0.07)
)
_LUNGE = Pose(
    (0.76, 1.06), (0.66, 0.76), (0.36, 0.46), (1.46, 0.66), (0.42, 0.74), (0.9, 0.07), (-0.46, 0.07)
)
_FLYING_KICK = Pose(
    (0.14, 1.42), (0.36, 1.14), (0.74, 0.92), (0.78, 1.32), (-0.2, 1.0), (1.88, 0.9), (0.36, 0.46)
)
_UPPERCUT = Pose(
    (0.36, 1.26), (0.42, 0.94), (0.26, 0.6), (1.06, 1.06), (0.1, 0.72), (0.6, 0.14), (-0.32, 0.07)
)
_SOARING = Pose(
    (0.1, 1.92), (0.2, 1.6), (0.16, 1.24), (0.56, 2.3), (-0.14, 1.26), (0.44, 0.92), (0.02, 0.52)
)
_DASH = STANCE.lean(0.42, -0.14)._replace(rear_hand=(-0.25, 0.7), rear_foot=(-0.7, 0.22))
_HOP = STANCE.lean(-0.32, 0.14)._replace(lead_foot=(0.4, 0.3), rear_foot=(-0.2, 0.24))
_STRUCK = Pose(
    (-0.86, 0.86), (-0.52, 0.84), (-0.14, 0.72), (-0.2, 1.36), (-0.6, 0.3), (0.58, 0.8), (0.36, 0.3)
)
_FALLING = Pose(
    (-0.9, 0.9), (-0.58, 1.0), (-0.2, 1.1), (-0.7, 1.55), (-1.0, 1.35), (0.4, 1.5), (0.5, 1.1)
)
_LYING = Pose(
    (-0.92, 0.2), (-0.58, 0.18), (-0.18, 0.16), (-0.1, 0.1), (-1.2, 0.1), (0.45, 0.1), (0.58, 0.1)
)
_BOUNCING = Pose(
    (-0.92, 0.3), (-0.58, 0.32), (-0.18, 0.3), (-0.2, 0.6), (-1.1, 0.5), (0.45, 0.6), (0.55, 0.35)
)
_CHEERING = STANCE._replace(head=(0.02, 1.26), lead_hand=(0.46, 0.74), rear_hand=(-0.36, 1.5))
_LEAPING = _CHEERING.lean(0, 0.2)._replace(lead_foot=(0.3, 0.2), rear_foot=(-0.35, 0.2))


def _walk(pose: Pose, first: dict[str, Point], second: dict[str, Point]) -> dict[int, Pose]:
    return {0: pose, 8: pose._replace(**first), 16: pose.lean(0, 0.04)._replace(**second), 24: pose}


# By frame; the frames between are blended. An attack winds up, extends, then sags as it recovers.
KEY_POSES: dict[Move, dict[int, Pose]] = {
    Move.STAND: {0: STANCE, 12: STANCE.lean(0, -0.04), 24: STANCE},
    Move.FORWARD: _walk(STANCE.lean(0.14), _FOOT_RAISED, _FEET_TOGETHER),
    Move.BACKWARD: _walk(STANCE.lean(-0.16), _FEET_TOGETHER, _FOOT_RAISED),
    Move.DASH_FORWARD: {0: _DASH.lean(-0.1), 4: _DASH, 11: _DASH, 16: _CROUCH},
    Move.DASH_BACKWARD: {
        0: _HOP.lean(0, -0.1),
        4: _HOP,
        11: _HOP,
        15: _CROUCH.lean(-0.2),
        22: STANCE,
    },
    Move.N_ATTACK: {
        0: _CROUCH._replace(lead_foot=(0.3, 0.2)),
        3: _SWEEP._replace(lead_foot=(0.85, 0.26)),
        4: _SWEEP,
        5: _SWEEP,
        15: _SWEEP.lean(-0.1, -0.04)._replace(lead_foot=(1.48, 0.07)),
        18: _CROUCH._replace(lead_foot=(0.9, 0.07)),
        22: STANCE,
    },
    Move.B_ATTACK: {
        0: STANCE.lean(-0.1, -0.06)._replace(lead_hand=(-0.1, 0.8)),
        2: _LUNGE.lean(-0.3)._replace(lead_hand=(0.3, 0.7)),
        3: _LUNGE,
        5: _LUNGE,
        14: _LUNGE.lean(-0.08, -0.04)._replace(lead_hand=(1.26, 0.42)),
        17: _LUNGE.lean(-0.3)._replace(lead_hand=(1.04, 0.6), lead_foot=(0.7, 0.07)),
        21: STANCE,
    },
    Move.N_SPECIAL: {
        0: _CROUCH.lean(-0.25)._replace(lead_hand=(-0.3, 0.9)),
        5: STANCE.lean(0.1, 0.16)._replace(lead_foot=(0.4, 0.55), rear_foot=(-0.3, 0.15)),
        10: _FLYING_KICK._replace(lead_foot=(1.2, 0.8)),
        11: _FLYING_KICK,
        14: _FLYING_KICK,
        25: _FLYING_KICK.lean(-0.15, -0.24)._replace(lead_foot=(1.46, 0.74), rear_foot=(0.3, 0.07)),
        32: _CROUCH._replace(lead_hand=(0.6, 0.16)),
        44: STANCE,
    },
    Move.B_SPECIAL: {
        0: _CROUCH.lean(0.15, -0.08)._replace(lead_hand=(0.5, 0.2)),
        2: _UPPERCUT._replace(lead_hand=(1.06, 0.66)),
        7: _UPPERCUT,
        16: _SOARING,
        26: _SOARING._replace(lead_hand=(0.6, 1.9)),
        40: _CROUCH._replace(lead_hand=(0.6, 0.16), rear_hand=(-0.45, 0.4)),
        55: STANCE,
    },
    Move.DAMAGE: {0: _REELING, 9: _REELING.lean(0.15), 17: STANCE},
    Move.GUARD_M: {
        0: _GUARD.lean(-0.4)._replace(lead_foot=(0.5, 0.2)),
        15: _GUARD.lean(-0.2),
        23: _GUARD,
    },
    Move.GUARD_STAND: {0: _GUARD.lean(-0.18), 15: _GUARD.lean(-0.05)},
    Move.GUARD_CROUCH: {0: _GUARD.lean(-0.1, -0.28), 15: _GUARD.lean(0, -0.16)},
    Move.GUARD_BREAK: {
        0: _REELING._replace(lead_hand=(0.0, 1.55), rear_hand=(-0.75, 1.3)),
        10: _DAZED,
        30: _DAZED.lean(-0.15),
        36: STANCE,
    },
    Move.GUARD_PROXIMITY: {0: _GUARD},
    Move.DEAD: {0: _STRUCK, 10: _FALLING, 22: _LYING, 28: _BOUNCING, 36: _LYING},
    Move.WIN: {
        0: _CHEERING,
        6: _LEAPING,
        12: _CHEERING.lean(0, -0.08),
        18: _LEAPING,
        26: _CHEERING,
    },
}


def pose_at(move: Move, frame: int) -> np.ndarray:
    """float[7, 2]: the points of `Pose`, blended between the key poses around `frame`."""
    keys = KEY_POSES[move]
    points = np.reshape(list(keys.values()), (len(keys), -1))
    return np.reshape([np.interp(frame, list(keys), column) for column in points.T], (-1, 2))
