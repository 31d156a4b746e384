"""A best response that uses the simulator: half of its games start in range, some of them charged.

It sees only its own observations, as any player does.

python explorer.py POLICY --preset quick
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Carry, MemoryPolicy, NetworkPolicy, Params, Policy, seating
from footsies_jax.baselines import ppo
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    """As many timesteps as the paper's best response, each learned from once."""

    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 1
    learning_rate: float = 2e-3
    entropy_coef: float = 0.05
    final_entropy_coef: float | None = 0.0
    gamma: float = 0.99
    gae_lambda: float = 0.9
    clip_eps: float = 0.2
    hidden_size: int = 128
    reward_scale: float = 0.1
    exploring_starts: float = 0.5
    """The share of games that start in a random situation."""
    charged_starts: float = 0.4
    """The exploiter's chance of starting such a game with the button held."""
    timeout_cost: float = 10.0
    """What a game that never ends costs, in training only. Below a loss, it learns to hide."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("exploring_starts", "charged_starts"):
            checks.real(name, getattr(self, name), 0, 1)
        checks.real("timeout_cost", self.timeout_cost, 0)

    @property
    def policy_type(self) -> type[NetworkPolicy]:
        return MemoryPolicy


PRESETS = {"paper": Config(), "quick": Config(total_timesteps=4_000_000)}


class Games(NamedTuple):
    state: fj.State
    memory: Carry
    victim_carry: Carry


class TrainState(NamedTuple):
    learner: Learner
    games: Games
    key: Array


def new_games(victim: Policy, config: Config, key: Array) -> Games:
    n = config.num_envs
    charged = seating.swap_odd_games(jnp.tile(jnp.float32([config.charged_starts, 0]), (n, 1)))
    return Games(
        training.exploring_starts(config.env, key, n, config.exploring_starts, charged),
        seating.fresh_carries(training.as_policy(config, None), n),
        seating.fresh_carries(victim, n),
    )


def init(victim: Policy, config: Config, key: Array) -> TrainState:
    key, network_key, games_key = jax.random.split(key, 3)
    games = new_games(victim, config, games_key)
    return TrainState(Learner.create(config, network_key), games, key)


def loss(params: Params, batch: Batch, config: Config, index: Array) -> tuple[Array, Metrics]:
    return losses.ppo(config, config.forward(params, batch.obs), batch, index, clip_value=False)


def collect(
    victim: Policy, config: Config, params: Params, games: Games, key: Array
) -> tuple[Games, Batch]:
    """Play one rollout, with the learner as P1 in the even games and as P2 in the odd ones."""
    env, swap = config.env, seating.swap_odd_games
    play_key, games_key = jax.random.split(key)
    perceive = jax.vmap(training.as_policy(config, params).perceive)
    next_games = new_games(victim, config, games_key)
    # Discounted for ever, this comes to the whole cost, and no player needs to see a clock.
    cost_of_a_step = (1 - config.gamma) * config.timeout_cost

    def play(games: Games, key: Array) -> tuple[Games, Transition]:
        learner_key, victim_key = jax.random.split(key)
        obs = swap(env.observe(games.state))
        memory, features = perceive(games.memory, obs[:, 0])
        decision = training.decide(config, params, learner_key, features[:, None])
        victim_keys = jax.random.split(victim_key, config.num_envs)
        carry, reply = jax.vmap(victim.act)(games.victim_carry, victim_keys, obs[:, 1])
        state, ts = env.step(games.state, swap(jnp.column_stack([decision.action, reply])))
        games = where(ts.done, next_games, Games(state, memory, carry))
        return games, Transition(decision, swap(ts.reward)[:, :1] - cost_of_a_step, ts.done)

    games, rollout = jax.lax.scan(play, games, jax.random.split(play_key, config.rollout_length))
    _, next_features = perceive(games.memory, swap(env.observe(games.state))[:, 0])
    return games, training.to_batch(config, params, rollout, next_features[:, None])


def update(
    victim: Policy, config: Config, state: TrainState, index: Array
) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch = collect(victim, config, state.learner.params, state.games, play_key)
    loss_now = functools.partial(loss, config=config, index=index)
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
