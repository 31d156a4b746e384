"""Convolutions and pooling: the elements of each window are looked up as one row."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from footsies_jax.view.javascript import arrays
from footsies_jax.view.javascript.writer import Like, UntranslatableError, Value, Writer


def pool(
    combine: str,
    writer: Writer,
    result: Like,
    operand: Value,
    *,
    window_dimensions: Sequence[int],
    window_strides: Sequence[int],
    padding: Sequence[tuple[int, int]],
    base_dilation: Sequence[int],
    window_dilation: Sequence[int],
) -> list[Value]:
    outside = {"add": 0, "max": -np.inf, "min": np.inf}[combine]
    shape = window_dimensions, window_strides, padding, base_dilation, window_dilation
    rows = _windows(writer, operand, outside, *shape)
    return arrays.reduce(combine, writer, result, rows, axes=range(operand.ndim, rows.ndim))


def convolve(
    writer: Writer,
    result: Like,
    image: Value,
    kernel: Value,
    *,
    dimension_numbers: lax.ConvDimensionNumbers,
    feature_group_count: int,
    batch_group_count: int,
    **params: Any,
) -> list[Value]:
    if batch_group_count != 1:
        raise UntranslatableError("the operation conv_general_dilated with groups of a batch")
    image_axes, kernel_axes, result_axes = dimension_numbers
    kernel, groups = writer.transposed(kernel, kernel_axes), feature_group_count
    _, inputs, *extent = kernel.shape  # the first is the number of outputs
    rows = _windows(  # [batch, group, *places, *window]
        writer,
        writer.transposed(image, image_axes),
        0,
        (1, inputs, *extent),
        (1, inputs, *params["window_strides"]),
        ((0, 0), (0, 0), *params["padding"]),
        (1, 1, *params["lhs_dilation"]),
        (1, 1, *params["rhs_dilation"]),
    )
    batch, _, *places = rows.shape[: image.ndim]
    length = inputs * math.prod(extent)
    (rows,) = writer.rearrange([rows], lambda x: x.reshape(batch, groups, -1, length))
    (kernel,) = writer.rearrange([kernel], lambda x: x.reshape(groups, -1, length))
    like = jax.ShapeDtypeStruct((kernel.size // length, batch, *places), result.dtype)
    axes = ((2,), (3,)), ((0,), (1,))
    (sums,) = arrays.dot_general(writer, like, kernel, rows, dimension_numbers=axes)
    return writer.rearrange([sums], lambda x: x.swapaxes(0, 1).transpose(np.argsort(result_axes)))


def _windows(
    writer: Writer,
    operand: Value,
    outside: float,
    sizes: Sequence[int],
    strides: Sequence[int],
    padding: Sequence[tuple[int, int]],
    spread: Sequence[int],
    reach: Sequence[int],
) -> Value:
    """An axis for each of the operand's, for the windows' places, and as many again within one."""

    def cut(x: np.ndarray, filler: np.ndarray) -> np.ndarray:
        widths = [(low, high, gap - 1) for (low, high), gap in zip(padding, spread, strict=True)]
        spans = [(size - 1) * gap + 1 for size, gap in zip(sizes, reach, strict=True)]
        every = np.lib.stride_tricks.sliding_window_view(lax.pad(x, filler, widths), spans)
        return every[tuple(slice(None, None, step) for step in (*strides, *reach))]

    if operand.dtype.kind in "iu":
        outside = np.clip(outside, np.iinfo(operand.dtype).min, np.iinfo(operand.dtype).max)
    return writer.rearrange([operand, np.array(outside, operand.dtype)], cut)[0]
