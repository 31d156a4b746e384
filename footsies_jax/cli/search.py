"""`footsies search ALGORITHM --vary SETTING VALUE VALUE ...`."""

import contextlib
import dataclasses
import itertools
import math
import shlex
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import tyro

from footsies_jax import agents, checks, evaluation
from footsies_jax._internal import console, files, outputs
from footsies_jax.agents.storage.code.folders import folder_at
from footsies_jax.benchmark.comparison.entrants import Player, Seed
from footsies_jax.benchmark.comparison.measurements import Measurements
from footsies_jax.benchmark.comparison.scores import ScoreFolder
from footsies_jax.benchmark.score.protocol import standard_env
from footsies_jax.benchmark.solver.exact import why_unsolvable
from footsies_jax.checks import DivergedError, FootsiesError
from footsies_jax.cli.provenance import training_of
from footsies_jax.cli.train import ALGORITHMS, load_algorithm
from footsies_jax.evaluation.markdown import markdown_table
from footsies_jax.training import Algorithm, RunOptions
from footsies_jax.training.runs.command import EarlyFlags
from footsies_jax.training.runs.runner import run_exactly

PROG = "footsies search"
USAGE = f"{PROG} ALGORITHM --vary SETTING VALUE VALUE ... [--help]"
SHORTER = 8  # so eight short runs train for as long as one full run
MAX_RUNS = 1024
MIRROR_GAMES = 100
MOST_TIMEOUTS = 0.1  # in a run's games against itself; with more, it stalls
TABLE = "search.md"
_FORMS = {"handicap": ".1%", "strength": "+.2f", "exploitability": "+.2f"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Search:
    """Train a short run for each combination of settings, and choose the least exploitable."""

    vary: tyro.conf.UseAppendAction[list[list[str]]]
    """A setting and the values to try, as in --vary gamma 0.98 0.995. Repeat it for each."""
    preset: str | None = None
    """The defaults, cut to an eighth of their timesteps: benchmark, or else the script's first."""
    out: Path | None = None
    """The folder for the runs, their scores and the table; searches/ALGORITHM by default."""
    seed: int = 100
    """The seed of every run. It is not 0, so that the final runs do not share a trial's luck."""


class Trial(NamedTuple):
    values: dict[str, str]  # of the varied settings, by their flags
    figures: dict[str, float]  # the first is the one by which the lowest is chosen
    timeouts: float  # against itself

    @property
    def stalls(self) -> bool:
        return self.timeouts > MOST_TIMEOUTS


def main(argv: list[str]) -> None:
    if argv[:1] in (["-h"], ["--help"]):
        argv = ["ppo", "--help"]
    if not argv or argv[0].startswith("-"):
        raise FootsiesError(f"Name an algorithm, or a script such as mine.py, first: {USAGE}")
    console.start_jax()  # before a user's code can compute
    source, *rest = argv
    with _opened(source) as algorithm:
        flags = _parse(algorithm, rest, f"{PROG} {source}")
        grid = _grid(flags.config, flags.vary)
        out = flags.out or Path("searches", algorithm.name)
        with outputs.reserved(out, ()):
            outputs.check_replaceable(out, [TABLE], PROG)
            trials, failed = [], []
            for number, (values, config) in enumerate(grid, 1):
                console.err.print(f"Run {number} of {len(grid)}: {shlex.join(_as_flags(values))}")
                options = RunOptions(out=out / _folder_name(values), seed=flags.seed, resume=True)
                try:
                    run_exactly(algorithm, config, options, flags.preset)
                    run = options.folder(algorithm.name)
                    trials.append(Trial(values, *_measure(run, config, source in ALGORITHMS)))
                except DivergedError as error:
                    console.err.print(f"Run {number} failed. {error}")
                    failed.append(values)
            console.out.print(text := report(trials, failed))
            with outputs.replacing(out, [TABLE], PROG):
                files.write_atomically(out / TABLE, f"{text}\n")
    if not trials:
        raise FootsiesError("Every run diverged. Try a lower --learning-rate.")


def report(trials: list[Trial], failed: Sequence[dict[str, str]] = ()) -> str:
    """A table in Markdown, with the best run first and those that diverged last, and the choice."""
    trials = sorted(trials, key=lambda trial: (trial.stalls, next(iter(trial.figures.values()))))
    names = [*(trials[0].figures if trials else ["handicap"]), "timeouts v itself"]
    rows = [
        [*values.values(), *(format(v, _FORMS[k]) for k, v in figures.items()), f"{timeouts:.0%}"]
        for values, figures, timeouts in trials
    ] + [[*values.values(), "failed: diverged", *[""] * len(names[1:])] for values in failed]
    varied = trials[0].values if trials else failed[0]
    table = markdown_table([*varied, *names], rows)
    if not trials:
        return table
    if trials[0].stalls:
        return f"{table}\n\nEvery run stalls. Try more entropy, or a lower --gamma."
    return f"{table}\n\nThe best run that fights has {shlex.join(_as_flags(varied))}"


@contextlib.contextmanager
def _opened(source: str) -> Iterator[Algorithm]:
    if not source.endswith(".py"):
        checks.known_keys([source], ALGORITHMS, "algorithm")
        yield load_algorithm(source)
        return
    script = files.as_path(source).resolve()
    with (folder := folder_at(script.parent)).entered():
        algorithm = getattr(folder.run(script), "ALGORITHM", None)
        if not isinstance(algorithm, Algorithm):
            raise FootsiesError(f"{source} must define ALGORITHM = training.Algorithm(...).")
        yield algorithm


def _parse(algorithm: Algorithm, argv: list[str], prog: str) -> Any:
    """The fields of `Search`, and the `config` that every run starts from."""
    presets = algorithm.presets
    early = EarlyFlags.parse(argv, prog)
    preset = early.preset or ("benchmark" if "benchmark" in presets else next(iter(presets)))
    checks.known_keys([preset], presets, "preset")
    full = presets[preset]
    short = dataclasses.replace(full, total_timesteps=full.total_timesteps // SHORTER)
    flags = _flags(Search, config=(type(short), short))
    parsed = console.parse(flags, argv, prog, description=Search.__doc__)
    return dataclasses.replace(parsed, preset=preset)


def _flags(*bases: type, **fields: tuple[Any, Any]) -> Any:
    """A dataclass with these further fields, each given as its type and its default."""
    specs = [(name, *spec) for name, spec in fields.items()]
    return dataclasses.make_dataclass("Flags", specs, bases=bases, frozen=True, kw_only=True)


def _grid(config: Any, vary: list[list[str]]) -> list[tuple[dict[str, str], Any]]:
    """Each combination of values, with its settings, which are checked before any run begins."""
    if not vary or min(map(len, vary)) < 2:
        raise FootsiesError("Give a setting and its values, as in --vary gamma 0.98 0.995")
    axes = {name.replace("_", "-"): values for name, *values in vary}
    if len(axes) < len(vary):
        raise FootsiesError("A setting is varied twice. Give all its values after one --vary.")
    fields = [field.name.replace("_", "-") for field in dataclasses.fields(config)]
    checks.known_keys(axes, [name for name in fields if name != "game"], "setting")
    checks.integer("The number of runs", math.prod(map(len, axes.values())), 1, MAX_RUNS)

    flags, grid = _flags(config=(tyro.conf.FlagConversionOff[type(config)], config)), []  # type: ignore[misc]
    for combination in itertools.product(*axes.values()):
        typed = [f"--{name}={value}" for name, value in zip(axes, combination, strict=True)]
        varied = console.parse(flags, typed, PROG).config
        # As they were read, so that 3e-3 and 0.003 are one run.
        values = {name: str(getattr(varied, name.replace("-", "_"))) for name in axes}
        if (values, varied) not in grid:
            grid.append((values, varied))
    return grid


def _as_flags(values: dict[str, str]) -> Iterator[str]:
    for name, value in values.items():
        yield {"True": f"--{name}", "False": f"--no-{name}"}.get(value, f"--{name}={value}")


def _folder_name(values: dict[str, str]) -> str:
    return urllib.parse.urlencode(sorted(values.items())).replace("&", ",")


def _measure(run: Path, config: Any, is_packaged: bool) -> tuple[dict[str, float], float]:
    env = standard_env(config.game)
    policy = agents.load(run, env, trust_code=not is_packaged)  # the user's script just wrote it
    mirror = evaluation.play(env, policy, policy, jax.random.key(0), MIRROR_GAMES)
    timeouts = evaluation.summarize(mirror)["timeouts"] / MIRROR_GAMES
    scores = run.parent / "scores"
    if env.config.small and not why_unsolvable(policy):
        return {"exploitability": Measurements(scores, env).exploitability(policy)}, timeouts
    players = [Player(Seed(str(run), run, config.game), policy)]
    (score,) = ScoreFolder(scores, training_of).scores(
        players, env, quick=True, seed=0, progress=True
    )
    return {name: score[name] for name in ("handicap", "strength")}, timeouts
