"""Turns named features into adjacent float32 columns, quickly.

Stacking one array per column writes memory with a stride, a value at a time. Here the features
are first packed into a few words per game, and one vectorised loop then spreads those words along
the row, with a constant shift, mask and scale for each column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax.game import exact
from footsies_jax.game.hardware import stored


class Feature(NamedTuple):
    """Equally wide bit fields of one int32 array, a column each: `(field + low) / per`."""

    names: tuple[str, ...]
    bits: Array
    width: int
    low: int = 0
    per: int = 1


def count(name: str, value: ArrayLike, *, low: int = 0, high: int, per: int = 1) -> Feature:
    """An integer from `low` to `high`, divided by `per`."""
    bits = jnp.asarray(value).astype(jnp.int32) - low
    return Feature((name,), bits, (high - low).bit_length(), low, per)


def flag(name: str, value: ArrayLike) -> Feature:
    return count(name, value, high=1)


def one_hot(name: str, index: Array, labels: Sequence[object]) -> Feature:
    return Feature(tuple(f"{name}_{label}".lower() for label in labels), 1 << index, width=1)


def spread(features: Sequence[Feature], first: Array | None = None) -> Array:
    """float32[..., columns]: the float32 array `first`, if any, and then the features."""
    words: list[Array] = []
    used: list[int] = []  # bits taken in each word
    # (word, shift, mask, low, per) for each column; a mask of 0 marks the column of `first`.
    layout = [] if first is None else [(0, 0, 0, 0, 1)]
    for names, bits, width, low, per in features:
        size = width * len(names)
        word = next((i for i, taken in enumerate(used) if taken + size <= 32), len(used))
        if word == len(used):
            words.append(jnp.int32(0))
            used.append(0)
        words[word] |= bits << used[word]
        layout += [
            (word, used[word] + i * width, (1 << width) - 1, low, per) for i in range(len(names))
        ]
        used[word] += size

    words = stored(words)
    by_column = np.array(layout, np.int32).T.reshape(5, *(1,) * words[0].ndim, -1)
    word_of, shift, mask, lows, pers = by_column
    source = words[0][..., None]
    for index, other in enumerate(words[1:], start=1):
        source = jnp.where(word_of == index, other[..., None], source)
    numbers = (((source >> shift) & mask) + lows).astype(jnp.float32)
    high, rest = exact.reciprocal(pers)
    row = numbers * high + numbers * rest
    if first is not None:
        row = jnp.where(mask == 0, first[..., None], row)
    return stored(row)
