"""`footsies evaluate A B [C ...]`."""

import dataclasses
import itertools
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from footsies_jax import checks
from footsies_jax._internal import console, outputs, progress
from footsies_jax.checks import FootsiesError
from footsies_jax.cli.players import Meeting, Rivals
from footsies_jax.evaluation import tables
from footsies_jax.evaluation.matches import play
from footsies_jax.evaluation.recording import of_game
from footsies_jax.evaluation.schedule import Schedule

MAX_REPLAYS = 1000


@dataclasses.dataclass(frozen=True)
class Evaluate(Rivals):
    """Play two policies against each other, or several in a head-to-head matrix."""

    save_replays: Path | None = None
    """A folder for replays of the first games between two policies."""
    replays: int = 10
    """How many games to save."""


def main(argv: list[str]) -> None:
    flags = console.parse(Evaluate, argv, "footsies evaluate")
    flags.check(least_games=1)
    checks.integer("replays", flags.replays, 1, MAX_REPLAYS)
    if flags.replays != Evaluate.replays and not flags.save_replays:
        raise FootsiesError("--replays needs --save-replays, to say where they go.")
    if flags.save_replays and len(flags.policies) > 2:
        raise FootsiesError("--save-replays needs exactly two policies.")

    meeting = flags.meet()
    if flags.save_replays and meeting.delays:
        raise FootsiesError("A replay has one action delay, so --save-replays needs equal delays.")
    report, table = (_match if len(flags.policies) == 2 else _matrix)(flags, meeting)
    report |= meeting.report()
    if meeting.delays:
        report["delays"] = meeting.delays
        table = tables.with_delays(table, flags.names, meeting.delays)
    console.out.print(json.dumps(report, indent=2) if flags.json else table)


def _match(flags: Evaluate, meeting: Meeting) -> tuple[dict[str, Any], Any]:
    (env, (a, b), _, delays), (a_name, b_name) = meeting, flags.names
    folder, saved = flags.save_replays, min(flags.replays, flags.games)
    paths = [folder / f"game-{n}.json" for n in range(saved)] if folder else []
    with outputs.reserved(folder, [path.name for path in paths], "--save-replays"):
        with progress.bar("playing", flags.games, "games") as show:
            key = jax.random.key(flags.seed)
            match = play(env, a, b, key, flags.games, delays=delays, record=len(paths), watch=show)
        for game, path in enumerate(paths):
            actions = np.asarray(match.actions[game])[: match.length[game]]
            of_game(env, actions, game, (a, b), flags.names, key).save(path)
    report = tables.match_report(a_name, b_name, match)
    return report, tables.match_table(report)


def _matrix(flags: Evaluate, meeting: Meeting) -> tuple[dict[str, Any], Any]:
    """Each pair meets once; the game is zero-sum, so the mirrored cell is the negative."""
    env, players, _, delays = meeting
    means: list[list[float | None]] = [[None] * len(players) for _ in players]
    errors: list[list[float | None]] = [[None] * len(players) for _ in players]
    pairs = list(itertools.combinations(range(len(players)), 2))
    keys = jax.random.split(jax.random.key(flags.seed), len(pairs))
    with progress.bar("playing", len(pairs) * flags.games, "games") as show:
        schedule = Schedule(env, players, pairs, keys, flags.games, show, delays)
        played, names = zip(pairs, schedule, strict=True), flags.names
        matches = [tables.match_report(names[i], names[j], match) for (i, j), match in played]
    for (i, j), report in zip(pairs, matches, strict=True):
        means[i][j], means[j][i] = report["mean_return"], 0 - report["mean_return"]
        errors[i][j] = errors[j][i] = report["return_sem"]
    matrix = {
        "policies": names,
        "mean_return": means,
        "return_sem": errors,
        "matches": matches,
    }
    return matrix, tables.Matrix(names, means, errors)
