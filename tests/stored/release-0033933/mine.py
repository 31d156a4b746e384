"""PPO in mirror self-play: one network plays both seats and learns from both.

python ppo.py --preset quick
"""

import dataclasses
from typing import NamedTuple

import distrax
import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

import footsies_jax as fj
from footsies_jax import training
from footsies_jax.agents import Params
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses


class Separate(nn.Module):
    """An actor and a critic that share nothing."""

    num_actions: int
    width: int

    @nn.compact
    def __call__(self, obs):
        actor, critic = (nn.tanh(nn.Dense(self.width)(obs)) for _ in range(2))
        return nn.Dense(self.num_actions)(actor), nn.Dense(1)(critic)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.Settings):
    """The paper's table for PPO."""

    total_timesteps: int = 25_000_000
    num_envs: int = 48
    rollout_length: int = 64
    update_epochs: int = 8
    num_minibatches: int = 8
    learning_rate: float = 1e-4
    entropy_coef: float = 0.025
    gamma: float = 0.995
    gae_lambda: float = 0.95
    clip_eps: float = 0.3
    value_coef: float = 1.0
    max_grad_norm: float = 0.5
    hidden_size: int = 256

    @property
    def network(self):
        return Separate(self.game.num_actions, self.hidden_size)


PRESETS = {
    "paper": Config(),
    # In so short a run, a fixed entropy bonus leaves the result to the luck of the seed.
    "quick": Config(**training.QUICK, entropy_coef=0.1, final_entropy_coef=0.0),
    "benchmark": Config(**training.BENCHMARK, total_timesteps=60_000_000, entropy_coef=0.075),
}


class TrainState(NamedTuple):
    learner: Learner
    games: fj.State
    key: Array


def init(config: Config, key: Array) -> TrainState:
    key, network_key = jax.random.split(key)
    games, _ = config.perceived_env.reset(num_envs=config.num_envs)
    return TrainState(Learner.create(config, network_key), games, key)


def loss(params: Params, batch: Batch, config: Config, index: Array) -> tuple[Array, Metrics]:
    logits, value = config.forward(params, batch.obs)
    policy = distrax.Categorical(logits)
    ratio = jnp.exp(policy.log_prob(batch.action) - batch.log_prob)
    advantage = losses.standardize(batch.advantage, floor=config.least_deviation)

    policy_loss = losses.clipped_surrogate(ratio, advantage, config.clip_eps).mean()
    value_loss = losses.clipped_value_error(
        value, batch.value, batch.target, config.clip_eps
    ).mean()
    entropy = policy.entropy().mean()
    total = policy_loss + config.value_coef * value_loss - config.entropy_coef_at(index) * entropy
    return total, {
        "loss": total,
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "approx_kl": losses.approx_kl(ratio).mean(),
    }


def collect(config: Config, params: Params, games: fj.State, key: Array) -> tuple[fj.State, Batch]:
    """Play one rollout, with the learner in both seats."""
    env = config.perceived_env

    def play(games: fj.State, key: Array) -> tuple[fj.State, Transition]:
        decision = training.decide(config, params, key, env.observe(games))
        games, ts = env.step(games, decision.action)
        return games, Transition(decision, ts.reward, ts.done)

    games, rollout = jax.lax.scan(play, games, jax.random.split(key, config.rollout_length))
    return games, training.to_batch(config, params, rollout, env.observe(games))


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch = collect(config, state.learner.params, state.games, play_key)

    def learn(learner: Learner, minibatch: Batch) -> tuple[Learner, Metrics]:
        grads, metrics = jax.grad(loss, has_aux=True)(learner.params, minibatch, config, index)
        return learner.descend(config, grads), metrics

    learner, metrics = training.run_epochs(config, shuffle_key, learn, state.learner, batch)
    return TrainState(learner, games, key), metrics


ALGORITHM = training.Algorithm("ppo", PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
