"""Frame data and reactability, worked out from the move table."""

import enum
from typing import NamedTuple

from footsies_jax.game.moves import BODY, MOVES, Move, at_frame


class FrameData(NamedTuple):
    """The frames of an attack before, during and after its strike box."""

    startup: int
    active: int
    recovery: int


class Reactable(enum.IntEnum):
    """Whether a reply comes in time. POTENTIALLY depends on where in a step the cue falls."""

    NEVER = 0
    POTENTIALLY = 1
    ALWAYS = 2


def frame_data() -> dict[Move, FrameData]:
    """The four attacks' frame data."""
    return {
        move: FrameData(first, last - first + 1, data.length - last - 1)
        for move, data in MOVES.items()
        for first, last in data.strike
    }


def reach(attack: Move) -> float:
    """The greatest distance from which an attack, once begun, hits an opponent who stands still."""
    (((_, last), box),) = MOVES[attack].strike.items()
    lunge = sum(at_frame(MOVES[attack].speed, frame) or 0 for frame in range(last + 1)) / 60
    return lunge + box.offset + (box.width + BODY.width) / 2


def reactability(window: int, action_delay: int, frame_skip: int = 4) -> Reactable:
    """Whether a reply fits in `window` frames: the startup to block, the recovery to punish.

    The cue can fall anywhere in a step, which adds from 0 to `frame_skip` frames to the delay.
    """
    return Reactable((action_delay <= window) + (action_delay + frame_skip <= window))
