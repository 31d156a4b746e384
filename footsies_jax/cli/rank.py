"""`footsies rank A B C ...`."""

import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import jax

from footsies_jax import agents, checks, evaluation
from footsies_jax._internal import console, cpu, files, outputs, progress
from footsies_jax.agents.storage import runs
from footsies_jax.checks import FootsiesError
from footsies_jax.cli.players import Rivals
from footsies_jax.evaluation import plots, tables

VERSION = 1
JSON, CSV, HEAT_MAP = "ranking.json", "ranking.csv", "ranking.png"


@dataclasses.dataclass(frozen=True)
class Rank(Rivals):
    """Play every pair of policies, and rate them in three ways."""

    games: int = 200
    sort: Literal["mean-return", "bradley-terry", "nash-average"] = "mean-return"
    """The measure that orders the table and the heat map."""
    csv: bool = False
    """Print CSV instead of a table."""
    plot: Path | None = None
    """Draw the heat map of every pair's return in this .png, .svg or .pdf file."""
    out: Path | None = None
    """A folder for ranking.json, ranking.csv and the heat map, ranking.png."""


def main(argv: list[str]) -> None:
    flags = console.parse(Rank, argv, "footsies rank")
    _check(flags)
    with outputs.reserved(flags.out, (JSON, CSV, HEAT_MAP)):
        _rank(flags)


def _rank(flags: Rank) -> None:
    meeting, names = flags.meet(), _numbered(flags.names)
    if seeds := _seeds_of_one_method(flags):
        meeting.notes.append(
            f"{seeds[0]} and {seeds[1]} are seeds of one method, and are ranked as two policies. "
            "For intervals over seeds, use `footsies compare`."
        )
        checks.note(meeting.notes[-1])
    named = dict(zip(names, meeting.players, strict=True))
    delays = dict(zip(names, meeting.delays or (), strict=False))
    with progress.bar("playing", math.comb(len(named), 2) * flags.games, "games") as show:
        key = jax.random.key(flags.seed)
        ranking = evaluation.rank(meeting.env, named, key, flags.games, delays=delays, watch=show)
    ranking = ranking.sorted_by(flags.sort.replace("-", "_"))

    report = {
        **files.header("ranking", VERSION),
        "games": flags.games,
        "seed": flags.seed,
        "ranking": ranking.rows(),
        "policies": ranking.names,
        "returns": ranking.returns.tolist(),
        "intervals_over": "games",
        "hardware": cpu.hardware(),
        **meeting.report(),
    }
    table = tables.ranking_table(ranking)
    if delays:
        report["delays"] = in_order = [delays[name] for name in ranking.names]
        table = tables.with_delays(table, ranking.names, in_order)
    if flags.csv:
        console.out.print(tables.ranking_csv(ranking), end="")
    elif flags.json:
        console.out.print(json.dumps(report, indent=2))
    else:
        console.out.print(table)
    if flags.out:
        files.write_json(flags.out / JSON, report)
        files.write_atomically(flags.out / CSV, tables.ranking_csv(ranking))
    for path in filter(None, (flags.plot, flags.out and flags.out / HEAT_MAP)):
        plots.save(plots.heat_map(tables.short_names(ranking.names), ranking.returns), path)


def _check(flags: Rank) -> None:
    flags.check(least_games=2)
    if flags.json and flags.csv:
        raise FootsiesError("Choose --json or --csv. To get both, give a folder with --out.")
    if flags.plot:
        plots.image_format(flags.plot)
        _check_writable(flags.plot)


def _check_writable(path: Path) -> None:
    if path.is_dir():
        raise FootsiesError(f"{path} is a folder. Give the name of a file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise FootsiesError(f"Cannot write {path}: {folder} is not a folder that you can write in.")


def _seeds_of_one_method(flags: Rank) -> tuple[str, str] | None:
    """The first two runs that differ only in their seed."""
    earliest: dict[str, tuple[str, int]] = {}
    for source, name in zip(flags.policies, flags.names, strict=True):
        # Its policy has opened, and that is all that a ranking needs.
        with contextlib.suppress(FootsiesError):
            if source not in agents.names() and (run := runs.folder_of(source)):
                first, seed = earliest.setdefault(runs.method(run), (name, runs.seed(run)))
                if seed != runs.seed(run):
                    return first, name
    return None


def _numbered(names: Sequence[str]) -> list[str]:
    """A name given again becomes "NAME (2)", and so on."""
    unique: list[str] = []
    for name in names:
        candidates = [name, *(f"{name} ({n})" for n in range(2, len(names) + 1))]
        unique.append(next(label for label in candidates if label not in unique))
    return unique
