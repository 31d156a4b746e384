"""A policy's strength and style, from matches against the ladder: a fixed list of opponents."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax import agents, evaluation
from footsies_jax.agents import Policy
from footsies_jax.benchmark.score import frozen
from footsies_jax.benchmark.score.protocol import MatchLength
from footsies_jax.env import Env
from footsies_jax.evaluation.schedule import Schedule
from footsies_jax.evaluation.stacks import Arena
from footsies_jax.evaluation.statistics import Z_95, Summary

SCRIPTED = ("noop", "random", "block", "bot")
TRAINED = ("ppo", "ppo-sched", "emagnet", "pfsp", "rusher", "champion", "duelist")
ATTACKS = ("N_ATTACK", "B_ATTACK", "N_SPECIAL", "B_SPECIAL")
CHUNK = 100  # games in one piece of a match; it is even, so seats alternate across pieces


def load(env: Env) -> dict[str, Policy]:
    scripted = {name: agents.load(name, env) for name in SCRIPTED}
    return scripted | {name: frozen.load(name) for name in TRAINED}


def play(
    env: Arena,
    policy: Policy,
    opponents: Sequence[Policy],
    keys: Sequence[Array],
    lengths: Sequence[MatchLength],
) -> Iterator[Summary]:
    """A match against each opponent, from `policy`'s side, in pieces until it is long enough."""
    counts = [length.max_games // CHUNK for length in lengths]
    pairs = [(0, 1 + opponent) for opponent, count in enumerate(counts) for _ in range(count)]
    piece_keys = jnp.concatenate(list(map(jax.random.split, keys, counts)))
    schedule = Schedule(env, [policy, *opponents], pairs, piece_keys, CHUNK)
    for length, count, end in zip(lengths, counts, itertools.accumulate(counts), strict=True):
        pieces, timesteps = [], 0
        for index in range(end - count, end):
            pieces.append(schedule[index])
            timesteps += int(pieces[-1].length.sum())
            if timesteps >= length.timesteps and len(pieces) * CHUNK >= length.min_games:
                break
        yield evaluation.summarize(jax.tree.map(lambda *parts: np.concatenate(parts), *pieces))


def highest_return(env: Env) -> float:
    return float(env.config.win_reward_scaling_coeff + 3 * env.config.guard_break_reward)


def interval(env: Env, summaries: Sequence[Summary], sign: int = 1) -> list[float]:
    """The 95% interval of the mean of these matches' returns, over their games."""
    limit = highest_return(env)
    mean = sign * np.mean([summary["mean_return"] for summary in summaries])
    error = np.linalg.norm([summary["return_sem"] for summary in summaries]) / len(summaries)
    # The rule of three, for games that all ended alike.
    margin = max(Z_95 * error, 3 * limit / sum(summary["games"] for summary in summaries))
    return [float(max(mean - margin, -limit)), float(min(mean + margin, limit))]


def row(env: Env, summary: Summary) -> dict[str, Any]:
    return {
        "return": summary["mean_return"],
        "interval": interval(env, [summary]),
        **{name: summary[name] for name in ("games", "wins", "losses", "draws", "timeouts")},
        "game_length": summary["episode_length"],
    }


def style(matches: Mapping[str, Summary]) -> dict[str, Any]:
    """Over the ladder's games, with the same weight for each opponent."""
    summaries = matches.values()
    return {
        "wins_against_noop": matches["noop"]["win_rate"],
        "timeouts": float(np.mean([s["timeouts"] / s["games"] for s in summaries])),
        "game_length": float(np.mean([s["episode_length"] for s in summaries])),
        "attacks_per_game": {
            move: float(np.mean([s["move_uses"][move] for s in summaries])) for move in ATTACKS
        },
    }
