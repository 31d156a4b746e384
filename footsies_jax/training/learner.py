"""Weights with their optimiser, and the passes of gradient descent over a batch."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from footsies_jax.agents.network import Params
from footsies_jax.training.settings import Settings, as_policy

Metrics = dict[str, Array]
Carry = TypeVar("Carry")
Samples = TypeVar("Samples")


class Learner(NamedTuple):
    """The network's weights and the optimiser's state, which includes its place in the schedule."""

    params: Params
    opt_state: optax.OptState

    @classmethod
    def create(cls, config: Settings, key: Array) -> Self:
        features = jnp.zeros(as_policy(config, None).input_size, jnp.float32)
        params = config.network.init(key, features)
        return cls(params, config.optimizer.init(params))

    def descend(self, config: Settings, grads: Params) -> "Learner":
        updates, opt_state = config.optimizer.update(grads, self.opt_state, self.params)
        return Learner(optax.apply_updates(self.params, updates), opt_state)


def minibatches(key: Array, batch: Samples, count: int) -> Samples:
    """Shuffle leaves of [time, games, seats, ...] into [count, games, samples, ...].

    Each game's samples are shuffled among themselves and dealt evenly. No sample leaves the device
    that holds its game, and the deal is the same for any number of devices.
    """
    time, games, seats = jax.tree.leaves(batch)[0].shape[:3]
    order = jax.vmap(lambda k: jax.random.permutation(k, time * seats))(
        jax.random.split(key, games)
    )
    order = order.reshape(games, count, -1)

    def deal(leaf: Array) -> Array:
        of_one_game = lambda samples, order: samples[order // seats, order % seats]  # noqa: E731
        return jax.vmap(of_one_game, in_axes=(1, 0), out_axes=1)(leaf, order)

    return jax.tree.map(deal, batch)


def run_epochs(
    config: Settings,
    key: Array,
    learn: Callable[[Carry, Samples], tuple[Carry, Metrics]],
    carry: Carry,
    batch: Samples,
    after_epoch: Callable[[Carry], Carry] = lambda carry: carry,
) -> tuple[Carry, Metrics]:
    """Scan `learn` over freshly shuffled minibatches in every epoch, and average its metrics."""

    def epoch(carry: Carry, key: Array) -> tuple[Carry, Metrics]:
        carry, metrics = lax.scan(learn, carry, minibatches(key, batch, config.num_minibatches))
        return after_epoch(carry), metrics

    carry, metrics = lax.scan(epoch, carry, jax.random.split(key, config.update_epochs))
    return carry, jax.tree.map(jnp.mean, metrics)
