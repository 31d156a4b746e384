"""Walks a jaxpr: folds what is constant, inlines calls, and writes branches and loops."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from footsies_jax.view.javascript import arrays, elementwise, indexing, randomness, windows
from footsies_jax.view.javascript.writer import UntranslatableError, Value, Variable, Writer

_IDENTITIES = {"optimization_barrier", "stop_gradient", "copy", "name", "random_clone"}
_IDENTITIES |= {"sharding_constraint", "device_put"}  # the page is one device
_RESHAPES = {"reshape", "squeeze", "broadcast_in_dim"}
_MOVES = {
    *_RESHAPES,
    *("transpose", "rev", "slice", "pad", "tile", "concatenate", "split", "stack", "unstack"),
    "iota",  # it has no operands, so it is always folded
}
_CALLS = {  # and the parameter that holds what they call
    **dict.fromkeys(["jit", "pjit", "remat2"], "jaxpr"),
    **dict.fromkeys(["closed_call", "custom_jvp_call", "custom_vjp_call"], "call_jaxpr"),
    "custom_vmap_call": "call",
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
    jaxpr = getattr(closed, "jaxpr", closed)
    values: dict[core.Var, Any] = dict(zip(jaxpr.invars, operands, strict=True))
    values.update(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))

    def read(atom: Any) -> Value:
        value = atom.val if isinstance(atom, core.Literal) else values[atom]
        if isinstance(value, Variable):
            return value
        _check_type(atom.aval, "a constant")
        if _is_key(atom.aval):
            return randomness.constant(writer, value)
        return np.asarray(value).astype(atom.aval.dtype, copy=False)

    for equation in _needed(jaxpr):
        results = _equation(writer, equation, [read(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _needed(jaxpr: core.Jaxpr) -> list[core.JaxprEqn]:
    """The equations that the results depend on."""
    wanted = {atom for atom in jaxpr.outvars if isinstance(atom, core.Var)}
    kept = []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(equation.outvars):
            wanted.update(atom for atom in equation.invars if isinstance(atom, core.Var))
            kept.append(equation)
    return kept[::-1]


def _equation(writer: Writer, equation: core.JaxprEqn, operands: list[Value]) -> Sequence[Value]:
    primitive, params = equation.primitive, equation.params
    name, results = primitive.name, [var.aval for var in equation.outvars]
    if name in _IDENTITIES:
        return operands
    if name in _CALLS:
        return write(writer, params[_CALLS[name]], operands)
    if name in _CONTROL:
        return _CONTROL[name](writer, results, operands, **params)
    if name == "platform_index":  # the page runs what a CPU would
        fits = [names is None or "cpu" in names for names in params["platforms"]]
        return [np.asarray(fits.index(True), np.int32)]
    if name == "call_hi_primitive":  # one that JAX defines in terms of the others
        expand = functools.partial(vars(primitive)["to_lojax"], **params)
        return write(writer, jax.make_jaxpr(expand)(*(x.aval for x in equation.invars)), operands)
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
    if name in _MOVES or (is_constant and not _is_key(results[0])):
        return writer.rearrange(operands, evaluate)
    return _RULES[name](writer, results[0], *operands, **params)


def _is_key(aval: Any) -> bool:
    return jax.dtypes.issubdtype(aval.dtype, jax.dtypes.prng_key)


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
    # Operands are fixed, carried, then scanned; results are carried, then stacked.
    whole = sum(x.ndim == row.ndim for x, row in zip(operands, jaxpr.in_avals, strict=True))
    carried = sum(y.ndim == row.ndim for y, row in zip(results, jaxpr.out_avals, strict=True))
    fixed, length = whole - carried, params["length"]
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
