"""Behaviour cloning: learn to choose as the players in some replays did.

python imitation.py REPLAYS
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Params
from footsies_jax.training import Demonstration, Learner, Metrics


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.RunSettings):
    """An update is one gradient step."""

    total_timesteps: int = 4_000_000
    """Decisions drawn from the replays. The default is at most 30 times as many as they hold."""
    batch_size: int = 256
    """Decisions in each gradient step."""
    learning_rate: float = 2e-3
    max_grad_norm: float = 1.0
    hidden_size: int = 128
    memory: bool = True
    """Give the network the champion's memory. Without it, PPO can train the clone further."""

    def __post_init__(self) -> None:
        checks.integer("batch_size", self.batch_size, 1, min(2**20, max(1, self.total_timesteps)))
        super().__post_init__()

    @property
    def batch_timesteps(self) -> int:
        return self.batch_size

    @property
    def policy_type(self) -> type[fj.agents.NetworkPolicy]:
        return fj.agents.MemoryPolicy if self.memory else fj.agents.NetworkPolicy


PRESETS = {"standard": Config(), "quick": Config(total_timesteps=500_000, hidden_size=64)}


class TrainState(NamedTuple):
    learner: Learner
    key: Array
    games: tuple[()] = ()


def init(config: Config, key: Array) -> TrainState:
    key, network_key = jax.random.split(key)
    return TrainState(Learner.create(config, network_key), key)


def loss(params: Params, features: Array, actions: Array, config: Config) -> tuple[Array, Metrics]:
    logits = config.forward(params, features)[0]
    total = optax.softmax_cross_entropy_with_integer_labels(logits, actions).mean()
    return total, {"loss": total, "accuracy": jnp.mean(logits.argmax(-1) == actions)}


def examples(config: Config, shown: Sequence[Demonstration]) -> tuple[Array, Array]:
    """The network's input at every decision, with its memory of the round, and the action."""
    policy = training.as_policy(config, None)
    perceive = jax.jit(lambda obs: jax.lax.scan(policy.perceive, policy.init(), obs)[1])
    features = np.concatenate([one.map(perceive) for one in shown])
    return jnp.asarray(features), jnp.asarray(np.concatenate([one.actions for one in shown]))


def imitating(shown: Sequence[Demonstration]) -> training.Algorithm:
    """The algorithm for some rounds; `imitating(shown).train(config, key)` is the whole run."""
    examples_for = functools.cache(functools.partial(examples, shown=shown))

    def update(config: Config, state: TrainState, _: Array) -> tuple[TrainState, Metrics]:
        with jax.core.eval_context():  # once, and not as a part of the compiled update
            features, actions = examples_for(config)
        key, draw_key = jax.random.split(state.key)
        rows = jax.random.randint(draw_key, (config.batch_size,), 0, len(actions))
        gradient = jax.grad(loss, has_aux=True, allow_int=True)
        grads, metrics = gradient(state.learner.params, features[rows], actions[rows], config)
        return TrainState(state.learner.descend(config, grads), key), metrics

    return training.Algorithm(training.script_name(__name__), PRESETS, init, update)


def main(argv: Sequence[str] | None = None, prog: str | None = None) -> None:
    training.imitation_main(imitating, PRESETS, argv, prog)


if __name__ == "__main__":
    main()
