"""Magnetic mirror descent: self-play PPO with more entropy, and a KL cost for each step.

python mmd.py --preset quick

MMD is from Sokota et al. (arXiv:2206.05825), with the coefficients of Rudolph et al.
(arXiv:2502.08938). Its magnet is the uniform policy, so it settles near an equilibrium and not on
one. NashPG adds a magnet that is renewed from the policy, which removes that bias round by round.
"""

import dataclasses
from typing import NamedTuple

import distrax
import jax
import jax.numpy as jnp
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Params
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.Settings):
    """The champion's batches and network, with the published coefficients."""

    total_timesteps: int = 60_000_000
    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 1
    num_minibatches: int = 8
    learning_rate: float = 2e-3
    entropy_coef: float = 0.05
    gamma: float = 0.995
    gae_lambda: float = 0.9
    clip_eps: float = 0.2
    value_coef: float = 1.0
    max_grad_norm: float = 0.5
    hidden_size: int = 128
    reward_scale: float = 0.1
    step_kl_coef: float = 0.05
    """The weight of KL(policy || the policy that acted)."""
    magnet_rounds: int = 0
    """How many magnets NashPG copies from the policy, evenly over the run; 0 is plain MMD."""
    magnet_coef: float = 0.2
    """The weight of KL(policy || magnet), if there are magnets."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("step_kl_coef", self.step_kl_coef, 0)
        checks.real("magnet_coef", self.magnet_coef, 0)
        checks.integer("magnet_rounds", self.magnet_rounds, 0, self.num_updates)


PRESETS = {
    "benchmark": Config(),
    "nashpg": Config(step_kl_coef=0.0, magnet_rounds=50),
    "quick": Config(**training.QUICK),
    "gpu": Config(**training.GPU),
}


class TrainState(NamedTuple):
    learner: Learner
    magnet: Params
    games: fj.State
    key: Array


def init(config: Config, key: Array) -> TrainState:
    key, network_key = jax.random.split(key)
    games, _ = config.perceived_env.reset(num_envs=config.num_envs)
    learner = Learner.create(config, network_key)
    return TrainState(learner, jax.tree.map(jnp.copy, learner.params), games, key)


def loss(
    params: Params, magnet: Params, batch: Batch, config: Config, index: Array
) -> tuple[Array, Metrics]:
    logits, value = config.forward(params, batch.obs)
    policy = distrax.Categorical(logits)
    log_ratio = policy.log_prob(batch.action) - batch.log_prob
    ratio = jnp.exp(log_ratio)
    advantage = losses.standardize(batch.advantage, floor=config.least_deviation)

    metrics = {
        "policy_loss": losses.clipped_surrogate(ratio, advantage, config.clip_eps).mean(),
        "value_loss": losses.clipped_value_error(
            value, batch.value, batch.target, config.clip_eps
        ).mean(),
        "entropy": policy.entropy().mean(),
        "step_kl": (ratio * log_ratio - (ratio - 1)).mean(),
    }
    total = metrics["policy_loss"] + config.value_coef * metrics["value_loss"]
    total += config.step_kl_coef * metrics["step_kl"]
    total -= config.entropy_coef_at(index) * metrics["entropy"]
    if config.magnet_rounds:
        magnet_logits, _ = config.forward(magnet, batch.obs)
        metrics["magnet_kl"] = policy.kl_divergence(distrax.Categorical(magnet_logits)).mean()
        total += config.magnet_coef * metrics["magnet_kl"]
    return total, {"loss": total, **metrics}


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
    """Update number `index`: one rollout, epochs of minibatches and, now and then, a new magnet."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch = collect(config, state.learner.params, state.games, play_key)
    magnet = state.magnet

    def learn(learner: Learner, minibatch: Batch) -> tuple[Learner, Metrics]:
        grads, metrics = jax.grad(loss, has_aux=True)(
            learner.params, magnet, minibatch, config, index
        )
        return learner.descend(config, grads), metrics

    learner, metrics = training.run_epochs(config, shuffle_key, learn, state.learner, batch)
    if config.magnet_rounds:
        round_is_over = (index + 1) % (config.num_updates // config.magnet_rounds) == 0
        magnet = where(round_is_over, learner.params, magnet)
    return TrainState(learner, magnet, games, key), metrics


ALGORITHM = training.Algorithm("mmd", PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
