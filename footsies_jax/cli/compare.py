"""`footsies compare A B ...`."""

import dataclasses
import json
import os
from pathlib import Path

import tyro

import footsies_jax as fj
from footsies_jax._internal import console, files, outputs
from footsies_jax.benchmark.comparison.comparing import GAMES
from footsies_jax.benchmark.comparison.methods import names_of
from footsies_jax.benchmark.comparison.result import FILES
from footsies_jax.benchmark.comparison.scores import ScoreFolder
from footsies_jax.checks import FootsiesError
from footsies_jax.cli.players import Overrides
from footsies_jax.cli.provenance import training_of


@dataclasses.dataclass(frozen=True)
class Compare:
    """Tell whether one method is better than another, with intervals over their seeds."""

    methods: tyro.conf.Positional[tuple[str, ...]]
    """For each method: a folder of runs or of policy files, or a glob in quotes."""
    names: tuple[str, ...] = ()
    """What to call the methods, instead of their folders' names."""
    score: bool = False
    """Measure each seed's handicap too, which takes minutes for each."""
    quick: bool = False
    """With --score, use quick scores."""
    scores: Path = Path("scores")
    """The folder in which scores are kept, and looked for first."""
    games: int = GAMES
    """Games for each pair of seeds, and for each seed against each opponent on the ladder."""
    seed: int = 0
    """The seed for every game and score."""
    json: bool = False
    """Print JSON instead of the tables."""
    out: Path | None = None
    """A folder for the figure (PDF and PNG), the tables (CSV and LaTeX) and the JSON."""
    quiet: bool = False
    """Show no progress."""
    trust_code: bool = False
    """Run the code that a policy saved by release 0.2.0 or earlier may carry."""
    settings: Overrides = dataclasses.field(default_factory=Overrides)


def main(argv: list[str]) -> None:
    flags = console.parse(Compare, argv, "footsies compare")
    names = list(flags.names) or names_of(flags.methods)
    if not len(set(names)) == len(names) == len(flags.methods):
        raise FootsiesError(f"--names needs {len(flags.methods)} different names, one a method.")
    console.start_jax()  # before a user's code can compute
    purpose = repr([os.path.relpath(files.as_path(each), flags.out) for each in flags.methods])
    with outputs.reserved(flags.out, ()):
        if flags.out:
            outputs.check_replaceable(flags.out, FILES, purpose)
        comparison = fj.benchmark.compare(
            dict(zip(names, flags.methods, strict=True)),
            score=flags.score,
            quick=flags.quick,
            scores=ScoreFolder(flags.scores, training_of),
            games=flags.games,
            seed=flags.seed,
            trust_code=flags.trust_code,
            progress=not flags.quiet,
            **flags.settings.given(),
        )
        if flags.json:
            console.out.print(json.dumps(comparison.shareable(), indent=2))
        else:
            console.out.print(comparison, soft_wrap=False)
        if flags.out:
            with outputs.replacing(flags.out, FILES, purpose):
                comparison.save(flags.out)
            console.err.print(f"Wrote {', '.join(FILES)} in {flags.out}")
