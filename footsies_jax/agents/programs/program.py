"""Traces a function into a `Program`, and runs that.

A block is `{"steps": [[operation, operands, *parameters], ...], "results": [...]}`. Its values are
numbered from 0: first its arguments, then each step's results. Constants count down from -1.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from footsies_jax import checks
from footsies_jax.agents import pytrees
from footsies_jax.agents.programs import jaxprs
from footsies_jax.agents.programs.operations import (
    FUNCTIONS,
    KEY,
    KEY_IMPL,
    MAX_OPERATIONS,
    PARAMETERS,
    WORDS,
)
from footsies_jax.checks import FootsiesError

MAX_DEPTH = 32  # of loops and branches within each other
MAX_ELEMENTS = 2**29  # in all the values that one call computes


class UnstorableError(FootsiesError):
    """A function does something that no program can. The message names it."""


@contextlib.contextmanager
def usual_modes() -> Iterator[None]:
    """A program must not depend on these. Whoever runs it chooses its precision."""
    with (
        jax.enable_x64(False),
        jax.disable_jit(False),
        jax.debug_key_reuse(False),
        jax.default_matmul_precision(None),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


@dataclasses.dataclass(frozen=True)
class Program:
    """A function of pytrees. It finds each array in its arguments by name, in any containers."""

    code: str = dataclasses.field(repr=False)  # JSON: a block, with its "inputs" by name
    outputs: Any = dataclasses.field(compare=False)  # a pytree of places in the block's results
    constants: tuple[Any, ...] = dataclasses.field(compare=False, repr=False)
    digest: str = dataclasses.field(init=False)  # so that equal programs share a compilation

    def __post_init__(self) -> None:
        if not isinstance(self.constants, tuple):
            raise TypeError("a program's constants must be a tuple")
        digest = hashlib.sha256(repr(self.outputs).encode())
        for constant in self.constants:
            digest.update(f"{constant.dtype}{constant.shape}".encode() + constant.tobytes())
        object.__setattr__(self, "digest", digest.hexdigest())

    @classmethod
    def trace(cls, function: Callable[..., Any], *examples: Any) -> Self:
        trace = jax.make_jaxpr(lambda *xs: pytrees.plain(function(*xs)), return_shape=True)
        closed, shapes = trace(*examples)
        names, writer = pytrees.by_name(examples), _Writer()
        types = zip(names, closed.in_avals, strict=True)
        inputs = {name: [_type(x.dtype), x.shape] for name, x in types}
        code = json.dumps({"inputs": inputs} | writer.block(closed), separators=(",", ":"))
        outputs = jax.tree.unflatten(jax.tree.structure(shapes), range(len(closed.out_avals)))
        return cls(code, outputs, tuple(writer.constants))

    @functools.cached_property
    def _block(self) -> dict[str, Any]:
        return json.loads(self.code)

    def fits(self, *args: Any) -> bool:
        shapes = {name: list(np.shape(x)) for name, x in pytrees.by_name(args).items()}
        inputs = self._block["inputs"].items()
        return all(kind == KEY or shapes.get(name) == shape for name, (kind, shape) in inputs)

    def __call__(self, *args: Any) -> Any:
        given, inputs = pytrees.by_name(args), self._block["inputs"]
        if not self.fits(*args):
            shapes = {name: shape for name, (_, shape) in inputs.items()}
            raise FootsiesError(f"A saved policy takes these names and shapes: {shapes!s:.600}.")
        results = _run(self, [_as_type(given[name], kind) for name, (kind, _) in inputs.items()])
        return jax.tree.map(results.__getitem__, self.outputs)

    def check(self) -> None:
        """Raise if it is unsound or too large. It is only traced, so this takes little memory."""
        checks.integer("The number of operations", _length(self._block), 0, MAX_OPERATIONS)
        key = jax.eval_shape(lambda: jax.random.key(0, impl=KEY_IMPL))
        inputs = self._block["inputs"].values()
        shapes = [jax.ShapeDtypeStruct(s, key.dtype if t == KEY else WORDS[t]) for t, s in inputs]
        traced = _run.trace(self, shapes)
        checks.integer("The size of its values", _elements(traced.jaxpr.jaxpr), 0, MAX_ELEMENTS)
        jax.tree.map(traced.out_info.__getitem__, self.outputs)
        traced.lower()  # where the compiler checks each operation


def _as_type(x: Any, kind: str) -> Array:
    if pytrees.is_key(x):
        return x
    return FUNCTIONS["random_wrap"](x) if kind == KEY else jnp.asarray(x, WORDS[kind])


def _type(dtype: Any) -> str:
    """Its name, narrowed: a function may close over arrays that were made in 64-bit mode."""
    name = str(jax.dtypes.canonicalize_dtype(dtype, allow_extended_dtype=True))
    if name not in (KEY, *WORDS):
        raise UnstorableError(f"values of type {name}")
    return name


class _Number(int):
    """That of a value, as opposed to a constant that happens to be an integer."""


class _Writer:
    def __init__(self) -> None:
        self.constants: list[np.ndarray] = []
        self._numbers: dict[Any, _Number] = {}

    def block(self, closed: Any) -> dict[str, Any]:
        steps, count = [], len(closed.in_avals)

        def add(step: list[Any], results: int) -> list[_Number]:
            nonlocal count
            steps.append(step)
            count += results
            return list(map(_Number, range(count - results, count)))

        def read(value: Any, aval: Any) -> _Number:
            if isinstance(value, _Number):
                return value
            if (kind := _type(aval.dtype)) == KEY:
                return add(["random_wrap", [self._constant(jax.random.key_data(value))]], 1)[0]
            return self._constant(np.asarray(value).astype(WORDS[kind]))

        def compute(equation: core.JaxprEqn, operands: list[_Number]) -> list[_Number]:
            name, params = equation.primitive.name, equation.params
            name = "scatter_apply" if name == "scatter" and params["update_jaxpr"] else name
            if name not in FUNCTIONS:
                raise UnstorableError(f"the operation {name}")
            params = params | jaxprs.scan_layout(equation) if name == "scan" else params
            stored = [self._parameter(params.get(key)) for key in PARAMETERS[name]]
            return add([name, operands, *stored], len(equation.outvars))

        results = jaxprs.walk(closed, list(map(_Number, range(count))), read, compute)
        return {"steps": steps, "results": results}

    def _constant(self, value: Any) -> _Number:
        array = np.asarray(value)
        if (key := (array.dtype, array.shape, array.tobytes())) not in self._numbers:
            self.constants.append(array)
            self._numbers[key] = _Number(-len(self.constants))
        return self._numbers[key]

    def _parameter(self, value: Any) -> Any:
        if hasattr(value, "eqns"):
            return self.block(value)
        if isinstance(value, tuple | list):
            return list(map(self._parameter, value))
        if isinstance(value, np.generic | np.ndarray):
            return value.item()
        if isinstance(value, np.dtype):
            return _type(value)
        is_enum = isinstance(value, enum.Enum)
        word = f"{type(value).__name__}.{value.name}" if is_enum else str(value)
        if word not in WORDS and not isinstance(value, int | float | None):
            raise UnstorableError(f"the setting {word}")
        return word if word in WORDS else value


@functools.partial(jax.jit, static_argnums=0)
def _run(program: Program, inputs: Sequence[Array]) -> list[Array]:
    constants = [jnp.asarray(constant) for constant in program.constants]

    def parameter(stored: Any) -> Any:
        if isinstance(stored, dict):
            return functools.partial(run, stored)
        if isinstance(stored, list):
            return tuple(map(parameter, stored))
        return WORDS[stored] if isinstance(stored, str) else stored

    def run(block: dict[str, Any], *arguments: Array) -> list[Array]:
        def read(numbers: list[int]) -> list[Array]:
            return [values[n] if n >= 0 else constants[~n] for n in numbers]

        values = list(arguments)
        for name, operands, *stored in block["steps"]:
            params = dict(zip(PARAMETERS[name], map(parameter, stored), strict=True))
            values += jax.tree.leaves(FUNCTIONS[name](*read(operands), **params))
            checks.integer("The number of values", len(values), 0, 4 * MAX_OPERATIONS)
        return read(block["results"])

    return run(program._block, *inputs)


def _length(block: dict[str, Any], depth: int = 0) -> int:
    """The number of operations that the compiler would be given."""
    checks.integer("The nesting of loops and branches", depth, 0, MAX_DEPTH)
    total = 0
    for name, _, *stored in block["steps"]:
        params = dict(zip(PARAMETERS[name], stored, strict=True))
        inner = jax.tree.leaves(stored, is_leaf=lambda node: isinstance(node, dict))
        copies = abs(params["unroll"] or params["length"]) if name == "scan" else 1
        copies *= 2 if name == "while" else 1  # its condition is traced twice
        total += 1 + sum(copies * (1 + _length(x, depth + 1)) for x in inner if isinstance(x, dict))
    return total


def _elements(jaxpr: Any) -> int:
    own = sum(math.prod(x.aval.shape) for equation in jaxpr.eqns for x in equation.outvars)
    return own + sum(map(_elements, core.subjaxprs(jaxpr)))
