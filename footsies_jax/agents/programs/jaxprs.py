"""The walk over a jaxpr that policy files and the JavaScript export share."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

_IDENTITIES = {"copy", "name", "sharding_constraint", "reshard", "device_put"}
_CALLS = {  # and the parameter that holds what they call
    **dict.fromkeys(["jit", "remat2", "xla_metadata_call"], "jaxpr"),
    **dict.fromkeys(["closed_call", "custom_jvp_call", "custom_vjp_call"], "call_jaxpr"),
    "custom_vmap_call": "call",
}


def walk(
    closed: Any,
    operands: Sequence[Any],
    read: Callable[[Any, Any], Any],
    compute: Callable[[core.JaxprEqn, list[Any]], Sequence[Any]],
) -> list[Any]:
    """A jaxpr's results, with its calls inlined and without the equations that they do not need.

    Args:
        read: Makes an operand from a constant or an earlier result, and its abstract value.
        compute: Gives the results of one equation, from its operands.
    """
    jaxpr = getattr(closed, "jaxpr", closed)
    values: dict[core.Var, Any] = dict(zip(jaxpr.invars, operands, strict=True))
    values.update(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))

    def read_all(atoms: Sequence[Any]) -> list[Any]:
        return [read(x.val if isinstance(x, core.Literal) else values[x], x.aval) for x in atoms]

    for equation in _needed(jaxpr):
        name, params, given = equation.primitive.name, equation.params, read_all(equation.invars)
        results: Sequence[Any]
        if name in _IDENTITIES:
            results = given
        elif name in _CALLS:
            results = walk(params[_CALLS[name]], given, read, compute)
        elif name == "custom_linear_solve":  # its operands are four functions' constants, then b
            first, count = sum(params["const_lengths"][:2]), params["const_lengths"].solve
            given = given[first:][:count] + given[sum(params["const_lengths"]) :]
            results = walk(params["jaxprs"].solve, given, read, compute)
        elif name == "call_hi_primitive":  # one that JAX defines in terms of the others
            expand = functools.partial(vars(equation.primitive)["to_lojax"], **params)
            expanded = jax.make_jaxpr(expand)(*(x.aval for x in equation.invars))
            results = walk(expanded, given, read, compute)
        elif name == "platform_index":  # as on a CPU; the `cond` that reads it lists the others
            fits = [names is None or "cpu" in names for names in params["platforms"]]
            results = [np.int32(fits.index(True))]
        else:
            results = compute(equation, given)
        values.update(zip(equation.outvars, results, strict=True))
    return read_all(jaxpr.outvars)


def scan_layout(equation: core.JaxprEqn) -> dict[str, int]:
    """A scan's operands are fixed, carried, then scanned. Its results are carried, then stacked."""
    body = equation.params["jaxpr"]

    def count_whole(atoms: Sequence[Any], rows: Sequence[Any]) -> int:
        return sum(x.aval.ndim == row.ndim for x, row in zip(atoms, rows, strict=True))

    carried = count_whole(equation.outvars, body.out_avals)
    return {"fixed": count_whole(equation.invars, body.in_avals) - carried, "carried": carried}


def _needed(jaxpr: core.Jaxpr) -> list[core.JaxprEqn]:
    wanted = {atom for atom in jaxpr.outvars if isinstance(atom, core.Var)}
    kept = []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(equation.outvars):
            wanted.update(atom for atom in equation.invars if isinstance(atom, core.Var))
            kept.append(equation)
    return kept[::-1]
