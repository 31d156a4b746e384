"""`footsies leaderboard [SCORES ...]`."""

import dataclasses
import urllib.parse
from pathlib import Path

import tyro

from footsies_jax._internal import console, files
from footsies_jax.benchmark.score import leaderboard
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation import plots


@dataclasses.dataclass(frozen=True)
class Leaderboard:
    """Write a Markdown page that lists stored scores, the lowest handicap first."""

    scores: tyro.conf.Positional[tuple[Path, ...]] = (Path("results/scores"),)
    """Files from `footsies score --json` or `--out`, or folders to search for them."""
    out: Path | None = None
    """The page to write or rewrite, with its chart beside it; without this, it is printed."""


def main(argv: list[str]) -> None:
    flags = console.parse(Leaderboard, argv, "footsies leaderboard")
    entries = leaderboard.read(flags.scores)
    if flags.out is None:
        console.out.print(leaderboard.page(entries), end="")
        return
    picture = flags.out.with_name(f"{flags.out.stem}-chart.png")
    address = urllib.parse.quote(picture.name)
    old = flags.out.read_bytes() if flags.out.exists() else None
    if old is not None and not old.startswith(leaderboard.TITLE.encode()):
        raise FootsiesError(f"{flags.out} exists and is not a leaderboard. Choose another --out.")
    if picture.exists() and address.encode() not in (old or b""):
        raise FootsiesError(f"{picture} exists and is not this page's. Choose another --out.")
    files.write_atomically(flags.out, leaderboard.page(entries, address))
    if ranked := leaderboard.methods(entries):
        plots.save(leaderboard.chart(ranked), picture)
    console.out.print(f"Wrote {flags.out}")
