"""The one game that all methods play, and notes on whatever makes a comparison unfair."""

import hashlib
import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from footsies_jax import agents, checks
from footsies_jax.agents import Policy
from footsies_jax.agents.storage import runs
from footsies_jax.benchmark.comparison.entrants import Player, Seed
from footsies_jax.benchmark.score import protocol
from footsies_jax.benchmark.solver.exact import why_unsolvable
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.evaluation import meeting
from footsies_jax.evaluation.lineups import shape_of

SAME_LENGTH = 1.02  # runs of one length end on different timesteps if their batches differ


def common_env(methods: Mapping[str, list[Seed]], given: Mapping[str, Any]) -> Env:
    """The score's game, with the timing and the actions that the methods were trained with."""
    trained = [(name, seed.game) for name, seeds in methods.items() for seed in seeds]
    return meeting.common_env(trained, given, inherited=protocol.INHERITED)[0]


def load(methods: Mapping[str, list[Seed]], env: Env, trust_code: bool) -> dict[str, list[Player]]:
    """Each method's players. A copy within a method is left out: it would pass for agreement."""
    first: dict[Hashable, tuple[str, Seed]] = {}
    players: dict[str, dict[Hashable, Player]] = {name: {} for name in methods}
    for name, seeds in methods.items():
        for seed in seeds:
            policy = seed.source
            if not (policy is None or isinstance(policy, Policy)):
                policy = agents.load(policy, env, trust_code=trust_code)
            identity = _identity(policy) if policy else _scored_identity(seed, env)
            if copied := players[name].get(identity):
                checks.note(
                    f"{seed.name} is the same policy as {copied.seed.name}, and counts once."
                )
                continue
            other, original = first.setdefault(identity, (name, seed))
            if other != name:
                checks.note(
                    f"{seed.name} of {name} is the same policy as {original.name} of {other}."
                )
            players[name][identity] = Player(seed, policy)
    return {name: list(each.values()) for name, each in players.items()}


def note_doubts(methods: Mapping[str, list[Player]]) -> None:
    lengths = {
        name: {p.seed.timesteps for p in each if p.seed.timesteps} for name, each in methods.items()
    }
    if (known := set().union(*lengths.values())) and max(known) > SAME_LENGTH * min(known):
        checks.note(f"The runs differ in timesteps: {_each(lengths)}.")
    for name, players in methods.items():
        folders = [player.seed.run.resolve() for player in players if player.seed.run]
        if len(set(folders)) < len(folders):
            checks.note(
                f"Some policies of {name} come from one run, so they are not independent seeds, "
                "and its intervals are too narrow."
            )
        configs = list(map(runs.config, set(folders)))
        for warning in {config["warning"] for config in configs if "warning" in config}:
            checks.note(f"A run of {name} has a warning: {warning}")
        if keys := _differences(configs):
            checks.note(f"The runs of {name} are not one method: they differ in {', '.join(keys)}.")
    given = [p.seed.score for each in methods.values() for p in each if p.seed.score]
    if old := {score["protocol"] for score in given} - {protocol.FULL.name, protocol.QUICK.name}:
        checks.note(
            f"Some strengths come from scores by another protocol: {', '.join(sorted(old))}."
        )
    if alone := [name for name, players in methods.items() if len(players) == 1]:
        hint = " If the shell expanded a glob, put it in quotes." * (len(alone) > 2)
        checks.note(
            f"With one seed, there is no interval for {', '.join(alone)}: one run says nothing of "
            f"how far another would differ. Train three or more, with --seeds.{hint}"
        )


def are_solvable(methods: Mapping[str, list[Player]], wants_scores: bool) -> bool:
    """Whether the small game has an exact answer for every seed."""
    for seed, policy in itertools.chain(*methods.values()):
        if reason := why_unsolvable(policy) if policy else "It is only a score.":
            checks.note(f"There are no exact measures, since {seed.name} has none. {reason}")
            return False
    if wants_scores:
        checks.note("The handicaps are exact, so no score is needed.")
    return True


def _identity(policy: Policy) -> Hashable:
    weights = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(policy))
    return shape_of(policy), hashlib.sha256(weights).digest()


def _scored_identity(seed: Seed, env: Env) -> Hashable:
    score = seed.score or {}
    if score["settings"] != env.config.to_dict():
        raise FootsiesError(
            f"{seed.name} is a score in a game with other settings than this comparison's. Give "
            "those settings as flags, or give the policy itself."
        )
    return score.get("fingerprint") or seed.name


def _differences(configs: Iterable[dict[str, Any]]) -> list[str]:
    """The game and the timesteps have notes of their own."""
    rows = [{"algorithm": c.get("algorithm"), **c.get("settings", {})} for c in configs if c]
    keys = {key for row in rows for key in row} - {"game", "total_timesteps", "init_from"}
    return sorted(key for key in keys if len({str(row[key]) for row in rows if key in row}) > 1)


def _each(values: Mapping[str, set[int]]) -> str:
    cells = {name: [f"{v:,}" for v in sorted(found)] for name, found in values.items()}
    return "; ".join(f"{name} {' and '.join(cell)}" for name, cell in cells.items() if cell)
