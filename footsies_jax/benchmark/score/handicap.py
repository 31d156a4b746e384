"""The largest chance of a slip at which a trained attacker still wins half of its games."""

from collections.abc import Callable
from typing import Any

import numpy as np

from footsies_jax.evaluation.statistics import Z_95, Summary

CHANCES = (0.0, *np.geomspace(0.01, 0.4, 17).round(3).tolist(), 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
FURTHER = 3  # places in `CHANCES` from the handicap to the curve's outer points


def win_rate(match: Summary, with_timeouts: bool) -> float:
    """The attacker's, in a match that is told from the victim's side."""
    return (match["losses"] + with_timeouts * match["timeouts"]) / match["games"]


def measure(
    play: Callable[[float, bool], tuple[str, Summary]], guess: float, with_timeouts: bool
) -> dict[str, Any]:
    """Search from `guess` for the two chances between which the best wins fall below a half.

    Args:
        play: Gives the best attacker at this chance of a slip, and a match against it. It is also
            told whether the match is only for the curve, so that fewer games will do.
        with_timeouts: Count a timeout as the attacker's win.
    """
    points: dict[int, dict[str, Any]] = {}

    def wins_half(place: int, is_outer: bool = False) -> bool:
        if place not in points:
            name, match = play(CHANCES[place], is_outer)
            points[place] = {
                "chance": CHANCES[place],
                "win_rate": win_rate(match, with_timeouts),
                "games": match["games"],
                "attacker": name,
            }
        return points[place]["win_rate"] >= 0.5

    low, high = -1, len(CHANCES)  # it is known to win half at one, and not at the other
    place, stride = int(np.abs(np.array(CHANCES) - guess).argmin()), 1
    while high - low > 1:
        if wins_half(place):
            low, place = place, min(place + stride, high - 1)
        else:
            high, place = place, max(place - stride, low + 1)
        stride *= 2
    for outer in (0, max(low - FURTHER, 0), min(low + FURTHER, len(CHANCES) - 1)):
        wins_half(outer, is_outer=True)

    curve = [points[place] for place in sorted(points)]
    chances, rates, games = np.array([[p["chance"], p["win_rate"], p["games"]] for p in curve]).T
    margins = Z_95 * 0.5 / np.sqrt(games)
    return {
        "attacker": points[max(filter(wins_half, points), default=0)]["attacker"],
        "handicap": _crossing(chances, rates),
        "interval": [_crossing(chances, rates + sign * margins) for sign in (-1, 1)],
        "curve": curve,
    }


def _crossing(chances: np.ndarray, rates: np.ndarray) -> float:
    """Where the line through these points last falls below a half."""
    if not (winning := np.flatnonzero(rates >= 0.5)).size:
        return 0.0
    pair = slice(winning[-1], winning[-1] + 2)
    return float(np.interp(-0.5, -rates[pair], chances[pair]))
