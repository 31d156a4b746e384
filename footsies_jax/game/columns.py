"""Turns named features into adjacent float32 columns, quickly.

Stacking one array per column writes memory with a stride, a value at a time. Here the features
are first packed into a few words per game, and a vectorised loop then spreads those words along
the row, with a constant shift, mask and scale for each column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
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


class Packed(NamedTuple):
    """Adjacent columns, before they are spread."""

    words: list[Array]  # int32[...]
    layout: list[tuple[int, ...]]  # each column's word, shift, mask, low and per


def real(value: Array) -> Packed:
    """One float32 column, as it is. A mask of 0 marks it."""
    return Packed([lax.bitcast_convert_type(value, jnp.int32)], [(0, 0, 0, 0, 1)])


def pack(features: Sequence[Feature], first: Array | None = None) -> Packed:
    """The float32 array `first`, if any, and then the features."""
    words, layout = Packed([], []) if first is None else real(first)
    used = [32] * len(words)  # bits taken in each word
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
    return Packed(words, layout)


def spread(parts: Sequence[Packed], order: Sequence[int]) -> Array:
    """float32[..., columns]: the parts that `order` lists, side by side."""

    def part_by_part() -> Array:  # a CPU has no fast gather
        rows = [stored(_decode(*_choose(part), part.layout)) for part in parts]
        # On its own this is a plain copy. Fused with what reads it, it takes three times as long.
        return stored(jnp.concatenate([rows[n] for n in order], axis=-1))

    def at_once() -> Array:  # a GPU is slow to concatenate narrow parts
        firsts = np.cumsum([0, *(len(part.words) for part in parts)])
        layout = [(firsts[n] + word, *rest) for n in order for word, *rest in parts[n].layout]
        words = lax.optimization_barrier(jnp.stack([w for part in parts for w in part.words]))
        by_column = words.at[np.int32([word for word, *_ in layout])].get(mode="promise_in_bounds")
        by_column = jnp.moveaxis(by_column, 0, -1)
        return _decode(by_column, by_column, layout)

    return lax.platform_dependent(cpu=part_by_part, default=at_once)


def _fields(layout: Sequence[tuple[int, ...]], ndim: int) -> np.ndarray:
    """Each of a layout's five fields, as int32[1, ..., columns] with `ndim` axes."""
    return np.array(layout, np.int32).T.reshape(5, *(1,) * (ndim - 1), -1)


def _choose(part: Packed) -> tuple[Array, Array]:
    """Each bit field's word, by column; and the first word, which holds any real column."""
    words = [word[..., None] for word in stored(part.words)]
    word_of, _, mask, *_ = _fields(part.layout, words[0].ndim)
    chosen = words[-1]
    for index in np.unique(word_of[mask != 0])[:-1]:
        chosen = jnp.where(word_of == index, words[index], chosen)
    return chosen, words[0]


def _decode(words: Array, real_words: Array, layout: Sequence[tuple[int, ...]]) -> Array:
    _, shift, mask, low, per = _fields(layout, words.ndim)
    numbers = (((words >> shift) & mask) + low).astype(jnp.float32)
    high, rest = exact.reciprocal(per)
    reals = lax.bitcast_convert_type(real_words, jnp.float32)
    return jnp.where(mask == 0, reals, numbers * high + numbers * rest)
