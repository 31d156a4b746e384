"""Results as JSON-ready reports and as tables for the terminal or a page."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from footsies_jax.config import EnvConfig
from footsies_jax.evaluation.matches import Match
from footsies_jax.evaluation.statistics import Z_95, mean_margin, rate_interval, summarize

OUTCOMES = ("wins", "losses", "draws", "timeouts")


def match_report(a: str, b: str, match: Match) -> dict[str, Any]:
    summary = summarize(match)
    intervals = {name: rate_interval(summary[name], summary["games"]) for name in OUTCOMES}
    return {"a": a, "b": b, **summary, "intervals": intervals}


def match_table(report: dict[str, Any]) -> Group:
    table = Table(box=box.SIMPLE_HEAD)
    for heading in ("", "games", "rate", "95% interval"):
        table.add_column(heading, justify="right" if heading else "left")
    for name in OUTCOMES:
        low, high = report["intervals"][name]
        rate = report[name] / report["games"]
        table.add_row(name, f"{report[name]:,}", f"{rate:.1%}", f"{low:.1%} to {high:.1%}")
    return Group(
        Text(f"{report['a']} against {report['b']}, {report['games']:,} games"),
        table,
        Text("wins {P1:,} as P1 and {P2:,} as P2".format(**report["wins_as"])),
        Text(f"mean return {plus_minus(report['mean_return'], report['return_sem'])} (s.e.)"),
        Text(f"mean length {report['episode_length']:.0f} steps"),
    )


def markdown_table(headings: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) if rows else "Not run."


def rate_cell(summaries: Sequence[dict[str, Any]], outcome: str = "win") -> str:
    """A mean rate and its 95% interval: over the matches, and no narrower than over the games."""
    rates = [summary[f"{outcome}_rate"] for summary in summaries]
    mean, games = np.mean(rates), sum(summary["games"] for summary in summaries)
    margin = np.nan_to_num(mean_margin(rates))
    low, high = rate_interval(round(mean * games), games)
    low, high = np.clip([min(low, mean - margin), max(high, mean + margin)], 0, 1)
    return f"{mean:.1%} [{low:.1%}, {high:.1%}]"


def return_cell(summaries: Sequence[dict[str, Any]], sign: int = 1) -> str:
    """As `rate_cell`, for A's return, or for B's with a `sign` of -1."""
    returns = [sign * summary["mean_return"] for summary in summaries]
    margin = mean_margin(returns) if len(returns) > 1 else Z_95 * summaries[0]["return_sem"]
    games = sum(summary["games"] for summary in summaries)
    return with_margin(float(np.mean(returns)), margin, games)


def with_margin(mean: float, margin: float, games: float = np.inf) -> str:
    """A return and its interval, cut to what the default rewards allow."""
    knockout = EnvConfig().win_reward_scaling_coeff
    margin = max(margin, 3 * knockout / games)  # the rule of three, for games that all ended alike
    low, high = max(mean - margin, -knockout), min(mean + margin, knockout)
    return f"{mean:+z.2f} [{low:+z.2f}, {high:+z.2f}]"


def plus_minus(mean: float, error: float | None) -> str:
    return f"{mean:+.2f}" + ("" if error is None else f" ± {error:.2f}")
