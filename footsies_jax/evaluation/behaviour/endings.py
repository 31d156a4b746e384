"""How each round ended. A knockout is named after its deciding hit, which began the combo."""

from typing import NamedTuple

from footsies_jax.evaluation.behaviour.timeline import (
    ATTACKS,
    RECOVERS_AT,
    Side,
    Timeline,
    could_act,
    rows_of,
)
from footsies_jax.game.collisions import WALL
from footsies_jax.game.layout import FULL_CHARGE
from footsies_jax.game.moves import Move

CORNER = WALL - 1.7  # beyond this, a fighter has less than a unit left to retreat


class Ending(NamedTuple):
    """The end of one round."""

    result: str  # win, loss or tie
    situation: str
    row: int  # of the deciding hit, or the last of a tie
    moves: str = ""  # the winner's, from the deciding hit to the knockout
    caught_in: str = ""  # the loser's move, at that hit
    cornered: bool = False  # the loser, likewise


def endings(timeline: Timeline) -> list[Ending]:
    own, other, lasts = timeline.own, timeline.other, timeline.lasts
    found = []
    for last, stands, other_stands in zip(lasts, own.alive[lasts], other.alive[lasts], strict=True):
        if stands == other_stands:
            found.append(Ending("tie", "timeout" if stands else "double knockout", last))
        else:
            found.append(_knockout(*("win", own, other) if stands else ("loss", other, own), last))
    return found


def _knockout(result: str, winner: Side, loser: Side, last: int) -> Ending:
    row = last
    if rows_of(loser, row - 1).move == Move.DAMAGE and not could_act(rows_of(loser, row)):
        while rows_of(loser, row - 1).move == Move.DAMAGE:
            row -= 1
    # The frame of a hit shows only its effect, on the winner too if they traded blows.
    before, struck = rows_of(loser, row - 1), rows_of(loser, row)
    moves = dict.fromkeys(Move(rows_of(winner, at - 1).move).name for at in (row, last))
    caught_in, exposure = _exposure(before, struck)
    situation = exposure or ("confirm" if row < last else "raw special")
    cornered = bool(struck.x < -CORNER if result == "loss" else struck.x > CORNER)
    return Ending(result, situation, row, " > ".join(moves), caught_in.name, cornered)


def _exposure(before: Side, struck: Side) -> tuple[Move, str | None]:
    """The move that a hit interrupted, and the situation if that was an attack or a guard break."""
    if could_act(struck):  # a move begun on this very frame shows only in the controls
        if before.charge == 0 and struck.charge > 0:
            return Move.N_ATTACK if struck.tap_age else Move.B_ATTACK, "counter-hit"
        if before.charge >= FULL_CHARGE - 1 and struck.charge == 0:
            return Move.N_SPECIAL, "counter-hit"  # nothing hits the start of B_SPECIAL
        return Move.STAND if struck.tap_age else Move.FORWARD, None  # back would have blocked
    move = Move(before.move)
    if move == Move.GUARD_BREAK or before.break_queued:
        return Move.GUARD_BREAK, "guard break"
    if move not in ATTACKS:
        return move, None
    if before.connected:
        return move, "block punish"
    return move, "whiff punish" if before.frame + 1 >= RECOVERS_AT[move] else "counter-hit"
