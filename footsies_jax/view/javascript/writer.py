"""The values of a function being translated, and the lines written for it so far.

In JavaScript a value of one element is a number, whatever its shape, and any other is a flat array
in row-major order. A boolean is 0 or 1. Shapes and types are known here only.
"""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from footsies_jax.checks import FootsiesError


class UntranslatableError(FootsiesError):
    """A function does something that has no JavaScript form. The message names it."""


@dataclasses.dataclass(frozen=True)
class Variable:
    """A value that only the page will know."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)


Value = Variable | np.ndarray  # an array is a constant
Like = Any  # anything with a shape and a dtype


class Writer:
    """Writes one function's body. Its constants go into a table that functions share."""

    def __init__(self, constants: dict[tuple[str, bytes], int]) -> None:
        self.lines: list[str] = []
        self._constants = constants
        self._numbers = itertools.count()

    def variable(self, like: Like) -> Variable:
        return Variable(f"v{next(self._numbers)}", tuple(like.shape), like.dtype)

    def let(self, like: Like, expression: str) -> Variable:
        variable = self.variable(like)
        self.lines.append(f"let {variable.name} = {expression};")
        return variable

    def let_array(self, like: Like, expression: str) -> Variable:
        """`let`, for an expression that is an array even when it has one element."""
        return self.let(like, expression + "[0]" * (math.prod(like.shape) == 1))

    def assign(self, variables: Sequence[Variable], values: Sequence[Value]) -> None:
        """All at once, since a loop may swap them."""
        names = ", ".join(variable.name for variable in variables)
        self.lines.append(f"[{names}] = [{', '.join(map(self.code, values))}];")

    @contextlib.contextmanager
    def block(self, opening: str) -> Iterator[None]:
        self.lines.append(opening + " {")
        yield
        self.lines.append("}")

    def code(self, value: Value) -> str:
        if isinstance(value, Variable):
            return value.name
        if value.size == 1:
            return _number(float(value.item()))
        kind = {"b": "u1", "i": "i4", "u": "u4"}.get(value.dtype.kind, "f4")
        key = kind, value.astype("<" + kind).tobytes()
        return f"c[{self._constants.setdefault(key, len(self._constants))}]"

    def array(self, value: Value) -> str:
        """`code`, as an array even when it has one element."""
        return f"[{self.code(value)}]" if value.size == 1 else self.code(value)

    def rearrange(self, values: Sequence[Value], move: Callable[..., Any]) -> list[Value]:
        """The results of `move(*values)`, for a function that only moves or repeats elements.

        It runs here on the elements' numbers, and the page looks them up in the resulting table.
        """
        if not any(isinstance(value, Variable) for value in values):
            return _as_arrays(move(*values))
        ends = np.cumsum([value.size for value in values])
        numbered = [
            np.arange(end - value.size, end, dtype=np.int32).reshape(value.shape)
            for value, end in zip(values, ends, strict=True)
        ]
        return [self._look_up(values, table) for table in _as_arrays(move(*numbered))]

    def transposed(self, value: Value, axes: Sequence[int]) -> Value:
        return self.rearrange([value], lambda x: x.transpose(axes))[0]

    def _look_up(self, sources: Sequence[Value], table: np.ndarray) -> Value:
        result = Variable(self.code(sources[0]), table.shape, sources[0].dtype)
        if table.size == 0:
            return np.zeros(table.shape, result.dtype)
        size = sum(source.size for source in sources)
        is_whole = np.array_equal(table.ravel(), np.arange(size))
        if len(sources) == 1 and is_whole:
            return result
        joined = self.array(sources[0])
        if len(sources) > 1:
            joined = f"js.join([{', '.join(map(self.code, sources))}])"
        if table.size == 1:
            return self.let(result, f"{joined}[{table.item()}]")
        return self.let(result, joined if is_whole else f"js.take({joined}, {self.code(table)})")


def _as_arrays(results: Any) -> list[Any]:
    return [np.asarray(x) for x in (results if isinstance(results, list | tuple) else [results])]


def _number(value: float) -> str:
    text = repr(value).removesuffix(".0").replace("inf", "Infinity").replace("nan", "NaN")
    return f"({text})" if text.startswith("-") else text
