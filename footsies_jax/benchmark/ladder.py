"""A policy's strength and style, from matches against a frozen ladder of opponents."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from footsies_jax import agents, evaluation
from footsies_jax.agents import Policy
from footsies_jax.agents.policy import Carry
from footsies_jax.benchmark import frozen
from footsies_jax.benchmark.protocol import Length
from footsies_jax.env import Env
from footsies_jax.evaluation.statistics import Z_95

SCRIPTED = ("noop", "random", "block", "bot")
TRAINED = ("ppo", "ppo-sched", "emagnet", "pfsp", "rusher", "champion", "duelist")
ATTACKS = ("N_ATTACK", "B_ATTACK", "N_SPECIAL", "B_SPECIAL")
CHUNK = 100  # games in one call; it is even, so seats alternate across calls

Summary = dict[str, Any]


class OneOf(Policy):
    """Plays as one of `players`. Which one is data, so all their matches share a compilation."""

    players: tuple[Policy, ...]
    index: Array | int = 0

    def init(self) -> Carry:
        return tuple(player.init() for player in self.players)

    def act(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        def branch(index: int) -> Any:
            def play() -> tuple[Carry, Array]:
                own, action = self.players[index].act(carry[index], key, obs)
                return (*carry[:index], own, *carry[index + 1 :]), action

            return play

        return lax.switch(self.index, [branch(index) for index in range(len(self.players))])


def rungs(env: Env) -> dict[str, Policy]:
    scripted = {name: agents.load(name, env) for name in SCRIPTED}
    return scripted | {name: frozen.load(name) for name in TRAINED}


def play(env: Env, policy: Policy, opponent: OneOf, key: Array, length: Length) -> Summary:
    """A match from `policy`'s side, in pieces of one size, which share a compilation."""
    pieces, timesteps = [], 0
    for piece_key in jax.random.split(key, length.most_games // CHUNK):
        pieces.append(jax.device_get(evaluation.play(env, policy, opponent, piece_key, CHUNK)))
        timesteps += pieces[-1].length.sum(dtype=np.int64)
        if timesteps >= length.timesteps and len(pieces) * CHUNK >= length.least_games:
            break
    return evaluation.summarize(jax.tree.map(lambda *parts: np.concatenate(parts), *pieces))


def interval(env: Env, summaries: Sequence[Summary], sign: int = 1) -> list[float]:
    """The 95% interval of the mean of these matches' returns, over their games."""
    limit = env.config.win_reward_scaling_coeff + 3 * env.config.guard_break_reward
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
    """Over the ladder's games, with the same weight for each rung."""
    summaries = matches.values()
    return {
        "wins_against_noop": matches["noop"]["win_rate"],
        "timeouts": float(np.mean([s["timeouts"] / s["games"] for s in summaries])),
        "game_length": float(np.mean([s["episode_length"] for s in summaries])),
        "attacks_per_game": {
            move: float(np.mean([s["move_uses"][move] for s in summaries])) for move in ATTACKS
        },
    }
