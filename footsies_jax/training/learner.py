"""Weights with their optimiser, and the passes of gradient descent over a batch."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from footsies_jax.agents.network import Params
from footsies_jax.game.hardware import stored
from footsies_jax.training.floats import map_floats, only_floats
from footsies_jax.training.settings import RolloutSettings, RunSettings, as_policy
from footsies_jax.training.warm_start import borrowed_params

Metrics = dict[str, Array]
Learned = TypeVar("Learned")
Samples = TypeVar("Samples")


class Learner(NamedTuple):
    """The network's weights and the optimiser's state, which includes its place in the schedule."""

    params: Params
    opt_state: optax.OptState

    @classmethod
    def create(cls, config: RunSettings, key: Array) -> Self:
        """With new weights, or with those of `config.init_from`."""
        policy = as_policy(config, None)
        if config.init_from is None:
            params = policy.initial_params(key)
        else:
            params = borrowed_params(config.init_from, policy)
        return cls(params, config.optimizer.init(only_floats(params)))

    def descend(self, config: RunSettings, grads: Params) -> "Learner":
        """One step of `config.optimizer`, as `apply_gradients` is in the scripts and in Flax."""
        grads, weights = only_floats((grads, self.params))
        with jax.numpy_dtype_promotion("standard"):  # Optax cannot work under "strict"
            updates, opt_state = config.optimizer.update(grads, self.opt_state, weights)
        return Learner(map_floats(optax.apply_updates, self.params, updates), opt_state)


def shuffled_places(key: Array, batch: Samples, count: int) -> Array:
    """int32[count, games, samples]: where each minibatch finds its samples within each game.

    Each game's samples are shuffled among themselves and dealt evenly. No sample leaves the device
    that holds its game, and the deal is the same for any number of devices.
    """
    time, games, seats = jax.tree.leaves(batch)[0].shape[:3]
    # The place rides in the low bits of its random rank, as one array sorts faster than two.
    place_mask = np.uint32(2 ** (time * seats - 1).bit_length() - 1)
    ranks = jax.random.bits(key, (games, time * seats), jnp.uint32) & ~place_mask
    places = jnp.sort(ranks | np.arange(time * seats, dtype=np.uint32)[None], stable=False)
    return (places & place_mask).astype(jnp.int32).reshape(games, count, -1).swapaxes(0, 1)


def take_samples(batch: Samples, places: Array) -> Samples:
    """Leaves of [time, games, seats, ...] as [games, samples, ...]."""

    def of_one_game(leaf: Array, places: Array) -> Array:
        seats = np.int32(leaf.shape[1])
        step, seat = lax.div(places, seats), lax.rem(places, seats)
        return leaf.at[step, seat].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return stored(jax.tree.map(lambda leaf: jax.vmap(of_one_game, (1, 0))(leaf, places), batch))


def run_epochs(
    config: RolloutSettings,
    key: Array,
    learn: Callable[[Learned, Samples], tuple[Learned, Metrics]],
    carry: Learned,
    batch: Samples,
    after_epoch: Callable[[Learned], Learned] = lambda carry: carry,
) -> tuple[Learned, Metrics]:
    """Scan `learn` over freshly shuffled minibatches in every epoch, and average its metrics."""

    def epoch(carry: Learned, key: Array) -> tuple[Learned, Metrics]:
        places = shuffled_places(key, batch, config.num_minibatches)
        carry, metrics = lax.scan(
            lambda now, at: learn(now, take_samples(batch, at)), carry, places
        )
        return after_epoch(carry), metrics

    carry, metrics = lax.scan(epoch, carry, jax.random.split(key, config.update_epochs))
    return carry, jax.tree.map(jnp.mean, metrics)
