"""`footsies rank A B C ...`."""

import dataclasses
import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import jax

from footsies_jax import evaluation
from footsies_jax._internal import console, cpu, files, outputs, progress
from footsies_jax.checks import FootsiesError
from footsies_jax.cli.players import Players
from footsies_jax.evaluation import plots, tables

VERSION = 1
JSON, CSV, HEAT_MAP = "ranking.json", "ranking.csv", "ranking.png"


@dataclasses.dataclass(frozen=True)
class Rank(Players):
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
    env, players, notes = flags.load()
    named = dict(zip(_numbered(flags.policies), players, strict=True))
    with progress.bar("playing", math.comb(len(named), 2) * flags.games, "games") as show:
        ranking = evaluation.rank(env, named, jax.random.key(flags.seed), flags.games, watch=show)
    ranking = ranking.sorted_by(flags.sort.replace("-", "_"))

    report = {
        **files.header("ranking", VERSION),
        "games": flags.games,
        "seed": flags.seed,
        "ranking": ranking.rows(),
        "policies": ranking.names,
        "returns": ranking.returns.tolist(),
        "settings": dataclasses.asdict(env.config.game),
        "hardware": cpu.hardware(),
        "notes": notes,
    }
    if flags.csv:
        console.out.print(tables.ranking_csv(ranking), end="")
    elif flags.json:
        console.out.print(json.dumps(report, indent=2))
    else:
        console.out.print(tables.ranking_table(ranking))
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


def _numbered(names: Sequence[str]) -> list[str]:
    """A name given again becomes "NAME (2)", and so on."""
    unique: list[str] = []
    for name in names:
        candidates = [name, *(f"{name} ({n})" for n in range(2, len(names) + 1))]
        unique.append(next(label for label in candidates if label not in unique))
    return unique
