"""`footsies leaderboard [SCORES ...]`."""

import dataclasses
from pathlib import Path

import tyro

from footsies_jax._internal import console, files
from footsies_jax.benchmark.score import leaderboard
from footsies_jax.checks import FootsiesError


@dataclasses.dataclass(frozen=True)
class Leaderboard:
    """Write a Markdown page that lists stored scores, the least exploitable first."""

    scores: tyro.conf.Positional[tuple[Path, ...]] = (Path("results/scores"),)
    """Files from `footsies score --json` or `--out`, or folders to search for them."""
    out: Path | None = None
    """The page to write or rewrite; without this, it is printed."""


def main(argv: list[str]) -> None:
    flags = console.parse(Leaderboard, argv, "footsies leaderboard")
    page = leaderboard.page(leaderboard.read(flags.scores))
    if flags.out is None:
        console.out.print(page, end="")
        return
    if flags.out.exists() and not flags.out.read_bytes().startswith(leaderboard.TITLE.encode()):
        raise FootsiesError(f"{flags.out} exists and is not a leaderboard. Choose another --out.")
    files.write_atomically(flags.out, page)
    console.out.print(f"Wrote {flags.out}")
