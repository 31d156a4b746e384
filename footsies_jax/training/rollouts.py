"""From played steps to samples with advantages."""

from typing import NamedTuple

import chex
import distrax
import jax.numpy as jnp
from jax import Array, lax

from footsies_jax.agents.network import Params
from footsies_jax.agents.policy import sample
from footsies_jax.training.settings import RolloutSettings


class Decision(NamedTuple):
    """What the learner saw and did. Leaves are [games, seats, ...]."""

    obs: Array
    action: Array
    log_prob: Array
    value: Array


class Transition(NamedTuple):
    """A decision and what came of it. A rollout stacks these along a leading time axis."""

    decision: Decision
    reward: Array  # [games, seats]
    done: Array  # [games]: a knockout or a timeout


class Batch(NamedTuple):
    """Samples to learn from. All leaves share their leading axes."""

    obs: Array
    action: Array
    log_prob: Array  # under the policy that acted
    value: Array  # as estimated then
    advantage: Array
    target: Array  # for the value head


def decide(config: RolloutSettings, params: Params, key: Array, obs: Array) -> Decision:
    """Sample an action for each observation of `obs: [games, seats, obs_size]`."""
    logits, value, *_ = config.forward(params, obs)
    action = sample(key, logits)
    return Decision(obs, action, distrax.Categorical(logits).log_prob(action), value)


def gae(
    reward: Array, value: Array, done: Array, last_value: Array, gamma: float, gae_lambda: float
) -> Array:
    """Generalised advantage estimates. A timeout ends the return with 0, as a knockout does.

    Args:
        reward, value: float32[time, games, seats].
        done: bool[time, games].
        last_value: float32[games, seats], of the observations that follow the rollout.
    """
    chex.assert_equal_shape([reward, value])
    chex.assert_shape(done, reward.shape[:2])
    discount = gamma * (1 - done[..., None].astype(value.dtype))
    next_value = jnp.concatenate([value[1:], last_value[None]])
    td_error = reward + discount * next_value - value

    def look_back(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        td_error, discount = now
        advantage = td_error + discount * gae_lambda * later
        return advantage, advantage

    return lax.scan(look_back, jnp.zeros_like(last_value), (td_error, discount), reverse=True)[1]


def to_batch(
    config: RolloutSettings, params: Params, rollout: Transition, next_obs: Array
) -> Batch:
    """Add advantages and value targets to a rollout. Leaves are [time, games, seats, ...]."""
    last_value = config.forward(params, next_obs)[1]
    return with_advantages(config, rollout, last_value)


def with_advantages(config: RolloutSettings, rollout: Transition, last_value: Array) -> Batch:
    reward, value = rollout.reward * config.reward_scale, rollout.decision.value
    advantage = gae(reward, value, rollout.done, last_value, config.gamma, config.gae_lambda)
    return Batch(*rollout.decision, advantage, target=advantage + value)
