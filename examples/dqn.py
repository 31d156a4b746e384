"""A duelling DQN against the scripted `bot`. Run it with `python dqn.py`."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

import footsies_jax as fj
from footsies_jax import training

CAPACITY, GAMMA, TARGET_RATE = 256, 0.97, 0.01  # the replay buffer holds CAPACITY steps of a game


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.RunSettings):
    total_timesteps: int = 4_000_000
    num_envs: int = 256
    learning_rate: float = 2e-3
    max_grad_norm: float = 1.0
    hidden_size: int = 64


class TrainState(NamedTuple):
    learner: training.Learner
    target: fj.agents.Params
    games: Any  # their states and their replay buffers, which are sharded with them
    key: Array


def q_values(config: Config, params: fj.agents.Params, obs: Array) -> Array:
    advantages, value, *_ = config.forward(params, obs)
    return value[:, None] + advantages - advantages.mean(axis=1, keepdims=True)


def init(config: Config, key: Array) -> TrainState:
    (key, network_key, games_key), n = jax.random.split(key, 3), config.num_envs
    games, obs = fj.wrappers.Versus(config.env, "bot").reset(games_key, num_envs=n)
    step = obs, jnp.zeros(n, int), jnp.zeros(n, jnp.float32), jnp.zeros(n, bool), obs
    buffer = jax.tree.map(lambda leaf: jnp.repeat(leaf[:, None], CAPACITY, axis=1), step)
    learner = training.Learner.create(config, network_key)
    return TrainState(learner, learner.params, (games, buffer), key)


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, training.Metrics]:
    """One step of every game, then one gradient step on a past step of each."""
    key, explore_key, action_key, replay_key = jax.random.split(state.key, 4)
    env, (games, buffer), n = fj.wrappers.Versus(config.env, "bot"), state.games, config.num_envs
    epsilon = optax.linear_schedule(1, 0.05, config.num_updates // 4)(index)
    best = q_values(config, state.learner.params, obs := env.observe(games)).argmax(axis=1)
    random = jax.random.randint(action_key, (n,), 0, env.num_actions)
    action = jnp.where(jax.random.bernoulli(explore_key, epsilon, (n,)), random, best)
    games, ts = env.step(games, action)
    step = obs, action, ts.reward / 10, ts.done, ts.obs
    buffer = jax.tree.map(lambda old, new: old.at[:, index % CAPACITY].set(new), buffer, step)

    past = jax.random.randint(replay_key, (n,), 0, jnp.minimum(index + 1, CAPACITY))
    obs, action, reward, done, after = (jax.vmap(lambda x, i: x[i])(leaf, past) for leaf in buffer)
    wanted = reward + GAMMA * jnp.where(done, 0, q_values(config, state.target, after).max(axis=1))

    def loss(params: fj.agents.Params) -> Array:
        return optax.l2_loss(q_values(config, params, obs)[jnp.arange(n), action], wanted).mean()

    error, grads = jax.value_and_grad(loss)(state.learner.params)
    learner = state.learner.descend(config, grads)
    target = optax.incremental_update(learner.params, state.target, TARGET_RATE)
    return TrainState(learner, target, (games, buffer), key), {"loss": error}


def greedy(config: Config, state: TrainState) -> fj.agents.Policy:
    return fj.agents.tempered(training.as_policy(config, state.target), 0)


ALGORITHM = training.Algorithm("dqn", {"full": Config()}, init, update, result=greedy)

if __name__ == "__main__":
    training.main(ALGORITHM)
