"""PPO's loss, and its terms, for a script to add to."""

import functools

import distrax
import jax.numpy as jnp
import optax
from jax import Array

from footsies_jax.agents.network import Outputs
from footsies_jax.training.learner import Metrics
from footsies_jax.training.rollouts import Batch
from footsies_jax.training.settings import Settings


def ppo(
    config: Settings,
    outputs: Outputs,
    batch: Batch,
    index: Array,
    *,
    where: Array | None = None,
    clip_value: bool = True,
) -> tuple[Array, Metrics]:
    """PPO's loss at update number `index`, and its terms for the logs.

    Args:
        outputs: The network's logits and values for `batch.obs`. Any others are ignored.
        where: The samples to learn from, if not all of them.
        clip_value: Give the value no credit for moving more than `config.clip_eps`.
    """
    logits, value, *_ = outputs
    policy = distrax.Categorical(logits)
    average = jnp.mean if where is None else functools.partial(mean, where=where)
    log_ratio = policy.log_prob(batch.action) - batch.log_prob
    ratio = jnp.exp(log_ratio if where is None else jnp.where(where, log_ratio, 0))
    advantage = standardize(batch.advantage, where, floor=config.least_deviation)

    policy_loss = average(clipped_surrogate(ratio, advantage, config.clip_eps))
    if clip_value:
        value_loss = average(clipped_value_error(value, batch.value, batch.target, config.clip_eps))
    else:
        value_loss = average(optax.l2_loss(value, batch.target))
    entropy = average(policy.entropy())
    total = policy_loss + config.value_coef * value_loss - config.entropy_coef_at(index) * entropy
    return total, {
        "loss": total,
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "approx_kl": average(approx_kl(ratio)),
    }


def standardize(advantage: Array, where: Array | None = None, *, floor: float) -> Array:
    """Zero mean and unit deviation over the minibatch, or over the samples in `where`.

    A deviation below `floor` is not scaled up: where nobody is rewarded, it is only noise.
    """
    if where is not None:
        where |= ~where.any()  # the mean of no samples would be NaN
    deviation = jnp.maximum(advantage.std(where=where), floor)
    return (advantage - advantage.mean(where=where)) / (deviation + 1e-8)


def mean(values: Array, where: Array) -> Array:
    """The mean of the samples in `where`, or 0 if there are none."""
    return jnp.where(where, values, 0).sum() / jnp.maximum(where.sum(dtype=values.dtype), 1)


def clipped_surrogate(ratio: Array, advantage: Array, clip_eps: float) -> Array:
    """The policy loss: no credit for moving the probability ratio more than `clip_eps` from 1."""
    clipped_ratio = jnp.clip(ratio, 1 - clip_eps, 1 + clip_eps)
    return -jnp.minimum(ratio * advantage, clipped_ratio * advantage)


def clipped_value_error(value: Array, old_value: Array, target: Array, clip_eps: float) -> Array:
    """Half the squared error, with no credit for moving more than `clip_eps` from `old_value`."""
    clipped_value = old_value + jnp.clip(value - old_value, -clip_eps, clip_eps)
    return jnp.maximum((value - target) ** 2, (clipped_value - target) ** 2) / 2


def approx_kl(ratio: Array) -> Array:
    """An unbiased estimate of KL(acting policy || current policy), for the logs."""
    return ratio - 1 - jnp.log(jnp.maximum(ratio, 1e-30))
