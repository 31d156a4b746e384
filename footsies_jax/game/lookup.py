"""Reads the move table with arrays for indices.

A gather does not vectorise on a CPU. Most columns of the table are constant over long runs, so
they are traced as one compare and one select per run, which fuses into the rule that reads them.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from footsies_jax.game.hardware import stored
from footsies_jax.game.layout import Fighter
from footsies_jax.game.moves import LAST_FRAME, MOVES, MoveData

_MAX_RUNS = 24  # beyond this many selects, a gather is the cheaper


def select_by(index: Array, column: Iterable[Any], dtype: DTypeLike) -> Array:
    """`column[index]`. An entry of None stands for a value that nothing will read."""
    entries = [(place, entry) for place, entry in enumerate(column) if entry is not None]
    current = entries[0][1]
    value = lax.full_like(index, current, dtype)
    for place, entry in entries:
        if entry != current:
            current = entry
            reached = lax.ge(index, np.int32(place))
            value = lax.select(reached, lax.full_like(value, entry), value)
    return value


def by_move(move: Array, read: Callable[[MoveData], Any], dtype: DTypeLike = jnp.int32) -> Array:
    """`read(MOVES[move])`."""
    return select_by(move, map(read, MOVES.values()), dtype)


def byte_by_move(move: Array, read: Callable[[MoveData], int]) -> Array:
    """`read(MOVES[move]) % 256`. Four moves share a word, which takes a quarter of the selects."""
    column = np.array([read(data) for data in MOVES.values()]).astype(np.uint8)
    words = np.pad(column, (0, -len(column) % 4)).view("<i4")
    return (select_by(move >> 2, words, jnp.int32) >> 8 * (move & 3)) & 0xFF


def by_pose(fighter: Fighter, read: Callable[[MoveData, int], Any], dtype: DTypeLike) -> Array:
    """`read(MOVES[fighter.move], fighter.frame)`."""
    column = [read(data, frame) for data in MOVES.values() for frame in range(LAST_FRAME + 1)]
    if len(list(itertools.groupby(entry for entry in column if entry is not None))) <= _MAX_RUNS:
        return select_by(fighter.pose, column, dtype)
    table = jnp.asarray([entry or 0 for entry in column], dtype)
    # A loop of its own, so that the gather does not keep its reader from vectorising.
    return stored(_gather(table, fighter.pose))


def _gather(table: Array, index: Array) -> Array:
    """`table[index]`, laid over devices as `index` is, which an explicit mesh must be told."""

    def read(table: Array, index: Array) -> Array:
        return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

    sharding = jax.typeof(index).sharding
    if sharding.mesh.explicit_axes:
        return jax.sharding.auto_axes(read, out_sharding=sharding)(table, index)
    return read(table, index)


def move_is(move: Array, test: Callable[[MoveData], bool]) -> Array:
    """`test(MOVES[move])`, as one shift of a bit set."""
    members = sum(1 << member for member, data in MOVES.items() if test(data))
    return (members >> move) & 1 == 1
