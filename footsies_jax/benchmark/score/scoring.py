"""The score of a policy: how far attackers can exploit it, how strong it is, and how it plays."""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from footsies_jax import __version__, agents, checks
from footsies_jax._internal import cpu, files
from footsies_jax._internal.progress import bar
from footsies_jax.agents import Policy, validation
from footsies_jax.agents.mixture import without_unused_members
from footsies_jax.agents.policy import settings_of
from footsies_jax.agents.storage import saving
from footsies_jax.benchmark.score import ladder, protocol
from footsies_jax.benchmark.score.card import card
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, check_bare, env_for
from footsies_jax.evaluation.matches import MAX_SEED, note_other_game


class Score(dict[str, Any]):
    """What `footsies score --json` prints. `str` gives the card."""

    attacker: Policy  # the one whose return is the exploitability
    slipping_attacker: Policy  # the one that wins half of its games at the handicap

    @property
    def handicap(self) -> float:
        """The largest chance of a slip at which an attacker still won half of its games."""
        return self["handicap"]

    @property
    def exploitability(self) -> float:
        """The best attacker's mean return, which is a lower bound on what can be taken."""
        return self["exploitability"]

    @property
    def strength(self) -> float:
        """The policy's mean return against the protocol's fixed opponents."""
        return self["strength"]

    def __str__(self) -> str:
        return card(self)


def score(
    policy: Policy | files.PathLike,
    env: Env | None = None,
    *,
    quick: bool = False,
    seed: int = 0,
    progress: bool = False,
    checkpoint: files.PathLike | None = None,
) -> Score:
    """Train attackers against `policy` and play it against fixed opponents. This takes minutes.

    Args:
        policy: A policy, or whatever `agents.load` opens.
        env: Where to play. By default the standard game, with the policy's own timing and actions.
        quick: Try the same starts for fewer rounds, which gives a looser lower bound.
        seed: For the attackers' training and for every game.
        progress: Show how far it has come, on standard error.
        checkpoint: A file that keeps each finished round. If it exists, the score goes on from it.
    """
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    plan = protocol.QUICK if checks.boolean("quick", quick) else protocol.FULL
    if env is not None:
        check_bare(env, "A score", " It is measured without wrappers, so that scores compare.")
    victim = policy if isinstance(policy, Policy) else agents.load(policy, env)
    env = env_for(env.config) if env else protocol.standard_env(settings_of(victim))
    validation.check_fits(victim, env)
    note_other_game(env, [victim])
    validation.check_parts(victim, "this policy")
    validation.check_plays(victim, env)
    fingerprint = saving.fingerprint(victim)
    path = None if checkpoint is None else files.as_path(checkpoint)
    if path and not fingerprint:
        reason = "There is no telling whether a policy that cannot be saved has changed"
        if path.exists():
            raise FootsiesError(f"{reason}, so it cannot go on from {path}. Choose another --out.")
        checks.note(f"{reason}, so this score cannot be resumed.")
        path = None
    victim = without_unused_members(victim)
    name = type(policy).__name__ if isinstance(policy, Policy) else without_folders(str(policy))

    began = time.process_time()
    progress_bar = bar("scoring", plan.timesteps, "steps", shown=progress)
    # By default a GPU multiplies in TF32, which would be another victim and another ladder.
    with jax.default_matmul_precision("highest"), progress_bar as report:
        hardware = cpu.hardware()
        victim = jax.device_put(victim)
        results, *attackers = _measure(env, victim, fingerprint, plan, seed, path, report)
    result = Score(
        files.header("score", protocol.FORMAT),
        protocol=plan.name,
        policy=name,
        fingerprint=fingerprint,
        comparable=env.config.game == GameConfig(),
        **results,
        seed=seed,
        settings=env.config.to_dict(),
        bfloat16=cpu.has_bfloat16(),
        hardware=hardware,
        cpu_seconds=round(time.process_time() - began, 1),
        versions={"footsies_jax": __version__, "jax": jax.__version__, "game": env.version},
    )
    result.attacker, result.slipping_attacker = attackers
    return result


def _measure(
    env: Env,
    victim: Policy,
    fingerprint: str | None,
    plan: protocol.Plan,
    seed: int,
    checkpoint: Path | None,
    report: Callable[[int, str], None],
) -> tuple[dict[str, Any], Policy, Policy]:
    # Here, so that reading stored results does not import the training code.
    from footsies_jax.benchmark.score import finals, standings, tournament

    task = {
        "policy": fingerprint,
        "protocol": plan.name,
        "seed": seed,
        "game": env.config.to_dict(),
    }
    training_key, finals_key, ladder_key = jax.random.split(jax.random.key(seed), 3)
    found = tournament.Tournament(env.config.game, victim, report).hold(
        plan,
        standings.load(checkpoint, task, victim) if checkpoint and checkpoint.exists() else [],
        training_key,
        keep=lambda contests: standings.save(checkpoint, contests, task) if checkpoint else None,
    )
    say = functools.partial(report, plan.timesteps)
    results, attacker, slipping_attacker = finals.measure(env, victim, found, plan, finals_key, say)

    opponents, matches = ladder.load(env), {}
    keys = [jax.random.fold_in(ladder_key, n) for n in range(len(opponents))]
    lengths = [plan.ladder_match] * len(opponents)
    summaries = ladder.play(env, victim, list(opponents.values()), keys, lengths)
    for opponent in opponents:
        say(f"playing {opponent}, on the ladder")
        matches[opponent] = next(summaries)

    results |= {
        "strength": float(np.mean([match["mean_return"] for match in matches.values()])),
        "strength_interval": ladder.interval(env, list(matches.values())),
        "ladder": {opponent: ladder.row(env, match) for opponent, match in matches.items()},
        "style": ladder.style(matches),
    }
    return results, attacker, slipping_attacker
