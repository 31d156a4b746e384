"""PPO's two clipped terms, a value for each sample, for the scripts to weigh and add to."""

import jax.numpy as jnp
from jax import Array


def standardize(advantage: Array, where: Array | None = None, *, floor: float = 0.0) -> Array:
    """Zero mean and unit deviation over the minibatch, or over the samples in `where`.

    A deviation below `floor` is not scaled up: where nobody is rewarded, it is only noise.
    """
    if where is not None:
        where |= ~where.any()  # the mean of no samples would be NaN
    deviation = jnp.maximum(advantage.std(where=where), floor)
    return (advantage - advantage.mean(where=where)) / (deviation + 1e-8)


def mean(values: Array, where: Array) -> Array:
    """The mean of the samples in `where`, or 0 if there are none."""
    return jnp.where(where, values, 0).sum() / jnp.maximum(where.sum(), 1)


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
