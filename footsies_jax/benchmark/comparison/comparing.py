"""Measures every seed of some methods, and judges each pair of methods."""

import contextlib
import itertools
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from footsies_jax import agents, checks
from footsies_jax._internal import cpu, files
from footsies_jax._internal.progress import bar
from footsies_jax.agents.storage.runs import read_metrics
from footsies_jax.benchmark.comparison import fairness
from footsies_jax.benchmark.comparison.entrants import Player
from footsies_jax.benchmark.comparison.measurements import Measurements, kept_policies
from footsies_jax.benchmark.comparison.methods import Source, find, names_of, parts_of
from footsies_jax.benchmark.comparison.result import VERSION, Comparison, verdict
from footsies_jax.benchmark.comparison.scores import ScoreFolder
from footsies_jax.benchmark.score import ladder
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.evaluation import seeds
from footsies_jax.evaluation.markdown import RETURNS
from footsies_jax.evaluation.matches import MAX_GAMES, MAX_SEED
from footsies_jax.evaluation.schedule import Schedule

GAMES = 32  # a match costs as much as its longest game, for up to this many
MAX_METHODS = 24
MAX_MATCHES = 1_000_000

Pair = tuple[str, str]


def compare(
    methods: Mapping[str, Source] | Sequence[Source],
    *,
    score: bool = False,
    quick: bool = False,
    scores: files.PathLike | ScoreFolder = "scores",
    games: int = GAMES,
    seed: int = 0,
    trust_code: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Comparison:
    """Tell whether one method is better than another, with 95% intervals over their seeds.

    Args:
        methods: A list of methods, or a mapping from their names. Each is a folder of runs or of
            policy files, a glob, or a list of paths or policies.
        score: Measure each seed's handicap too, which takes minutes for each. In the small
            game, the exact measures are given in any case.
        quick: Use quick scores.
        scores: The folder in which scores and other measurements are kept, and looked for first.
        games: For each pair of seeds, and for each seed against each opponent on the ladder.
        seed: For every game and score.
        trust_code: Run the code that a policy's file carries.
        progress: Show how far it has come, on standard error.
        **settings: Those of `make`, to play under in place of the policies' own.
    """
    checks.integer("games", games, 2, MAX_GAMES)
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    if checks.boolean("quick", quick) > checks.boolean("score", score):
        raise FootsiesError("--quick makes the scores quick, so it needs --score.")
    if isinstance(methods, str | os.PathLike) or len(methods) < 2:
        raise FootsiesError("Name two methods or more, as in: footsies compare runs/mine runs/ppo")
    checks.integer("The number of methods (put a glob in quotes)", len(methods), 2, MAX_METHODS)
    if not isinstance(methods, Mapping):
        methods = dict(zip(names_of(methods), methods, strict=True))

    with _noting() as notes:
        found = {str(name): find(str(name), source) for name, source in methods.items()}
        env = fairness.common_env(found, settings)
        players = fairness.load(found, env, trust_code)
        fairness.note_doubts(players)
        is_exact = env.config.small and fairness.are_solvable(players, score)
        logs = {name: [_log(s.run) for s, _ in each if s.run] for name, each in players.items()}
    everyone = [player for each in players.values() for player in each]
    scored = [player.seed.score for player in everyone]
    folder = scores if isinstance(scores, ScoreFolder) else ScoreFolder(files.as_path(scores))
    if score := score and not is_exact:
        scored = list(folder.scores(everyone, env, quick, seed, progress))
    with jax.default_matmul_precision("highest"):  # as in the score
        hardware, measurements = cpu.hardware(), Measurements(folder.path, env, games, seed)
        measured = _measure(measurements, everyone, env, is_exact, trust_code, progress)
        strengths, returns = _play(env, players, scored, games, seed, progress)

    limit = env.config.win_reward_scaling_coeff + 3 * env.config.guard_break_reward
    scales = {"strength": (-limit, limit)} | ({"exploitability": RETURNS} if is_exact else {})
    scales |= {"handicap": (0.0, 1.0)} if score or is_exact else {}
    for row, strength, stored in zip(measured, strengths, scored, strict=True):
        row |= {"strength": strength} | (
            {"handicap": stored["handicap"]} if score and stored else {}
        )
    rows = iter(measured)
    runs = {name: list(itertools.islice(rows, len(each))) for name, each in players.items()}
    result = Comparison(
        files.header("comparison", VERSION),
        **_judge(runs, returns, scales),
        notes=notes,
        protocols=sorted({stored["protocol"] for stored in scored if stored}),
        games=games,
        seed=seed,
        settings=env.config.to_dict(),
        hardware=hardware,
    )
    parts = itertools.chain(*map(parts_of, methods.values()))
    result.logs, result.paths = logs, [p for p in parts if isinstance(p, str | os.PathLike)]
    return result


def _measure(
    measurements: Measurements,
    players: Sequence[Player],
    env: Env,
    is_exact: bool,
    trust_code: bool,
    progress: bool,
) -> list[dict[str, Any]]:
    """A row for each player, with any exact measures, and a curve if its run kept policies."""
    name = "exploitability" if is_exact else "strength"
    curves = [kept_policies(player.seed) for player in players]
    total, counter = sum(map(len, curves)) + is_exact * len(players), itertools.count(1)
    found: list[dict[str, Any]] = [{"name": s.name, "timesteps": s.timesteps} for s, _ in players]
    with bar("measuring", total, "policies", shown=progress and total > 0) as show:
        for (_, policy), kept, row in zip(players, curves, found, strict=True):
            if policy and is_exact:
                row |= measurements.exact(policy)
                show(next(counter))
            for timesteps, source in kept.items():
                value = getattr(measurements, name)(agents.load(source, env, trust_code=trust_code))
                row.setdefault("curve", []).append({"timesteps": timesteps, name: value})
                show(next(counter))
    return found


def _log(run: Path) -> list[dict[str, Any]]:
    try:
        return read_metrics(run)
    except FootsiesError as error:  # as when a user's own loop wrote it
        checks.note(f"{run} has no curve. {error}")
        return []


def _play(
    env: Env,
    methods: Mapping[str, list[Player]],
    scores: Sequence[dict[str, Any] | None],
    games: int,
    seed: int,
    progress: bool,
) -> tuple[list[float], dict[Pair, np.ndarray]]:
    """Each seed's strength, and returns [seeds, seeds] for each pair of methods that has weights.

    One schedule holds both kinds of match, so that they share a compilation.
    """
    policies = [player.policy for each in methods.values() for player in each]
    numbers = itertools.count()
    places = {name: [next(numbers) for _ in each] for name, each in methods.items()}
    playable = [name for name in methods if all(player.policy for player in methods[name])]
    opponents = list(ladder.load(env).values())
    on_ladder = range(len(policies), len(policies) + len(opponents))
    blocks: dict[Any, tuple[Sequence[int], Sequence[int]]] = {
        **{place: ([place], on_ladder) for place, stored in enumerate(scores) if not stored},
        **{(a, b): (places[a], places[b]) for a, b in itertools.combinations(playable, 2)},
    }
    count = sum(len(rows) * len(columns) for rows, columns in blocks.values())
    checks.integer("The number of matches", count, 0, MAX_MATCHES)
    pairs = [pair for block in blocks.values() for pair in itertools.product(*block)]
    players = [policy or opponents[0] for policy in policies] + opponents  # a gap is never seated

    keys = jax.random.split(jax.random.key(seed), count)
    tables: dict[Any, np.ndarray] = {}
    with bar("playing", count * games, "games", shown=progress) as show:
        matches = iter(Schedule(env, players, pairs, keys, games, show))
        for name, (rows, columns) in blocks.items():
            means = [[next(matches).returns.mean(dtype=float) for _ in columns] for _ in rows]
            tables[name] = np.array(means)
    strengths = [s["strength"] if s else float(tables.pop(n).mean()) for n, s in enumerate(scores)]
    return strengths, tables


def _judge(
    runs: Mapping[str, list[dict[str, Any]]],
    returns: Mapping[Pair, np.ndarray],
    scales: Mapping[str, seeds.Scale],
) -> dict[str, Any]:
    """The `methods` and `pairs` of the JSON."""
    values = {(name, m): np.array([run[m] for run in runs[name]]) for name in runs for m in scales}
    methods = [
        {"name": name, "seeds": len(each)}
        | {m: seeds.estimate(values[name, m], scale)._asdict() for m, scale in scales.items()}
        | {"runs": each}
        for name, each in runs.items()
    ]

    contrasts = {}
    for a, b in itertools.combinations(runs, 2):
        if (a, b) in returns:
            contrasts[a, b, "head_to_head"] = seeds.head_to_head(returns[a, b], scales["strength"])
        for measure, scale in scales.items():
            sign = 1 if measure == "strength" else -1  # a lead is always to the first's credit
            own, other = sign * values[a, measure], sign * values[b, measure]
            contrasts[a, b, measure] = seeds.difference(own, other, scale)
    pairs: dict[Pair, dict[str, Any]] = {}
    for (a, b, measure), found in seeds.corrected(contrasts).items():
        pairs.setdefault((a, b), {"a": a, "b": b})[measure] = {
            **found.lead._asdict(),
            "chance": found.chance._asdict(),
            "p_value": found.p_value,
            "better": (a if found.lead.mean > 0 else b) if found.is_clear else None,
        }
    for names, pair in pairs.items():
        pair["verdict"] = verdict(pair, fewest=min(len(runs[name]) for name in names))
        pair["returns"] = returns[names].tolist() if names in returns else None
    return {"methods": methods, "pairs": list(pairs.values())}


@contextlib.contextmanager
def _noting() -> Iterator[list[str]]:
    """Keep the notes that are given inside, and pass them on."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", checks.Note)
            yield notes
    finally:
        for each in {str(each.message): each for each in caught}.values():
            warnings.warn(each.message, stacklevel=4)
            notes += [str(each.message)] * issubclass(each.category, checks.Note)
