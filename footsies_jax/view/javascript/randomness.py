"""Random keys. A key is one element, a BigInt, and gives the same bits as in JAX."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from footsies_jax.view.javascript.writer import Like, UntranslatableError, Value, Writer


def constant(writer: Writer, keys: jax.Array) -> Value:
    """NumPy has no type for keys, so the page makes even constant ones."""
    return _wrap(writer, keys, np.asarray(jax.random.key_data(keys)))[0]


def _wrap(writer: Writer, result: Like, words: Value, **_: Any) -> list[Value]:
    return [writer.let_array(result, f"js.wrapKeys({writer.array(words)})")]


def _unwrap(writer: Writer, result: Like, keys: Value) -> list[Value]:
    return [writer.let(result, f"js.join({writer.array(keys)}.map(js.keyWords))")]


def _split(
    writer: Writer, result: Like, keys: Value, *, shape: Sequence[int], **_: Any
) -> list[Value]:
    return [writer.let_array(result, f"js.split({writer.array(keys)}, {math.prod(shape)})")]


def _bits(
    writer: Writer,
    result: Like,
    keys: Value,
    *,
    bit_width: int,
    shape: Sequence[int],
    **params: Any,
) -> list[Value]:
    if params.get("num_streams", 1) != 1:
        raise UntranslatableError("the operation random_bits with several streams")
    call = f"js.randomBits({writer.array(keys)}, {math.prod(shape)}, {bit_width})"
    return [writer.let_array(result, call)]


RULES: dict[str, Callable[..., list[Value]]] = {
    "random_wrap": _wrap,
    "random_unwrap": _unwrap,
    "random_split": _split,
    "random_bits": _bits,
}
