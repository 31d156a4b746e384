"""Operations along axes: matrix multiplication, reductions, running totals and sorting.

Each moves its axes to the end, which is free for a constant, so that the page only loops over rows.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from footsies_jax.view.javascript.elementwise import formula
from footsies_jax.view.javascript.writer import Like, UntranslatableError, Value, Writer


def dot_general(
    writer: Writer, result: Like, *operands: Value, dimension_numbers: Any, **_: Any
) -> list[Value]:
    summed, batched = dimension_numbers
    left, right = (
        writer.array(_rows(writer, operand, last, first))
        for operand, last, first in zip(operands, summed, batched, strict=True)
    )
    batches, length = _size(operands[0], batched[0]), _size(operands[0], summed[0])
    call = f"js.matmul({left}, {right}, {batches}, {length})"
    if result.dtype.name == "bfloat16":
        call += ".map(js.bfloat16)"
    elif result.dtype != np.float32:  # the page multiplies float32 arrays
        raise UntranslatableError(f"the operation dot_general on {result.dtype}")
    return [writer.let_array(result, call)]


def reduce(
    combine: str, writer: Writer, result: Like, operand: Value, *, axes: Sequence[int], **_: Any
) -> list[Value]:
    rows, step = writer.array(_rows(writer, operand, axes)), _step(combine, operand)
    return [writer.let_array(result, f"js.reduce({rows}, {_size(operand, axes)}, {step})")]


def arg_best(
    sign: int, writer: Writer, result: Like, operand: Value, *, axes: Sequence[int], **_: Any
) -> list[Value]:
    rows = writer.array(_rows(writer, operand, axes))
    return [writer.let_array(result, f"js.argBest({rows}, {_size(operand, axes)}, {sign})")]


def accumulate(
    combine: str, writer: Writer, result: Like, operand: Value, *, axis: int, reverse: bool
) -> list[Value]:
    order = slice(None, None, -1 if reverse else 1)
    (rows,) = writer.rearrange([operand], lambda x: np.moveaxis(x, axis, -1)[..., order])
    call = f"js.accumulate({writer.array(rows)}, {rows.shape[-1]}, {_step(combine, operand)})"
    totals = writer.let_array(rows, call)
    return writer.rearrange([totals], lambda x: np.moveaxis(x[..., order], -1, axis))


def sort(
    writer: Writer, _: Like, *operands: Value, dimension: int, num_keys: int, **__: Any
) -> list[Value]:
    if num_keys != 1:
        raise UntranslatableError("the operation sort with several keys")
    return _sorted(writer, operands, dimension, sign=1, count=None)


def top_k(writer: Writer, _: Like, operand: Value, *, k: int, axis: int, **__: Any) -> list[Value]:
    places = np.indices(operand.shape, np.int32)[axis]
    return _sorted(writer, [operand, places], axis, sign=-1, count=k)


def _sorted(
    writer: Writer, operands: Sequence[Value], axis: int, sign: int, count: int | None
) -> list[Value]:
    """The first `count` of each operand along `axis`, in order of `sign` times the first."""
    keys, *_ = rows = [_rows(writer, operand, [axis]) for operand in operands]
    order = f"js.argSort({writer.array(keys)}, {keys.shape[-1]}, {sign})"
    ordered = [writer.let_array(row, f"js.take({writer.array(row)}, {order})") for row in rows]
    return [
        writer.rearrange([row], lambda x: np.moveaxis(x[..., :count], -1, axis))[0]
        for row in ordered
    ]


def _rows(writer: Writer, value: Value, last: Sequence[int], first: Sequence[int] = ()) -> Value:
    others = [axis for axis in range(value.ndim) if axis not in (*first, *last)]
    return writer.transposed(value, [*first, *others, *last])


def _size(value: Value, axes: Sequence[int]) -> int:
    return math.prod(value.shape[axis] for axis in axes)


def _step(combine: str, value: Value) -> str:
    return f"(a, b) => {formula(combine, 'ab', value.dtype, value.dtype)}"
