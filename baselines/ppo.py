"""PPO in mirror self-play: one network plays both seats and learns from both.

python ppo.py --preset quick

All of the arithmetic is here, to be copied and edited. `training.main` adds the flags, the run's
folder, checkpoints, seeds and devices.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import distrax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

import footsies_jax as fj
from footsies_jax import training
from footsies_jax.agents import Params
from footsies_jax.training import Learner, Metrics

Loss = Callable[[Params, Any], tuple[Array, Metrics]]  # of the weights and a minibatch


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
    def optimizer(self) -> optax.GradientTransformation:
        schedule = optax.linear_schedule(self.learning_rate, 0, self.gradient_steps)
        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm), optax.adam(schedule, eps=self.adam_eps)
        )


PRESETS = {
    "paper": Config(),
    # In so short a run, a fixed entropy bonus leaves the result to the luck of the seed.
    "quick": Config(**training.QUICK, entropy_coef=0.1, final_entropy_coef=0.0),
    "gpu": dataclasses.replace(
        Config(**training.GPU), gamma=0.98, entropy_coef=0.1, final_entropy_coef=0.05
    ),
    "benchmark": Config(**training.BENCHMARK, total_timesteps=60_000_000, entropy_coef=0.04),
}


class TrainState(NamedTuple):
    learner: Learner
    games: fj.State
    key: Array


class Transition(NamedTuple):
    """One step. Leaves are [games, seats, ...], and a rollout adds a leading axis of time."""

    obs: Array
    action: Array
    log_prob: Array
    value: Array
    reward: Array
    done: Array  # [games]: a knockout or a timeout


class Batch(NamedTuple):
    """Samples to learn from. All leaves share their leading axes."""

    obs: Array
    action: Array
    log_prob: Array  # under the policy that acted
    value: Array  # as estimated then
    advantage: Array
    target: Array  # for the value head


def init(config: Config, key: Array) -> TrainState:
    key, network_key, games_key = jax.random.split(key, 3)
    games, _ = config.perceived_env.reset(games_key, num_envs=config.num_envs)
    return TrainState(Learner.create(config, network_key), games, key)


def act(config: Config, params: Params, obs: Array, key: Array) -> tuple[Array, Array, Array]:
    """An action for each observation, its log-probability, and the observation's value."""
    logits, value, *_ = config.forward(params, obs)
    action = fj.agents.sample(key, logits)
    return action, distrax.Categorical(logits).log_prob(action), value


def gae(config: Config, rollout: Transition, last_value: Array) -> Array:
    """Generalised advantage estimates. A timeout ends the return with 0, as a knockout does."""
    discount = config.gamma * (1 - rollout.done[..., None].astype(jnp.float32))
    next_value = jnp.concatenate([rollout.value[1:], last_value[None]])
    td_error = rollout.reward * config.reward_scale + discount * next_value - rollout.value

    def look_back(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        td_error, discount = now
        advantage = td_error + discount * config.gae_lambda * later
        return advantage, advantage

    return lax.scan(look_back, jnp.zeros_like(last_value), (td_error, discount), reverse=True)[1]


def collect(config: Config, params: Params, games: fj.State, key: Array) -> tuple[fj.State, Batch]:
    """Play one rollout, with the learner in both seats. Leaves are [time, games, seats, ...]."""
    env = config.perceived_env

    def play(games: fj.State, key: Array) -> tuple[fj.State, Transition]:
        obs = env.observe(games)
        action, log_prob, value = act(config, params, obs, key)
        games, ts = env.step(games, action)
        return games, Transition(obs, action, log_prob, value, ts.reward, ts.done)

    games, rollout = lax.scan(play, games, jax.random.split(key, config.rollout_length))
    last_value = config.forward(params, env.observe(games))[1]
    advantage = gae(config, rollout, last_value)
    obs, action, log_prob, value, *_ = rollout
    return games, Batch(obs, action, log_prob, value, advantage, advantage + value)


def loss(params: Params, batch: Batch, config: Config, index: Array) -> tuple[Array, Metrics]:
    """PPO's loss at update number `index`, and its terms for the logs."""
    logits, value, *_ = config.forward(params, batch.obs)
    policy = distrax.Categorical(logits)

    # Where nobody is rewarded the advantages are only noise, which the floor keeps small.
    deviation = jnp.maximum(batch.advantage.std(), config.least_deviation)
    advantage = (batch.advantage - batch.advantage.mean()) / (deviation + 1e-8)
    ratio = jnp.exp(policy.log_prob(batch.action) - batch.log_prob)
    clipped_ratio = jnp.clip(ratio, 1 - config.clip_eps, 1 + config.clip_eps)
    policy_loss = -jnp.minimum(ratio * advantage, clipped_ratio * advantage).mean()

    clipped_value = batch.value + jnp.clip(value - batch.value, -config.clip_eps, config.clip_eps)
    value_error = jnp.maximum((value - batch.target) ** 2, (clipped_value - batch.target) ** 2)
    value_loss = (value_error / 2).mean()

    entropy = policy.entropy().mean()
    total = policy_loss + config.value_coef * value_loss - config.entropy_coef_at(index) * entropy
    return total, {
        "loss": total,
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "approx_kl": (ratio - 1 - jnp.log(jnp.maximum(ratio, 1e-30))).mean(),
    }


def shuffle(config: Config, batch: Batch, key: Array) -> Array:
    """int32[minibatches, games, samples]: which of each game's samples each minibatch takes.

    A game's samples are shuffled among themselves, so none leaves the device that holds the game.
    """
    time, games, seats = jax.tree.leaves(batch)[0].shape[:3]
    # An index rides in the low bits of its random rank, as one array sorts faster than two.
    low_bits = np.uint32(2 ** (time * seats - 1).bit_length() - 1)
    ranks = jax.random.bits(key, (games, time * seats), jnp.uint32) & ~low_bits
    order = jnp.sort(ranks | np.arange(time * seats, dtype=np.uint32)[None], stable=False)
    indices = (order & low_bits).astype(jnp.int32)
    return indices.reshape(games, config.num_minibatches, -1).swapaxes(0, 1)


def take(batch: Batch, indices: Array) -> Batch:
    """One minibatch: leaves of [time, games, seats, ...] become [games, samples, ...]."""

    def of_one_game(leaf: Array, indices: Array) -> Array:
        seats = np.int32(leaf.shape[1])
        step, seat = lax.div(indices, seats), lax.rem(indices, seats)
        return leaf.at[step, seat].get(mode="promise_in_bounds", wrap_negative_indices=False)

    minibatch = jax.tree.map(lambda leaf: jax.vmap(of_one_game, (1, 0))(leaf, indices), batch)
    return lax.optimization_barrier(minibatch)  # or a CPU gathers it again for each reader


def apply_gradients(config: Config, learner: Learner, grads: Params) -> Learner:
    grads, weights = training.only_floats((grads, learner.params))
    with jax.numpy_dtype_promotion("standard"):  # Optax cannot work under "strict"
        updates, opt_state = config.optimizer.update(grads, learner.opt_state, weights)
    return Learner(training.map_floats(optax.apply_updates, learner.params, updates), opt_state)


def learn(
    config: Config, learner: Learner, loss: Loss, batch: Any, key: Array
) -> tuple[Learner, Metrics]:
    """Take a gradient step on each minibatch of each epoch, and average the metrics."""

    def step(learner: Learner, indices: Array) -> tuple[Learner, Metrics]:
        gradient = jax.grad(loss, has_aux=True, allow_int=True)
        grads, metrics = gradient(learner.params, take(batch, indices))
        return apply_gradients(config, learner, grads), metrics

    def epoch(learner: Learner, key: Array) -> tuple[Learner, Metrics]:
        return lax.scan(step, learner, shuffle(config, batch, key))

    learner, metrics = lax.scan(epoch, learner, jax.random.split(key, config.update_epochs))
    return learner, jax.tree.map(jnp.mean, metrics)


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch = collect(config, state.learner.params, state.games, play_key)
    loss_now = functools.partial(loss, config=config, index=index)
    learner, metrics = learn(config, state.learner, loss_now, batch, shuffle_key)
    return TrainState(learner, games, key), metrics


ALGORITHM = training.Algorithm(training.script_name(__name__), PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
