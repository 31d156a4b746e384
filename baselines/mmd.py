"""Magnetic mirror descent: self-play PPO with more entropy, and a KL cost for each step.

python mmd.py --preset quick

MMD is from Sokota et al. (arXiv:2206.05825), with the coefficients of Rudolph et al.
(arXiv:2502.08938). Its magnet is the uniform policy, so it settles near an equilibrium and not on
one. NashPG adds a magnet that is renewed from the policy, which removes that bias round by round.
"""

import dataclasses
import functools
from typing import NamedTuple

import distrax
import jax
import jax.numpy as jnp
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Params
from footsies_jax.baselines import ppo
from footsies_jax.training import Batch, Learner, Metrics, losses, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    """The champion's batches and network, with the published epochs, clip and KL weight."""

    total_timesteps: int = 18_000_000
    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 4
    learning_rate: float = 2e-3
    entropy_coef: float = 0.05
    final_entropy_coef: float | None = 0.02
    gamma: float = 0.98
    gae_lambda: float = 0.9
    clip_eps: float = 0.1
    value_coef: float = 0.5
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
    "nashpg": Config(step_kl_coef=0.0, magnet_rounds=50, final_entropy_coef=0.04),
    "quick": Config(**training.QUICK),
    "gpu": Config(**training.GPU, final_entropy_coef=0.05),
}


class TrainState(NamedTuple):
    learner: Learner
    magnet: Params
    games: fj.State
    key: Array


def init(config: Config, key: Array) -> TrainState:
    learner, games, key = ppo.init(config, key)
    return TrainState(learner, jax.tree.map(jnp.copy, learner.params), games, key)


def loss(
    params: Params, batch: Batch, magnet: Params, config: Config, index: Array
) -> tuple[Array, Metrics]:
    logits, value, *_ = config.forward(params, batch.obs)
    total, metrics = losses.ppo(config, (logits, value), batch, index)
    del metrics["approx_kl"]  # step_kl takes its place

    policy = distrax.Categorical(logits)
    log_ratio = policy.log_prob(batch.action) - batch.log_prob
    ratio = jnp.exp(log_ratio)
    metrics["step_kl"] = (ratio * log_ratio - (ratio - 1)).mean()
    total += config.step_kl_coef * metrics["step_kl"]
    if config.magnet_rounds:
        magnet_logits = config.forward(magnet, batch.obs)[0]
        metrics["magnet_kl"] = policy.kl_divergence(distrax.Categorical(magnet_logits)).mean()
        total += config.magnet_coef * metrics["magnet_kl"]
    return total, metrics | {"loss": total}


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, epochs of minibatches and, now and then, a new magnet."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch = ppo.collect(config, state.learner.params, state.games, play_key)
    loss_now = functools.partial(loss, magnet=state.magnet, config=config, index=index)
    learner, metrics = ppo.learn(config, state.learner, loss_now, batch, shuffle_key)
    magnet = state.magnet
    if config.magnet_rounds:
        round_is_over = (index + 1) % (config.num_updates // config.magnet_rounds) == 0
        magnet = where(round_is_over, learner.params, magnet)
    return TrainState(learner, magnet, games, key), metrics


ALGORITHM = training.Algorithm(training.script_name(__name__), PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
