"""The move table: every number that tells one move from another."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from footsies_jax.game.enums import ArrayEnum


class Move(ArrayEnum):
    """What a fighter is doing. The value is the move's place in the observation's one-hot."""

    STAND = 0
    FORWARD = 1
    BACKWARD = 2
    DASH_FORWARD = 3
    DASH_BACKWARD = 4
    N_ATTACK = 5
    B_ATTACK = 6
    N_SPECIAL = 7
    B_SPECIAL = 8
    DAMAGE = 9
    GUARD_M = 10
    GUARD_STAND = 11
    GUARD_CROUCH = 12
    GUARD_BREAK = 13
    GUARD_PROXIMITY = 14
    DEAD = 15
    WIN = 16


class Box(NamedTuple):
    """A rectangle whose centre lies `offset` in front of the fighter."""

    offset: float
    bottom: float
    width: float
    height: float

    @property
    def top(self) -> float:
        return float(np.float32(self.bottom) + np.float32(self.height))


class Reaction(NamedTuple):
    """The move a struck fighter is put in, and the frames for which both fighters freeze."""

    move: Move
    freeze: int


T = TypeVar("T")
ByFrame = Mapping[tuple[int, int], T]  # (first frame, last frame) -> value

LAST_FRAME = 63  # no move that plays lasts longer
NEVER: ByFrame[Any] = MappingProxyType({})
BODY = Box(0, 0, 1.5, 1.2)


class MoveData(NamedTuple):
    """One row of the move table. Speeds are in units a second, positive towards the opponent."""

    length: int
    free: bool = False  # can be interrupted at any time
    blocks: bool = False
    walk: float = 0.0  # a steady speed that, unlike `speed`, leaves `velocity` alone
    speed: ByFrame[float] = NEVER
    push_width: float = 1.4
    body: ByFrame[Box] = MappingProxyType({(0, LAST_FRAME): BODY})  # hurt box
    limb: ByFrame[Box] = NEVER  # a second hurt box, around an outstretched arm or leg
    threat: ByFrame[Box] = NEVER  # makes a retreating opponent raise its guard
    strike: ByFrame[Box] = NEVER
    on_hit: Reaction | None = None
    on_block: Reaction | None = None


_GUARD_RECOIL = {(0, 3): -2, (4, 6): -1, (7, 8): -0.5, (9, 9): 0}

MOVES: Mapping[Move, MoveData] = {
    Move.STAND: MoveData(24, free=True),
    Move.FORWARD: MoveData(24, free=True, walk=2.2),
    Move.BACKWARD: MoveData(24, free=True, blocks=True, walk=-1.8),
    Move.DASH_FORWARD: MoveData(
        16, speed={(0, 2): 5, (3, 8): 7, (9, 11): 5, (12, 13): 2, (14, 14): 1, (15, 15): 0}
    ),
    Move.DASH_BACKWARD: MoveData(
        22,
        speed={(0, 2): -10, (3, 8): -5, (9, 12): -3, (13, 14): -1, (15, 15): 0},
        push_width=0.8,
        body={(4, LAST_FRAME): Box(0, 0, 0.9, 1.2)},
    ),
    Move.N_ATTACK: MoveData(
        22,
        limb={(4, 15): Box(0.8, 0, 1.6, 0.4), (16, 18): Box(0.5, 0, 1, 0.4)},
        threat={(0, 5): Box(1.5, 0, 3, 0.4)},
        strike={(4, 5): Box(0.9, 0, 1.8, 0.3)},
        on_hit=Reaction(Move.DAMAGE, freeze=12),
        on_block=Reaction(Move.GUARD_CROUCH, freeze=12),
    ),
    Move.B_ATTACK: MoveData(
        21,
        limb={(3, 14): Box(0.7, 0, 1.4, 0.9), (15, 17): Box(0.6, 0, 1.2, 0.9)},
        threat={(0, 5): Box(1.4, 0.5, 2.8, 0.4)},
        strike={(3, 5): Box(0.8, 0, 1.6, 0.9)},
        on_hit=Reaction(Move.DAMAGE, freeze=12),
        on_block=Reaction(Move.GUARD_STAND, freeze=12),
    ),
    Move.N_SPECIAL: MoveData(
        44,
        speed={(0, 3): 2, (4, 15): 5, (16, 17): 2, (18, 20): 1, (21, 21): 0},
        limb={(10, 25): Box(0.8, 0.7, 1.6, 0.4), (26, 28): Box(0.7, 0.7, 1.4, 0.4)},
        threat={(0, 14): Box(1.5, 0.8, 3, 0.2)},
        strike={(11, 14): Box(1, 0.75, 2, 0.3)},
        on_hit=Reaction(Move.DEAD, freeze=0),
        on_block=Reaction(Move.GUARD_M, freeze=15),
    ),
    Move.B_SPECIAL: MoveData(
        55,
        speed={(0, 2): 3, (3, 10): 2, (11, 15): 1, (16, 16): 0},
        body={(6, LAST_FRAME): BODY},
        threat={(0, 5): Box(1.5, 0.4, 3, 0.3)},
        strike={(2, 7): Box(0.6, 0, 1.2, 1)},
        on_hit=Reaction(Move.DEAD, freeze=0),
        on_block=Reaction(Move.GUARD_M, freeze=15),
    ),
    Move.DAMAGE: MoveData(17, speed={(0, 3): -3, (4, 8): -2, (9, 12): -0.5, (13, 13): 0}),
    Move.GUARD_M: MoveData(
        23, blocks=True, speed={(0, 6): -3, (7, 10): -2, (11, 15): -0.5, (16, 16): 0}
    ),
    Move.GUARD_STAND: MoveData(15, blocks=True, speed=_GUARD_RECOIL),
    Move.GUARD_CROUCH: MoveData(15, blocks=True, speed=_GUARD_RECOIL),
    Move.GUARD_BREAK: MoveData(
        36,
        speed={(0, 3): -2, (4, 6): -1, (7, 10): -0.5, (11, 11): 0},
        body={(0, LAST_FRAME): Box(0, 0, 1.2, 1.2)},
    ),
    Move.GUARD_PROXIMITY: MoveData(1, free=True, blocks=True),
    Move.DEAD: MoveData(500),  # the round ends before it plays
    Move.WIN: MoveData(33),  # never reached; it only holds a column of the observation
}


def at_frame(spans: ByFrame[T], frame: int) -> T | None:
    """The value that covers `frame`, if any."""
    return next((value for (first, last), value in spans.items() if first <= frame <= last), None)
