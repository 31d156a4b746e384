"""An approximate best response: PPO against a frozen policy, from both seats.

python best_response.py POLICY --preset quick
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Carry, Params, Policy, seating
from footsies_jax.baselines import ppo
from footsies_jax.training import Batch, Learner, Metrics, Transition


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    """The paper's table for PPO, which its best responses share."""


# Wearing down a passive victim takes many steps, so `quick` keeps the paper's long horizon.
PRESETS = {"paper": Config(), "quick": Config(**training.QUICK | {"gamma": 0.995})}


class Games(NamedTuple):
    state: fj.State
    victim_carry: Carry


class TrainState(NamedTuple):
    learner: Learner
    games: Games
    key: Array


def init(victim: Policy, config: Config, key: Array) -> TrainState:
    if type(config.perceived_env) is not type(config.env):
        raise checks.FootsiesError("This script never calls perceive; start from explorer.py.")
    key, network_key, games_key = jax.random.split(key, 3)
    state, _ = config.env.reset(games_key, num_envs=config.num_envs)
    games = Games(state, seating.fresh_carries(victim, config.num_envs))
    return TrainState(Learner.create(config, network_key), games, key)


def collect(
    victim: Policy, config: Config, params: Params, games: Games, key: Array
) -> tuple[Games, Batch]:
    """Play one rollout, with the learner as P1 in the even games and as P2 in the odd ones."""
    env, swap = config.env, seating.swap_odd_games

    def play(games: Games, key: Array) -> tuple[Games, Transition]:
        learner_key, victim_key = jax.random.split(key)
        obs = swap(env.observe(games.state))
        decision = training.decide(config, params, learner_key, obs[:, :1])
        victim_keys = jax.random.split(victim_key, config.num_envs)
        carry, reply = jax.vmap(victim.act)(games.victim_carry, victim_keys, obs[:, 1])
        state, ts = env.step(games.state, swap(jnp.column_stack([decision.action, reply])))
        games = Games(state, seating.forget(victim, carry, ts.done))
        return games, Transition(decision, swap(ts.reward)[:, :1], ts.done)

    games, rollout = jax.lax.scan(play, games, jax.random.split(key, config.rollout_length))
    return games, training.to_batch(config, params, rollout, swap(env.observe(games.state))[:, :1])


def update(
    victim: Policy, config: Config, state: TrainState, index: Array
) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch = collect(victim, config, state.learner.params, state.games, play_key)
    loss_now = functools.partial(ppo.loss, config=config, index=index)
    learner, metrics = ppo.learn(config, state.learner, loss_now, batch, shuffle_key)
    return TrainState(learner, games, key), metrics


def against(victim: Policy) -> training.Algorithm:
    """The algorithm for one victim; `against(victim).train(config, key)` is the whole run."""
    return training.Algorithm(
        training.script_name(__name__),
        PRESETS,
        functools.partial(init, victim),
        functools.partial(update, victim),
        opponents=lambda _: {"victim": victim},
    )


if __name__ == "__main__":
    training.exploit_main(against, PRESETS)
