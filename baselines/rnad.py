"""Regularised Nash dynamics: self-play in a game that charges for straying from an anchor.

python rnad.py --preset quick

From Perolat et al. (arXiv:2206.15378). The changed game has one equilibrium, which the policy can
settle on. That becomes the next anchor, and the anchors approach an equilibrium of the real game.
"""

import dataclasses
import functools
from typing import NamedTuple

import distrax
import jax
import jax.numpy as jnp
import optax
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Params, Policy
from footsies_jax.training import Batch, Learner, Metrics, Transition, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.RolloutSettings):
    """The champion's batches and network. Rewards are scaled so that a knockout is worth 1."""

    total_timesteps: int = 42_000_000
    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 1
    num_minibatches: int = 8
    learning_rate: float = 2e-3
    entropy_coef: float = 0.0
    gamma: float = 0.995
    gae_lambda: float = 0.9
    max_grad_norm: float = 0.5
    hidden_size: int = 128
    reward_scale: float = 0.1
    value_coef: float = 1.0
    """The weight of the value loss."""
    eta: float = 0.015
    """What straying from the anchor costs at each step. The paper's 0.2 suits games of a few."""
    anchor_rounds: int = 4
    """How many anchors there are, evenly over the run. With many, no round has time to settle."""
    target_rate: float = 1e-3
    """The share of the way to the current weights that the target moves at each gradient step."""
    logit_limit: float = 5.0
    """No logit is pushed further than this from the mean. The paper's 2 leaves too much noise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("value_coef", self.value_coef, 0)
        checks.real("eta", self.eta, 0)
        checks.real("target_rate", self.target_rate, 0, 1)
        checks.real("logit_limit", self.logit_limit, 0)
        checks.integer("anchor_rounds", self.anchor_rounds, 1, MAX_ROUNDS)

    @property
    def round_updates(self) -> int:
        return max(1, self.num_updates // self.anchor_rounds)


MAX_ROUNDS = 10**9
MAX_ADVANTAGE = 100.0  # of one sample; a low limit would shift the equilibrium
PRESETS = {
    "benchmark": Config(),
    "quick": Config(**training.QUICK, target_rate=0.01),
    "gpu": Config(**training.GPU, target_rate=0.01),
}


class TrainState(NamedTuple):
    learner: Learner
    target: Params  # an average of the learner's weights, and the result
    anchors: tuple[Params, Params]  # the one before, and the latest
    games: fj.State
    key: Array


class Samples(NamedTuple):
    batch: Batch  # whose advantages count all that straying costs, but for this step's own
    anchor: Array  # float32[..., actions]: its log-probabilities


def init(config: Config, key: Array) -> TrainState:
    key, network_key, games_key = jax.random.split(key, 3)
    games, _ = config.perceived_env.reset(games_key, num_envs=config.num_envs)
    learner = Learner.create(config, network_key)
    target, earlier, latest = (jax.tree.map(jnp.copy, learner.params) for _ in range(3))
    return TrainState(learner, target, (earlier, latest), games, key)


def is_allowed(logits: Array) -> Array:
    """False where the network masks an action, with minus infinity or with a number like -1e9."""
    return jax.nn.softmax(logits) > 0


def log_probs(logits: Array) -> Array:
    """With 0 for a masked action, which then costs nothing."""
    return jnp.where(is_allowed(logits), jax.nn.log_softmax(logits), 0)


def anchor_log_probs(config: Config, state: TrainState, obs: Array, index: Array) -> Array:
    """The new anchor is eased in over the first half of its round."""
    earlier, latest = (log_probs(config.forward(p, obs)[0]) for p in state.anchors)
    share = jnp.minimum(1, 2 * (index % config.round_updates) / config.round_updates)
    return share * latest + (1 - share) * earlier


def neurd(logits: Array, advantages: Array, limit: float) -> Array:
    """A loss that raises each centred logit by its advantage, unless that is beyond `limit`."""
    allowed = is_allowed(logits)
    centred = jnp.where(allowed, logits - logits.mean(axis=-1, keepdims=True, where=allowed), 0)
    has_room = jnp.where(advantages > 0, centred < limit, centred > -limit)
    return -(centred * jax.lax.stop_gradient(jnp.where(has_room, advantages, 0))).sum(axis=-1)


def loss(params: Params, samples: Samples, config: Config, index: Array) -> tuple[Array, Metrics]:
    batch = samples.batch
    logits, value, *_ = config.forward(params, batch.obs)
    policy = distrax.Categorical(logits)

    # Only one action was played, so its weight makes up for the times that it is not. What
    # straying costs is known for them all.
    played = jax.nn.one_hot(batch.action, logits.shape[-1], dtype=jnp.float32)
    straying = log_probs(logits) - samples.anchor
    worth = played * (batch.advantage / jnp.exp(batch.log_prob))[..., None] - config.eta * straying
    advantages = worth - (policy.probs * worth).sum(axis=-1, keepdims=True)
    advantages = jnp.clip(advantages, -MAX_ADVANTAGE, MAX_ADVANTAGE)

    policy_loss = neurd(logits, advantages, config.logit_limit).mean()
    value_loss = optax.l2_loss(value, batch.target).mean()
    entropy = policy.entropy().mean()
    total = policy_loss + config.value_coef * value_loss - config.entropy_coef_at(index) * entropy
    return total, {
        "loss": total,
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "anchor_kl": (policy.probs * straying).sum(axis=-1).mean(),
    }


def collect(
    config: Config, state: TrainState, key: Array, index: Array
) -> tuple[fj.State, Samples]:
    """Play one rollout. Each player pays for its own straying, and is paid for the other's."""
    env, params = config.perceived_env, state.learner.params

    def play(games: fj.State, key: Array) -> tuple[fj.State, tuple[Transition, Array, Array]]:
        decision = training.decide(config, params, key, env.observe(games))
        games, ts = env.step(games, decision.action)
        anchor = anchor_log_probs(config, state, decision.obs, index)
        of_action = jnp.take_along_axis(anchor, decision.action[..., None], axis=-1)[..., 0]
        cost = config.eta * (decision.log_prob - of_action)
        reward = ts.reward + (cost[:, ::-1] - cost) / config.reward_scale
        return games, (Transition(decision, reward, ts.done), anchor, cost)

    keys = jax.random.split(key, config.rollout_length)
    games, played = jax.lax.scan(play, state.games, keys)
    rollout, anchor, cost = played
    batch = training.to_batch(config, params, rollout, env.observe(games))
    return games, Samples(batch._replace(advantage=batch.advantage + cost), anchor)


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, epochs of minibatches and, now and then, a new anchor."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, samples = collect(config, state, play_key, index)
    average = functools.partial(optax.incremental_update, step_size=config.target_rate)

    def learn(state: TrainState, minibatch: Samples) -> tuple[TrainState, Metrics]:
        gradient = jax.grad(loss, has_aux=True, allow_int=True)
        grads, metrics = gradient(state.learner.params, minibatch, config, index)
        learner = state.learner.descend(config, grads)
        target = training.map_floats(average, learner.params, state.target)
        return state._replace(learner=learner, target=target), metrics

    state, metrics = training.run_epochs(config, shuffle_key, learn, state, samples)
    round_is_over = (index + 1) % config.round_updates == 0
    anchors = where(round_is_over, (state.anchors[1], state.target), state.anchors)
    return state._replace(anchors=anchors, games=games, key=key), metrics


def result(config: Config, state: TrainState) -> Policy:
    return training.as_policy(config, state.target)


ALGORITHM = training.Algorithm(training.script_name(__name__), PRESETS, init, update, result=result)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
