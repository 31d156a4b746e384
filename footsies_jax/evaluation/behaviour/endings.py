"""How each round ended.

A knockout is named after what its replay shows of the loser just before the deciding hit: the
special, or the kick or punch that it followed. A move begun on the frame of the hit is never
drawn, and so never counts.
"""

from typing import NamedTuple

import numpy as np

from footsies_jax.evaluation.behaviour.names import PLAIN_NAMES
from footsies_jax.evaluation.behaviour.timeline import (
    RECOVERS_AT,
    Side,
    Timeline,
    could_act,
    rows_of,
)
from footsies_jax.game.moves import MOVES, Move

GLANCE = 8  # frames before the hit, which pass too quickly for a viewer to tell from it

_SITUATIONS = {
    Move.STAND: "standing still",
    Move.FORWARD: "walking forward",
    Move.DASH_FORWARD: "forward dash",
    Move.DASH_BACKWARD: "back dash",
    Move.DAMAGE: "earlier hit",
    Move.GUARD_BREAK: "broken guard",
    **{move: "dropped block" for move, data in MOVES.items() if data.blocks},
}


class Ending(NamedTuple):
    """The end of one round."""

    result: str  # win, loss or tie
    situation: str
    row: int  # of the deciding hit, or the last of a tie
    moves: str = ""  # the winner's, from the deciding hit to the knockout
    caught_in: str = ""  # the loser's move that names the situation
    shown: int = 0  # for how many frames of the glance
    cornered: bool = False  # the loser, at the hit


def endings(timeline: Timeline) -> list[Ending]:
    own, other, lasts = timeline.own, timeline.other, timeline.lasts
    found = []
    alive = own.alive[lasts], other.alive[lasts]
    for first, last, stands, other_stands in zip(timeline.firsts, lasts, *alive, strict=True):
        if stands == other_stands:
            found.append(Ending("tie", "timeout" if stands else "double knockout", last))
        else:
            sides = ("win", own, other) if stands else ("loss", other, own)
            found.append(_knockout(*sides, first, last, timeline.corner))
    return found


def _knockout(
    result: str, winner: Side, loser: Side, first: int, last: int, corner: float
) -> Ending:
    """A round may begin in the midst of a fight, so nothing before `first` is read."""
    row = last
    if loser.move[row - 1] == Move.DAMAGE and not could_act(rows_of(loser, row)):
        while row > first + 1 and loser.move[row - 1] == Move.DAMAGE:
            row -= 1
    # The frame of a hit shows only its effect, on the winner too if they traded blows.
    moves = ", then ".join(PLAIN_NAMES[winner.move[at - 1]] for at in sorted({row, last}))
    since = max(first, row - GLANCE)
    glance = rows_of(loser, slice(since, row))
    seen = np.where(glance.break_queued, Move.GUARD_BREAK, glance.move)
    # The latest move that is more than walking or standing tells most, and standing least.
    interest = np.minimum(seen, Move.BACKWARD)
    latest = int(np.flatnonzero(interest == interest.max())[-1])
    move, shown = Move(seen[latest]), int((seen == seen[latest]).sum())
    situation = _SITUATIONS.get(move) or _fate(winner, loser, first, since + latest)
    cornered = bool(loser.x[row] < -corner if result == "loss" else loser.x[row] > corner)
    return Ending(result, situation, row, moves, PLAIN_NAMES[move], shown, cornered)


def _fate(winner: Side, loser: Side, first: int, row: int) -> str:
    """What had become of the loser's attack by this row."""
    if not loser.connected[row]:
        has_missed = loser.frame[row] + 1 >= RECOVERS_AT[loser.move[row]]
        return "missed attack" if has_missed else "interrupted attack"
    while row > first and loser.connected[row - 1]:
        row -= 1
    return "earlier hit" if winner.move[row] == Move.DAMAGE else "blocked attack"
