"""Results as JSON-ready reports and as tables for the terminal or a page."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from footsies_jax.evaluation.matches import Match
from footsies_jax.evaluation.statistics import rate_interval, summarize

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
        Text(f"mean return {plus_minus(report['mean_return'], report['return_sem'])} (s.e.)"),
        Text(f"mean length {report['episode_length']:.0f} steps"),
    )


def matrix_table(names: Sequence[str], means: Sequence[Any], errors: Sequence[Any]) -> Group:
    """Columns go by number, so that long paths do not crowd the figures out."""
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("", overflow="fold")
    for number in range(1, len(names) + 1):
        table.add_column(str(number), justify="right", overflow="fold")
    for row, name in enumerate(names):
        cells = [
            "" if m is None else plus_minus(m, e)
            for m, e in zip(means[row], errors[row], strict=True)
        ]
        table.add_row(Text(f"{row + 1} {name}"), *cells)
    return Group(Text("Mean return of the row against the column, with its standard error"), table)


def markdown_table(headings: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) if rows else "Not run."


def plus_minus(mean: float, error: float | None) -> str:
    return f"{mean:+.2f}" + ("" if error is None else f" ± {error:.2f}")
