"""The score of a policy: how far attackers can exploit it, how strong it is, and how it plays."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from footsies_jax import __version__, agents, checks
from footsies_jax._internal import cpu, files
from footsies_jax._internal.progress import bar
from footsies_jax.agents import Policy, validation
from footsies_jax.agents.policy import settings_of
from footsies_jax.benchmark.score import ladder, protocol
from footsies_jax.benchmark.score.card import card
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, env_for
from footsies_jax.evaluation.matches import MAX_SEED


class Score(dict[str, Any]):
    """What `footsies score --json` prints. `str` gives the card."""

    attacker: Policy  # the one whose return is the exploitability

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
) -> Score:
    """Train attackers against `policy` and play it against fixed opponents. This takes minutes.

    Args:
        policy: A policy, or whatever `agents.load` opens.
        env: Where to play. By default the standard game, with the policy's own timing and actions.
        quick: Spend about a fifth as much, for a looser lower bound.
        seed: For the attackers' training and for every game.
        progress: Show how far it has come, on standard error.
    """
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    plan = protocol.QUICK if checks.boolean("quick", quick) else protocol.FULL
    victim = policy if isinstance(policy, Policy) else agents.load(policy, env)
    env = env_for(env.config) if env else protocol.standard_env(settings_of(victim))
    validation.check_fits(victim, env)
    validation.check_parts(victim, "this policy")
    validation.program(victim, env)
    name = type(policy).__name__ if isinstance(policy, Policy) else without_folders(str(policy))

    began = time.process_time()
    progress_bar = bar("scoring", plan.timesteps, "steps", shown=progress)
    # By default a GPU multiplies in TF32, which would be another victim and another ladder.
    with jax.default_matmul_precision("highest"), progress_bar as report:
        hardware = cpu.hardware()
        results, attacker = _measure(
            env, jax.device_put(victim), plan, jax.random.key(seed), report
        )
    result = Score(
        files.header("score", protocol.FORMAT),
        protocol=plan.name,
        policy=name,
        comparable=env.config.game == GameConfig(),
        **results,
        seed=seed,
        settings=dataclasses.asdict(env.config.game),
        bfloat16=cpu.has_bfloat16(),
        hardware=hardware,
        cpu_seconds=round(time.process_time() - began, 1),
        versions={"footsies_jax": __version__, "jax": jax.__version__, "game": env.version},
    )
    result.attacker = attacker
    return result


def _measure(
    env: Env,
    victim: Policy,
    plan: protocol.Plan,
    key: jax.Array,
    report: Callable[[int, str], None],
) -> tuple[dict[str, Any], Policy]:
    # Here, so that reading stored results does not import the training code.
    from footsies_jax.benchmark.score import portfolio
    from footsies_jax.benchmark.score.tournament import Tournament

    start_key, attack_key, final_key, ladder_key = jax.random.split(key, 4)
    candidates = portfolio.candidates(victim, env.config.game, start_key)
    tournament = Tournament(env, victim, candidates, plan, attack_key)
    curve = tournament.train(report)
    report(tournament.timesteps, "choosing the winner")
    winner = tournament.choose_winner()
    attacker = winner.player()

    opponents = ladder.load(env)
    keys = [final_key, *(jax.random.fold_in(ladder_key, n) for n in range(len(opponents)))]
    lengths = [plan.final_match] + [plan.ladder_match] * len(opponents)
    summaries = ladder.play(env, victim, [attacker, *opponents.values()], keys, lengths)
    report(tournament.timesteps, "playing the winner on new games")
    final, matches = next(summaries), {}
    for name in opponents:
        report(tournament.timesteps, f"playing {name}, on the ladder")
        matches[name] = next(summaries)

    return {
        "exploitability": 0 - final["mean_return"],
        "exploitability_interval": ladder.interval(env, [final], sign=-1),
        "strength": float(np.mean([match["mean_return"] for match in matches.values()])),
        "strength_interval": ladder.interval(env, list(matches.values())),
        "best_attacker": {
            "name": winner.candidate.name,
            "timesteps": winner.timesteps,
            "games": final["games"],
            "wins": final["losses"],
            "losses": final["wins"],
            "timeouts": final["timeouts"],
            "game_length": final["episode_length"],
        },
        "curve": curve,
        "stopped_early": len(curve) < len(plan.rounds),
        "attackers": tournament.attackers(),
        "ladder": {name: ladder.row(env, match) for name, match in matches.items()},
        "style": ladder.style(matches),
    }, attacker
