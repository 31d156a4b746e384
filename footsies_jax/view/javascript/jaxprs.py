"""Writes a jaxpr as JavaScript: folds what is constant, and writes branches and loops."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from footsies_jax.agents.programs.jaxprs import scan_layout, walk
from footsies_jax.agents.pytrees import is_key
from footsies_jax.view.javascript import arrays, elementwise, indexing, randomness, windows
from footsies_jax.view.javascript.writer import UntranslatableError, Value, Variable, Writer

_IDENTITIES = {"optimization_barrier", "stop_gradient", "random_clone"}
_RESHAPES = {"reshape", "squeeze", "broadcast_in_dim"}
_MOVES = {
    *_RESHAPES,
    *("transpose", "rev", "slice", "pad", "tile", "concatenate", "split", "stack", "unstack"),
    "iota",  # it has no operands, so it is always folded
}
_TOTALS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}
# Each takes the writer, the shape and type of the result, the operands and the parameters.
_RULES: dict[str, Callable[..., list[Value]]] = {
    **{name: functools.partial(elementwise.elementwise, name) for name in elementwise.NAMES},
    **{f"cum{name}": functools.partial(arrays.accumulate, op) for name, op in _TOTALS.items()},
    **{f"reduce_{name}": functools.partial(arrays.reduce, op) for name, op in _TOTALS.items()},
    **{f"reduce_{op}": functools.partial(arrays.reduce, op) for op in ("and", "or", "xor")},
    **{f"scatter-{op}": functools.partial(indexing.scatter, op) for op in _TOTALS.values()},
    **{
        f"reduce_window_{name}": functools.partial(windows.pool, op) for name, op in _TOTALS.items()
    },
    **randomness.RULES,
    "conv_general_dilated": windows.convolve,
    "argmax": functools.partial(arrays.arg_best, 1),
    "argmin": functools.partial(arrays.arg_best, -1),
    "dot_general": arrays.dot_general,
    "sort": arrays.sort,
    "top_k": arrays.top_k,
    "gather": indexing.gather,
    "scatter": functools.partial(indexing.scatter, None),
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
}


def write(writer: Writer, closed: Any, operands: Sequence[Value]) -> list[Value]:
    """Write the lines that compute a jaxpr's results, and return those."""

    def read(value: Any, aval: Any) -> Value:
        if isinstance(value, Variable):
            return value
        _check_type(aval, "a constant")
        if is_key(aval):
            return randomness.constant(writer, value)
        return np.asarray(value).astype(aval.dtype, copy=False)

    return walk(closed, operands, read, functools.partial(_equation, writer))


def _equation(writer: Writer, equation: core.JaxprEqn, operands: list[Value]) -> Sequence[Value]:
    primitive, params = equation.primitive, equation.params
    name, results = primitive.name, [var.aval for var in equation.outvars]
    if name in _IDENTITIES:
        return operands
    if name in _CONTROL:
        layout = scan_layout(equation) if name == "scan" else {}
        return _CONTROL[name](writer, results, operands, **params, **layout)
    if name not in _RULES and name not in _MOVES:
        raise UntranslatableError(f"the operation {name}")
    _check_type(results[0], f"the operation {name}")
    return _compute(writer, primitive, results, operands, params)


def _compute(
    writer: Writer, primitive: core.Primitive, results: Any, operands: list[Value], params: Any
) -> Sequence[Value]:
    evaluate, name = functools.partial(primitive.bind, **params), primitive.name
    if not any(result.size for result in results):
        return [np.zeros(result.shape, result.dtype) for result in results]
    if name in _RESHAPES and operands[0].size == results[0].size and not params.get("dimensions"):
        return writer.rearrange(operands, lambda x: x.reshape(results[0].shape))
    is_constant = not any(isinstance(operand, Variable) for operand in operands)
    if name in _MOVES or (is_constant and not is_key(results[0])):
        return writer.rearrange(operands, evaluate)
    return _RULES[name](writer, results[0], *operands, **params)


def _check_type(aval: Any, what: str) -> None:
    if str(aval.dtype) not in elementwise.ROUNDINGS:
        raise UntranslatableError(f"{what} of type {aval.dtype}")


def _cond(
    writer: Writer, results: Any, operands: list[Value], *, branches: Any, **_: Any
) -> Sequence[Value]:
    index, *operands = operands
    if isinstance(index, np.ndarray):
        return write(writer, branches[index], operands)
    variables = [writer.let(result, "null") for result in results]
    for number, branch in enumerate(branches):
        with writer.block(f"if ({index.name} === {number})"):
            writer.assign(variables, write(writer, branch, operands))
    return variables


def _while(
    writer: Writer, results: Any, operands: list[Value], *, cond_nconsts: int, **params: Any
) -> Sequence[Value]:
    fixed = len(operands) - len(results)
    carry = [writer.let(value, writer.code(value)) for value in operands[fixed:]]
    with writer.block("while (true)"):
        (goes_on,) = write(writer, params["cond_jaxpr"], [*operands[:cond_nconsts], *carry])
        if goes_on.size != 1:
            raise UntranslatableError("the operation while with a condition for each of a batch")
        writer.lines.append(f"if (!{writer.code(goes_on)}) break;")
        body = write(writer, params["body_jaxpr"], [*operands[cond_nconsts:fixed], *carry])
        writer.assign(carry, body)
    return carry


def _scan(
    writer: Writer, results: Any, operands: list[Value], *, jaxpr: Any, **params: Any
) -> Sequence[Value]:
    fixed, carried, length = params["fixed"], params["carried"], params["length"]
    whole = fixed + carried
    carry = [writer.let(value, writer.code(value)) for value in operands[fixed:whole]]
    stacks = [writer.let(result, "[]") for result in results[carried:]]
    turn = writer.variable(np.int32(0)).name
    with writer.block(f"for (let {turn} = 0; {turn} < {length}; {turn}++)"):
        at = f"{length - 1} - {turn}" if params["reverse"] else turn
        rows = [
            writer.let_array(row, f"js.row({writer.array(x)}, {at}, {row.size})")
            for x, row in zip(operands[whole:], jaxpr.in_avals[whole:], strict=True)
        ]
        outputs = write(writer, jaxpr, [*operands[:fixed], *carry, *rows])
        for stack, output in zip(stacks, outputs[carried:], strict=True):
            writer.lines.append(f"{stack.name}[{at}] = {writer.code(output)};")
        writer.assign(carry, outputs[:carried])
    return [*carry, *(writer.let_array(stack, f"js.join({stack.name})") for stack in stacks)]


_CONTROL: dict[str, Callable[..., Sequence[Value]]] = {
    "cond": _cond,
    "while": _while,
    "scan": _scan,
}
