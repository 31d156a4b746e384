"""EMAgnet: self-play PPO, pulled towards a magnet that is a moving average of its own weights.

python emagnet.py --preset quick
"""

import dataclasses
import functools
from typing import Literal, NamedTuple

import distrax
import jax
import jax.numpy as jnp
import optax
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Params
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.Settings):
    """The paper's table for EMAgnet."""

    total_timesteps: int = 25_000_000
    num_envs: int = 48
    rollout_length: int = 64
    update_epochs: int = 8
    num_minibatches: int = 8
    learning_rate: float = 1e-3
    entropy_coef: float = 3e-3
    gamma: float = 0.995
    gae_lambda: float = 0.95
    clip_eps: float = 0.3
    value_coef: float = 1.0
    max_grad_norm: float = 0.5
    hidden_size: int = 256
    magnet_coef: float = 0.5
    """The weight of KL(magnet || policy)."""
    magnet_rate: float = 1e-4
    """Tau: the share of the way to the current weights that the magnet moves each time."""
    magnet_update: Literal["minibatch", "epoch", "iteration"] = "minibatch"
    """When the magnet moves. The paper's "after each PPO update" can mean any of these."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("magnet_coef", self.magnet_coef, 0)
        checks.real("magnet_rate", self.magnet_rate, 0, 1)
        checks.known_keys(
            [self.magnet_update], ["minibatch", "epoch", "iteration"], "magnet_update"
        )


PRESETS = {
    "paper": Config(),
    "quick": Config(**training.QUICK, magnet_rate=0.05, magnet_update="epoch"),
    "gpu": Config(**training.GPU, magnet_rate=0.05, magnet_update="epoch"),
    "benchmark": Config(**training.BENCHMARK, total_timesteps=48_000_000, magnet_coef=0.055),
}


Pair = tuple[Learner, Params]  # the learner and its magnet


class TrainState(NamedTuple):
    learner: Learner
    magnet: Params
    games: fj.State
    key: Array


def init(config: Config, key: Array) -> TrainState:
    key, network_key = jax.random.split(key)
    games, _ = config.perceived_env.reset(num_envs=config.num_envs)
    learner = Learner.create(config, network_key)
    magnet = jax.tree.map(jnp.copy, learner.params)  # its own arrays, so that both can be donated
    return TrainState(learner, magnet, games, key)


def loss(
    params: Params, magnet: Params, batch: Batch, config: Config, index: Array
) -> tuple[Array, Metrics]:
    logits, value = config.forward(params, batch.obs)
    policy = distrax.Categorical(logits)
    ratio = jnp.exp(policy.log_prob(batch.action) - batch.log_prob)
    advantage = losses.standardize(batch.advantage, floor=config.least_deviation)

    policy_loss = losses.clipped_surrogate(ratio, advantage, config.clip_eps).mean()
    value_loss = losses.clipped_value_error(
        value, batch.value, batch.target, config.clip_eps
    ).mean()
    entropy = policy.entropy().mean()
    magnet_logits, _ = config.forward(magnet, batch.obs)
    magnet_kl = distrax.Categorical(magnet_logits).kl_divergence(policy).mean()
    total = policy_loss + config.value_coef * value_loss - config.entropy_coef_at(index) * entropy
    total += config.magnet_coef * magnet_kl
    return total, {
        "loss": total,
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "magnet_kl": magnet_kl,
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

    def move_magnet(after: str, pair: Pair) -> Pair:
        learner, magnet = pair
        if after == config.magnet_update:
            magnet = optax.incremental_update(learner.params, magnet, config.magnet_rate)
        return learner, magnet

    def learn(pair: Pair, minibatch: Batch) -> tuple[Pair, Metrics]:
        learner, magnet = pair
        grads, metrics = jax.grad(loss, has_aux=True)(
            learner.params, magnet, minibatch, config, index
        )
        return move_magnet("minibatch", (learner.descend(config, grads), magnet)), metrics

    pair, after_epoch = (state.learner, state.magnet), functools.partial(move_magnet, "epoch")
    pair, metrics = training.run_epochs(config, shuffle_key, learn, pair, batch, after_epoch)
    return TrainState(*move_magnet("iteration", pair), games, key), metrics


ALGORITHM = training.Algorithm("emagnet", PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
