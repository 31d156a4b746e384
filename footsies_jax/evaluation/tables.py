"""Matches and rankings as tables that fit the terminal, and never break a number."""

import csv
import dataclasses
import io
import itertools
import math
import os
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console, ConsoleOptions, Group, RenderResult
from rich.table import Table
from rich.text import Text

from footsies_jax.evaluation.matches import Match
from footsies_jax.evaluation.ranking import Ranking
from footsies_jax.evaluation.statistics import rate_interval, summarize

OUTCOMES = ("wins", "losses", "draws", "timeouts")
_COLUMNS_WITH_NAMES = 10  # names stand in the rows if they leave room for this many columns
# Never above 0, so its interval is too lopsided for a ±.
_NASH_CELL = "{nash_average:z.1f} [{nash_average_low:z.1f}, {nash_average_high:z.1f}]"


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


def with_delays(table: Any, names: Sequence[str], delays: Sequence[int]) -> Group:
    each = (f"{name} {delay}" for name, delay in zip(short_names(names), delays, strict=True))
    return Group(table, Text(f"\nAction delays in frames: {', '.join(each)}"))


def plus_minus(mean: float, error: float | None) -> str:
    return f"{mean:+.2f}" + ("" if error is None else f" ± {error:.2f}")


@dataclasses.dataclass(frozen=True)
class Matrix:
    """Head-to-head returns. A narrow terminal gets less detail, and then blocks of columns."""

    names: Sequence[str]
    means: Sequence[Sequence[float | None]]
    errors: Sequence[Sequence[float | None]]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        n, room = len(self.names), options.max_width
        numbers = [f"{row + 1:>{len(str(n))}}" for row in range(n)]
        labels = [
            Text(f"{number} {name}")
            for number, name in zip(numbers, short_names(self.names), strict=True)
        ]
        label_width = max(label.cell_len for label in labels)
        title, cells = self._in_full()
        if label_width + n * _width(cells) > room:
            title, cells = self._in_brief()
        yield Text(title)
        if label_width + min(n, _COLUMNS_WITH_NAMES) * _width(cells) > room:
            yield Group("", *labels)
            labels, label_width = [Text(number) for number in numbers], len(numbers[0])

        width = _width(cells)
        blocks = math.ceil(n / max((room - label_width) // width, 1))
        size = math.ceil(n / blocks)
        for start in range(0, n, size):
            block = slice(start, start + size)
            yield ""
            yield Text(" " * label_width + _joined(numbers[block], width), style="bold")
            for label, row in zip(labels, cells, strict=True):
                gap = " " * (label_width - label.cell_len)
                yield label + gap + _joined(row[block], width)

    def _in_full(self) -> tuple[str, list[list[str]]]:
        cells = [
            [" ." if m is None else f" {plus_minus(m, e)}" for m, e in zip(*rows, strict=True)]
            for rows in zip(self.means, self.errors, strict=True)
        ]
        return "Mean return of the row against the column, with its standard error", cells

    def _in_brief(self) -> tuple[str, list[list[str]]]:
        largest = max(abs(mean or 0) for row in self.means for mean in row)
        form = "+z.1f" if largest >= 2 else "+z.2f"
        cells = [["." if mean is None else f"{mean:{form}}" for mean in row] for row in self.means]
        title = "Mean return of the row against the column"
        if errors := [error for row in self.errors for error in row if error is not None]:
            title += f"\nThe largest standard error is {max(errors):.2f}; --json has them all."
        return title, cells


def _width(cells: list[list[str]]) -> int:
    return 1 + max(len(cell) for row in cells for cell in row)


def _joined(cells: Sequence[str], width: int) -> str:
    return "".join(cell.rjust(width) for cell in cells)


def ranking_table(ranking: Ranking) -> Group:
    rows = ranking.rows()
    columns = {
        "mean return": _with_margins(rows, "mean_return", decimals=2),
        "Bradley-Terry": _with_margins(rows, "bradley_terry", decimals=0),
        "Nash average": [_NASH_CELL.format(**row) for row in rows],
        "weight": [f"{row['nash_weight']:.0%}" if row["nash_weight"] else "" for row in rows],
    }
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("", justify="right", no_wrap=True)
    table.add_column("policy", overflow="fold", no_wrap=False)
    for heading in columns:
        table.add_column(heading, justify="right", no_wrap=True)
    for row, name, *cells in zip(rows, short_names(ranking.names), *columns.values(), strict=True):
        table.add_row(str(row["rank"]), Text(name), *cells)
    return Group(
        Text(f"{len(rows)} policies, {ranking.games:,} games for each pair\n"),
        table,
        Text(
            "\nIntervals are 95%, over games, so they do not show how training seeds differ.\n"
            "± is the longer side. Bradley-Terry is in Elo points. Nash average is the\n"
            "return against the mixture with these weights."
        ),
    )


def _with_margins(rows: list[dict[str, Any]], measure: str, decimals: int) -> list[str]:
    def margin(row: dict[str, Any]) -> str:
        longer = max(row[measure] - row[f"{measure}_low"], row[f"{measure}_high"] - row[measure])
        return f"{longer:.{decimals}f}"

    width = max(len(margin(row)) for row in rows)
    return [f"{row[measure]:+z.{decimals}f} ± {margin(row):>{width}}" for row in rows]


def ranking_csv(ranking: Ranking) -> str:
    rows, text = ranking.rows(), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        name = _printable(row["policy"])
        is_formula = name.lstrip().startswith(("=", "+", "-", "@"))  # to a spreadsheet
        writer.writerow(row | {"policy": f"'{name}" if is_formula else name})
    return text.getvalue()


def short_names(names: Sequence[str]) -> list[str]:
    """Paths without the folders that all share or the usual file name, if they still differ."""
    names = [_printable(name) for name in names]
    paths = [name.replace(os.sep, "/").removesuffix("/policy.safetensors") for name in names]
    paths = [path.rstrip("/") for path in paths]
    folders = [path.split("/")[:-1] for path in set(paths) if "/" in path]
    levels = itertools.takewhile(lambda level: len(set(level)) == 1, zip(*folders, strict=False))
    shared = "/".join(level[0] for level in levels) if len(folders) > 1 else ""
    # A mark stands for the folders, so that no run passes for the shipped agent of its name.
    if len(shared) > 8:
        paths = [path.replace(f"{shared}/", ".../", 1) for path in paths]
    return paths if len(set(paths)) == len(set(names)) else names


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)
