"""`footsies evaluate A B [C ...]`."""

import dataclasses
import itertools
import json
from pathlib import Path
from typing import Any

import jax

from footsies_jax import agents, checks
from footsies_jax._internal import console, outputs, progress
from footsies_jax.checks import FootsiesError
from footsies_jax.cli.players import Players
from footsies_jax.env import Env
from footsies_jax.evaluation import tables
from footsies_jax.evaluation.matches import play
from footsies_jax.evaluation.recording import from_match
from footsies_jax.evaluation.schedule import Schedule

MAX_REPLAYS = 1000


@dataclasses.dataclass(frozen=True)
class Evaluate(Players):
    """Play two policies against each other, or several in a head-to-head matrix."""

    save_replays: Path | None = None
    """A folder for replays of the first games between two policies."""
    replays: int = 10
    """How many games to save."""


def main(argv: list[str]) -> None:
    flags = console.parse(Evaluate, argv, "footsies evaluate")
    flags.check(least_games=1)
    checks.integer("replays", flags.replays, 1, MAX_REPLAYS)
    if flags.save_replays and len(flags.policies) > 2:
        raise FootsiesError("--save-replays needs exactly two policies.")

    env, players, notes = flags.load()
    report, table = (_match if len(players) == 2 else _matrix)(flags, env, players)
    report |= {"settings": dataclasses.asdict(env.config.game), "notes": notes}
    console.out.print(json.dumps(report, indent=2) if flags.json else table)


def _match(flags: Evaluate, env: Env, players: list[agents.Policy]) -> tuple[dict[str, Any], Any]:
    (a, b), (a_name, b_name) = players, flags.policies
    folder, saved = flags.save_replays, min(flags.replays, flags.games)
    paths = [folder / f"game-{n}.json" for n in range(saved)] if folder else []
    with outputs.reserved(folder, [path.name for path in paths], "--save-replays"):
        with progress.bar("playing", flags.games, "games") as show:
            key = jax.random.key(flags.seed)
            match = play(env, a, b, key, flags.games, record=len(paths), watch=show)
        for game, path in enumerate(paths):
            from_match(env, match, game, (a, b), (a_name, b_name)).save(path)
    report = tables.match_report(a_name, b_name, match)
    return report, tables.match_table(report)


def _matrix(flags: Evaluate, env: Env, players: list[agents.Policy]) -> tuple[dict[str, Any], Any]:
    """Each pair meets once; the game is zero-sum, so the mirrored cell is the negative."""
    means: list[list[float | None]] = [[None] * len(players) for _ in players]
    errors: list[list[float | None]] = [[None] * len(players) for _ in players]
    pairs = list(itertools.combinations(range(len(players)), 2))
    keys = jax.random.split(jax.random.key(flags.seed), len(pairs))
    with progress.bar("playing", len(pairs) * flags.games, "games") as show:
        played = zip(pairs, Schedule(env, players, pairs, keys, flags.games, show), strict=True)
        names = flags.policies
        matches = [tables.match_report(names[i], names[j], match) for (i, j), match in played]
    for (i, j), report in zip(pairs, matches, strict=True):
        means[i][j], means[j][i] = report["mean_return"], 0 - report["mean_return"]
        errors[i][j] = errors[j][i] = report["return_sem"]
    matrix = {
        "policies": flags.policies,
        "mean_return": means,
        "return_sem": errors,
        "matches": matches,
    }
    return matrix, tables.Matrix(flags.policies, means, errors)
