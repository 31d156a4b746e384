"""The figures of an explanation, ready for JSON. A share of nothing is None."""

import collections
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from footsies_jax.evaluation.behaviour.chances import Chances, cancels, punishes
from footsies_jax.evaluation.behaviour.endings import Ending, endings
from footsies_jax.evaluation.behaviour.timeline import ATTACKS, Timeline, could_act, rows_of
from footsies_jax.evaluation.matches import SPECIALS
from footsies_jax.evaluation.reactions import reach
from footsies_jax.game.layout import FULL_CHARGE
from footsies_jax.game.moves import Move
from footsies_jax.state import START_X

Figures = dict[str, Any]

RESULTS = ("loss", "tie", "win")
DASHES = (Move.DASH_FORWARD, Move.DASH_BACKWARD)
DISTANCES = np.arange(14, 51, 2) / 10  # where each bin begins; the outer two have no far end
OPENING_FRAMES = 60


def figures(timeline: Timeline) -> Figures:
    ended = endings(timeline)
    results = np.array([ending.result for ending in ended])
    (confirms, on_block), (whiffs, blocks) = cancels(timeline), punishes(timeline)
    reactions = whiffs.frames[whiffs.taken]

    def skill(chances: Chances) -> Figures:
        missed = chances.row[~chances.taken]
        costly = missed[results[timeline.round_of(missed)] != "win"]
        return {
            "chances": len(chances.taken),
            "taken": int(chances.taken.sum()),
            "share": _mean(chances.taken),
            "rounds_missed_and_not_won": len(np.unique(timeline.round_of(costly))),
            "example": _example(timeline, costly[0]) if len(costly) else None,
        }

    def not_won(seat: int) -> Figures | None:
        theirs = [e for e, at in zip(ended, timeline.seats, strict=True) if at == seat]
        kinds = _kinds_of_ending(timeline, [e for e in theirs if e.result != "win"])
        return max(kinds, key=lambda kind: kind["rounds"])["example"] if kinds else None

    return {
        "rounds": len(ended),
        "results": {result: int((results == result).sum()) for result in RESULTS},
        "rounds_as": {f"P{n + 1}": int((timeline.seats == n).sum()) for n in (0, 1)},
        "win_rate_as": {f"P{n + 1}": _mean(results[timeline.seats == n] == "win") for n in (0, 1)},
        "not_won_as": {f"P{n + 1}": not_won(n) for n in (0, 1)},
        "mean_frames": _mean(timeline.lengths - 1),
        "endings": _kinds_of_ending(timeline, ended),
        "spacing": _spacing(timeline, ended),
        "skills": {
            "confirm": skill(confirms),
            "whiff_punish": skill(whiffs),
            "block_punish": skill(blocks),
        },
        "habits": {
            "reaction_frames": float(np.median(reactions)) if len(reactions) else None,
            "cancels_on_block": _mean(on_block.taken),
            **_habits(timeline),
            **_opening(timeline),
        },
    }


def _kinds_of_ending(timeline: Timeline, ended: Sequence[Ending]) -> list[Figures]:
    """Losses, ties and then wins, each with its commonest situation first."""
    groups, kinds = collections.defaultdict(list), []
    for ending in ended:
        groups[ending.result, ending.situation].append(ending)
    for (result, situation), group in groups.items():
        moves = _shares(ending.moves for ending in group if ending.moves)
        caught_in = _shares(ending.caught_in for ending in group if ending.caught_in)
        distances = timeline.distance[[ending.row for ending in group]]
        distance = float(np.median(distances))
        # Of the commonest moves, it is the plainest to see, and then the nearest to that distance.
        ranks = [
            (-caught_in.get(e.caught_in, 0), -moves.get(e.moves, 0), -e.shown, gap, e.row)
            for e, gap in zip(group, abs(distances - distance), strict=True)
        ]
        kinds.append(
            {
                "result": result,
                "situation": situation,
                "rounds": len(group),
                "share": len(group) / len(ended),
                "moves": moves,
                "caught_in": caught_in,
                "distance": round(distance, 2),
                "cornered": _mean([ending.cornered for ending in group]),
                "example": _example(timeline, min(ranks)[-1]),
            }
        )
    return sorted(kinds, key=lambda kind: (RESULTS.index(kind["result"]), -kind["rounds"]))


def _example(timeline: Timeline, row: Any) -> Figures:
    """Where to look in the rounds, and at whom."""
    n = timeline.round_of(row)
    return {"round": int(n), "frame": int(row - timeline.firsts[n]), "seat": int(timeline.seats[n])}


def _spacing(timeline: Timeline, ended: Sequence[Ending]) -> Figures:
    """Counts of choices by distance. A step of walking or standing is one, as is a whole move."""
    (rows,) = np.nonzero(could_act(timeline.own))
    rounds = timeline.round_of(rows)
    elapsed = rows - timeline.firsts[rounds]
    # Until its first choice arrives, an agent can only stand. A person can move at once.
    has_moved = (elapsed > 0) & (timeline.own.move[rows] != Move.STAND)
    rows = rows[(elapsed > timeline.delays[rounds]) | has_moved]
    move = timeline.own.move[rows]
    move[move == Move.GUARD_PROXIMITY] = Move.BACKWARD

    def by_distance(rows: Any) -> np.ndarray:
        bins = np.digitize(timeline.distance[rows], DISTANCES[1:])
        return np.bincount(bins, minlength=len(DISTANCES))

    choices, distances = {}, timeline.distance[rows - 1]
    for one in (Move.STAND, Move.FORWARD, Move.BACKWARD, *DASHES, *ATTACKS):
        frames_each = 1 if one in DASHES + ATTACKS else timeline.config.frame_skip
        choices[one.name] = (by_distance(rows[move == one] - 1) / frames_each).tolist()
    return {
        "distances": DISTANCES.tolist(),
        "median_distance": round(float(np.median(distances)), 2) if len(rows) else 2 * START_X,
        "choices": choices,
        "reach": {attack.name: round(reach(attack), 2) for attack in ATTACKS},
        "deciding_hits": {
            result: by_distance([e.row for e in ended if e.result == result]).tolist()
            for result in ("win", "loss")
        },
    }


def _habits(timeline: Timeline) -> Figures:
    own, rounds = timeline.own, len(timeline.lengths)
    is_free = could_act(own)  # and so never cancelling
    is_free[timeline.firsts] = False
    begun = np.bincount(own.move[is_free], minlength=len(Move)) / rounds
    return {
        "attacks_per_round": float(begun[list(ATTACKS)].sum()),
        "charged_specials_per_round": float(begun[list(SPECIALS)].sum()),
        "time_charged": _mean(own.charge >= FULL_CHARGE - 1),
        "forward_dashes_per_round": float(begun[Move.DASH_FORWARD]),
        "back_dashes_per_round": float(begun[Move.DASH_BACKWARD]),
        "time_cornered": _mean(own.x < -timeline.corner),
        "time_cornering": _mean(timeline.other.x > timeline.corner),
    }


def _opening(timeline: Timeline) -> Figures:
    """How often two rounds from one seat hold the same controls at the same early moment."""
    frames = 1 + timeline.delays[:, None] + np.arange(OPENING_FRAMES)
    rounds, frame = np.nonzero(frames < timeline.lengths[:, None])
    own = rows_of(timeline.own, timeline.firsts[rounds] + frames[rounds, frame])
    direction = np.where(own.tap_age == 0, own.tap_direction, 0)
    counts = np.zeros((2, OPENING_FRAMES, 3, 2))
    np.add.at(counts, (timeline.seats[rounds], frame, direction, np.sign(own.charge)), 1)
    alike, pairs = ((n * (n - 1)).sum() for n in (counts, counts.sum(axis=(2, 3))))

    (commits,) = np.nonzero(np.isin(timeline.own.move, DASHES + ATTACKS))
    first = commits[np.unique(timeline.round_of(commits), return_index=True)[1]]
    moves = [Move(move).name for move in timeline.own.move[first]]
    return {
        "opening_predictability": float(alike / pairs) if pairs else None,
        "first_move": _shares(moves + ["none"] * (len(timeline.lengths) - len(moves))),
    }


def _shares(names: Iterable[str]) -> dict[str, float]:
    counts = collections.Counter(names)
    return {name: count / counts.total() for name, count in counts.most_common()}


def _mean(values: Any) -> float | None:
    return float(np.mean(values)) if len(values) else None
