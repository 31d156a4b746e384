"""Turns named features into adjacent float32 columns, quickly.

Stacking one array per column writes memory with a stride, a value at a time. Here the features
are first packed into a few words per game, and one vectorised loop then writes each whole row, with
a constant mask and scale for each column.
"""

import dataclasses
import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax.game import exact
from footsies_jax.game.hardware import stored

_WORD_BITS = 31  # a field in the sign bit would convert to a negative number


@dataclasses.dataclass(frozen=True, eq=False)
class Feature:
    """Equally wide bit fields of one int32 array, a column each: `(field + low) / per`."""

    names: tuple[str, ...]
    bits: Array
    width: int
    low: int = 0
    per: int = 1

    @property
    def size(self) -> int:
        return self.width * len(self.names)

    @property
    def is_real(self) -> bool:
        return self.size > _WORD_BITS


def real(name: str, value: Array) -> Feature:
    """A float32, which fills a word and is shown as it is."""
    return Feature((name,), value.view(jnp.int32), width=32)


def count(name: str, value: ArrayLike, *, low: int = 0, high: int, per: int = 1) -> Feature:
    """An integer from `low` to `high`, divided by `per`."""
    bits = jnp.asarray(value).astype(jnp.int32) - low
    return Feature((name,), bits, (high - low).bit_length(), low, per)


def constant(name: str, value: int, per: int = 1) -> Feature:
    return count(name, value, low=value, high=value, per=per)


def flag(name: str, value: ArrayLike) -> Feature:
    return count(name, value, high=1)


def one_hot(name: str, index: Array, labels: Sequence[object]) -> Feature:
    return Feature(tuple(f"{name}_{label}".lower() for label in labels), 1 << index, width=1)


def spread(features: Sequence[Feature]) -> Array:
    """float32[..., columns]. A feature that is listed twice is packed once."""
    words, places = _pack(features)
    columns = [(feature, i) for feature in features for i in range(len(feature.names))]
    masks = np.zeros((len(words), len(columns)), np.uint32)
    lows, pers = np.zeros(len(columns), np.int32), np.ones(len(columns))
    for column, (feature, i) in enumerate(columns):
        word, start = places[feature]
        # A field is not shifted down: its scale does that, exactly, as it is a power of two.
        shift = start + i * feature.width if feature.width else 0
        masks[word, column] = ((1 << feature.width) - 1) << shift
        lows[column], pers[column] = feature.low << shift, feature.per << shift

    def across(table: np.ndarray) -> np.ndarray:
        return table.reshape(*(1,) * words[0].ndim, -1)

    def fields(real: bool) -> Array:
        chosen = sorted({word for f, (word, _) in places.items() if f.is_real == real})
        masked = (words[word][..., None] & across(masks[word].view(np.int32)) for word in chosen)
        return functools.reduce(jnp.bitwise_or, masked)

    numbers = (fields(real=False) + across(lows)).astype(jnp.float32)
    high, rest = exact.reciprocal(across(pers))
    scaled = numbers * high + numbers * rest  # zero in the columns of real features
    return stored((scaled.view(jnp.int32) | fields(real=True)).view(jnp.float32))


def _pack(features: Sequence[Feature]) -> tuple[list[Array], dict[Feature, tuple[int, int]]]:
    """The words, and each feature's word and first bit. The largest features are placed first."""
    words: list[Array] = []
    used: list[int] = []  # bits taken in each word
    places = {}
    for feature in sorted(dict.fromkeys(features), key=lambda feature: -feature.size):
        fitting = (i for i, taken in enumerate(used) if taken + feature.size <= _WORD_BITS)
        word = next(fitting, len(used))
        if word == len(used):
            words.append(jnp.int32(0))
            used.append(0)
        places[feature] = word, used[word]
        words[word] |= feature.bits << used[word]
        used[word] += feature.size
    return stored(words), places
