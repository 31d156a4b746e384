"""Reading and writing at indices that only the page will know.

All four operations come down to the flat position of each element of some windows: where it would
be if every index were 0, which is worked out here, plus its window's start.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import lax

from footsies_jax.view.javascript.elementwise import formula
from footsies_jax.view.javascript.writer import Like, Value, Writer

_REPLACE = "(a, b) => b"


def gather(
    writer: Writer,
    result: Like,
    operand: Value,
    indices: Value,
    *,
    dimension_numbers: lax.GatherDimensionNumbers,
    slice_sizes: Sequence[int],
    mode: lax.GatherScatterMode = lax.GatherScatterMode.CLIP,
    fill_value: Any = None,
    **_: Any,
) -> list[Value]:
    drops = mode == lax.GatherScatterMode.FILL_OR_DROP
    positions = _positions(writer, operand, indices, dimension_numbers, slice_sizes, drops)
    fill = writer.code(np.asarray(fill_value if drops else 0))
    return [writer.let_array(result, f"js.take({writer.array(operand)}, {positions}, {fill})")]


def scatter(
    combine: str | None,
    writer: Writer,
    result: Like,
    operand: Value,
    indices: Value,
    updates: Value,
    *,
    dimension_numbers: lax.ScatterDimensionNumbers,
    mode: lax.GatherScatterMode = lax.GatherScatterMode.CLIP,
    **_: Any,
) -> list[Value]:
    as_gather = lax.GatherDimensionNumbers._make(map(tuple, dimension_numbers))
    window_axes, inserted, batched = as_gather[0], as_gather[1], as_gather[3]
    window = (updates.shape[axis] for axis in window_axes)
    sizes = [1 if axis in (*inserted, *batched) else next(window) for axis in range(operand.ndim)]
    drops = mode != lax.GatherScatterMode.CLIP
    positions = _positions(writer, operand, indices, as_gather, sizes, drops)
    step = (
        f"(a, b) => {formula(combine, 'ab', result.dtype, result.dtype)}" if combine else _REPLACE
    )
    call = f"js.put({writer.array(operand)}, {positions}, {writer.array(updates)}, {step})"
    return [writer.let_array(result, call)]


def dynamic_slice(
    writer: Writer, result: Like, operand: Value, *starts: Value, slice_sizes: Sequence[int]
) -> list[Value]:
    axes = tuple(range(operand.ndim))
    numbers, start = lax.GatherDimensionNumbers(axes, (), axes), _stacked(writer, starts)
    return gather(
        writer, result, operand, start, dimension_numbers=numbers, slice_sizes=slice_sizes
    )


def dynamic_update_slice(
    writer: Writer, result: Like, operand: Value, update: Value, *starts: Value
) -> list[Value]:
    axes = tuple(range(operand.ndim))
    numbers, start = lax.ScatterDimensionNumbers(axes, (), axes), _stacked(writer, starts)
    return scatter(None, writer, result, operand, start, update, dimension_numbers=numbers)


def _stacked(writer: Writer, scalars: Sequence[Value]) -> Value:
    return writer.rearrange(scalars, lambda *scalars: np.array(scalars, np.int32))[0]


def _positions(
    writer: Writer,
    operand: Value,
    indices: Value,
    numbers: lax.GatherDimensionNumbers,
    sizes: Sequence[int],
    drops: bool,
) -> str:
    """An array of positions in `operand`. A window that sticks out is dropped, or moved inside."""
    numbered = np.arange(operand.size, dtype=np.int32).reshape(operand.shape)
    at_zero = np.asarray(lax.gather(numbered, np.zeros(indices.shape, np.int32), numbers, sizes))
    windows = np.arange(math.prod(indices.shape[:-1])).reshape(indices.shape[:-1])
    window_of = np.broadcast_to(np.expand_dims(windows, numbers.offset_dims), at_zero.shape)
    axes = [
        [operand.shape[axis] - int(sizes[axis]), math.prod(operand.shape[axis + 1 :])]
        for axis in numbers.start_index_map
    ]
    tables = ", ".join(map(writer.array, (indices, window_of, at_zero)))
    return f"js.positions({tables}, {axes}, {int(drops)})"
