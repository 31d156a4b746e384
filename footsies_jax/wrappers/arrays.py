"""The numbers that wrappers are given, and the random keys that they keep, for each game.

A state holds a key as uint32[2], which any checkpoint can store. Threefry gives unrelated numbers
for neighbouring keys, so a step moves on by adding 1, and hashes nothing.
"""

import zlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax._internal.tracing import is_traced
from footsies_jax.checks import FootsiesError
from footsies_jax.wrappers.base import Wrapper, layers


def checked(name: str, value: Any, dtype: type[np.number], high: float) -> Any:
    """`value` as an array of numbers from 0 to `high`. Traced numbers are clipped."""
    array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    kinds, noun = ("iu", "integers") if issubclass(dtype, np.integer) else ("iuf", "numbers")
    if array.dtype.kind not in kinds:
        raise TypeError(f"{name} must be {noun}, not {value!r}.")
    if is_traced(array):
        return jnp.clip(array.astype(jnp.float32), 0, high).astype(dtype)
    if (wrong := array[~((array >= 0) & (array <= high))]).size:
        raise FootsiesError(f"{name} must be from 0 to {high}, not {wrong[0]}.")
    return array.astype(dtype)


def check_pairs(name: str, array: Array) -> None:
    if array.ndim > 2 or array.shape[-1:] not in ((), (2,)):
        raise FootsiesError(
            f"{name} must be [p1, p2], or such a pair for each game, not of shape {array.shape}."
        )


def for_each_game(name: str, array: Array, games: tuple[int, ...], each: tuple[int, ...]) -> Array:
    if array.shape not in ((), each, games + each):
        asked = f"num_envs={games[0]}" if games else "no num_envs"
        raise FootsiesError(f"{name} is given for {len(array)} games, but there is {asked}.")
    return jnp.broadcast_to(array, games + each)


def over_games(function: Callable[..., Any], games: tuple[int, ...]) -> Callable[..., Any]:
    for _ in games:
        function = jax.vmap(function)
    return function


def first_keys(wrapper: Wrapper, key: Array | None, games: tuple[int, ...]) -> Array:
    """uint32[*games, 2]. No wrapper's keys depend on which other kinds are in the stack."""
    name = type(wrapper).__name__
    if key is None:
        raise FootsiesError(f"{name} draws at random, so reset needs a key: jax.random.key(0).")
    if jax.random.key_data(key).ndim > 1:
        raise FootsiesError("reset takes one key. For a batch, pass num_envs, or use jax.vmap.")
    alike = sum(type(layer) is type(wrapper) for layer in layers(wrapper))
    salt = np.uint32(zlib.crc32(f"{name} {alike}".encode()))

    def own(key: Array) -> Array:
        return jax.random.bits(jax.random.fold_in(key, salt), (2,), jnp.uint32)

    key = jax.random.clone(key)  # the whole stack shares it, and the salts keep their draws apart
    return over_games(own, games)(jax.random.split(key, games) if games else key)


def next_keys(keys: Array) -> Array:
    return keys + jnp.broadcast_to(np.array([0, 1], np.uint32), keys.shape)


def typed(keys: Array) -> Array:
    return jax.random.wrap_key_data(keys, impl="threefry2x32")


def draw_each(draw: Callable[[Array], Any], keys: Array) -> Any:
    return over_games(draw, keys.shape[:-1])(typed(keys))


def random_words(keys: Array) -> Array:
    """uint32[..., 2] from one hash, unrelated to what `jax.random` makes of the same keys."""
    return draw_each(lambda key: jax.random.key_data(jax.random.fold_in(key, 2**31 - 1)), keys)


def shapes_drawn(draw: Callable[[Array], Any]) -> Any:
    return jax.eval_shape(lambda keys: draw(typed(keys)), jax.ShapeDtypeStruct((2,), jnp.uint32))
