"""Markdown tables, and cells that give an estimate with its 95% interval."""

from collections.abc import Iterable, Sequence

import numpy as np

from footsies_jax.config import GameConfig
from footsies_jax.evaluation import seeds
from footsies_jax.evaluation.statistics import Z_95, Summary, mean_margin, rate_interval

KNOCKOUT = GameConfig().win_reward_scaling_coeff
RETURNS = -KNOCKOUT, KNOCKOUT


def markdown_table(headings: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) if rows else "Not run."


def rate_cell(summaries: Sequence[Summary], outcome: str = "win") -> str:
    """A mean rate and its 95% interval: over the matches, and no narrower than over the games."""
    rates = [summary[f"{outcome}_rate"] for summary in summaries]
    mean, games = np.mean(rates), sum(summary["games"] for summary in summaries)
    margin = np.nan_to_num(mean_margin(rates))
    low, high = rate_interval(round(mean * games), games)
    low, high = np.clip([min(low, mean - margin), max(high, mean + margin)], 0, 1)
    return f"{mean:.1%} [{low:.1%}, {high:.1%}]"


def return_cell(summaries: Sequence[Summary], sign: int = 1) -> str:
    """As `rate_cell`, for A's return, or for B's with a `sign` of -1."""
    returns = [sign * summary["mean_return"] for summary in summaries]
    if len(returns) > 1:
        return seeds.estimate(returns, RETURNS).format()
    # The rule of three, for games that all ended alike.
    margin = max(Z_95 * summaries[0]["return_sem"], 3 * KNOCKOUT / summaries[0]["games"])
    return seeds.within(RETURNS, returns[0], margin).format()


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)
