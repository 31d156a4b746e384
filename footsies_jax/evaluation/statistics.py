"""Summaries of matches, intervals and tests."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from footsies_jax.evaluation.matches import SPECIALS, Match, Outcome
from footsies_jax.game.moves import Move

Z_95 = 1.96  # standard errors in half of a 95% interval over many games

Summary = dict[str, Any]  # of a match, from `summarize`


def summarize(match: Match) -> Summary:
    """Counts, rates and means from A's side, ready for JSON. Ties are draws and timeouts."""
    games, returns = len(match.outcome), np.asarray(match.returns, np.float64)
    wins, losses, draws, timeouts = np.bincount(match.outcome, minlength=len(Outcome)).tolist()
    uses = np.asarray(match.move_uses).mean(axis=0).tolist()
    finisher, won = np.asarray(match.finisher), np.asarray(match.outcome) == Outcome.WIN
    return {
        "games": games,
        "wins": wins,
        "losses": losses,
        "draws": draws,
        "timeouts": timeouts,
        "win_rate": wins / games,
        "loss_rate": losses / games,
        "tie_rate": (draws + timeouts) / games,
        "mean_return": float(returns.mean()),
        "return_sem": float(returns.std(ddof=1) / np.sqrt(games)) if games > 1 else None,
        "episode_length": float(np.asarray(match.length).mean()),
        "move_uses": {move.name: uses[move] for move in Move if move < Move.DEAD},
        "wins_by": {move.name: int((finisher == move).sum()) for move in SPECIALS},
        "wins_as": {"P1": int(won[::2].sum()), "P2": int(won[1::2].sum())},
    }


def rate_interval(count: int, games: int) -> tuple[float, float]:
    """Wilson's 95% interval, which stays sensible at 0% and 100%."""
    from scipy import stats  # slow to import, and training never needs it

    low, high = stats.binomtest(count, games).proportion_ci(method="wilson")
    return float(low), float(high)


def mean_margin(values: ArrayLike) -> Any:
    """Half the width of Student's 95% interval for the mean along axis 0; NaN for one value."""
    from scipy import special

    values = np.asarray(values, np.float64)
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return special.stdtrit(len(values) - 1, 0.975) * values.std(0, ddof=1) / np.sqrt(len(values))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down correction, in the order given."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    corrected = np.minimum(np.maximum.accumulate(scaled), 1)
    return corrected[np.argsort(order)].tolist()


def pairwise_tests(samples: Mapping[str, Sequence[float]]) -> dict[tuple[str, str], float]:
    """Two-sided Mann-Whitney p-values for every pair of groups, Holm-corrected."""
    from scipy import stats

    pairs = list(itertools.combinations(samples, 2))
    raw = [stats.mannwhitneyu(samples[a], samples[b]).pvalue for a, b in pairs]
    return dict(zip(pairs, holm(np.nan_to_num(raw, nan=1.0).tolist()), strict=True))
