"""Operations on one element at a time.

JavaScript computes in float64. Rounding each result to its type gives JAX's own bits for integers,
and for float32 sums, products, quotients and roots. Other functions may differ in the last place.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from footsies_jax.view.javascript.writer import Like, UntranslatableError, Value, Writer

ROUNDINGS = {
    "bool": "({}) & 1",
    "int8": "({}) << 24 >> 24",
    "int16": "({}) << 16 >> 16",
    "int32": "({}) | 0",
    "uint8": "({}) & 255",
    "uint16": "({}) & 65535",
    "uint32": "({}) >>> 0",
    "bfloat16": "js.bfloat16({})",
    "float32": "Math.fround({})",
    "key<fry>": "{}",
}

_OPERATORS = {
    **{"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "pow": "**"},
    **{"and": "&", "or": "|", "xor": "^"},
    **{"eq": "===", "ne": "!==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="},
    **{"lt_to": "<", "le_to": "<="},
}
_IN_MATH = (
    *("abs", "sign", "floor", "ceil", "sqrt", "cbrt", "exp", "expm1", "log", "log1p"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh"),
)
_FORMULAS = {
    **{name: f"{{0}} {operator} {{1}}" for name, operator in _OPERATORS.items()},
    **{name: f"Math.{name}({{0}})" for name in _IN_MATH},
    **{name: f"Math.{name}({{0}}, {{1}})" for name in ("max", "min", "atan2")},
    "neg": "-{0}",
    "not": "~{0}",
    "square": "{0} * {0}",
    "rsqrt": "1 / Math.sqrt({0})",
    "exp2": "2 ** {0}",
    "logistic": "1 / (1 + Math.exp(-{0}))",
    "erf": "js.erf({0})",
    "erfc": "1 - js.erf({0})",
    "erf_inv": "js.inverseErf({0})",
    "random_seed": "BigInt({0} >>> 0)",
    "random_fold_in": "js.foldIn({0}, {1})",
    "is_finite": "Number.isFinite({0})",
    "clamp": "Math.min(Math.max({0}, {1}), {2})",
    # JavaScript shifts by the count's low five bits, and XLA by all of it.
    "shift_left": "{1} >>> 5 ? 0 : {0} << {1}",
    "shift_right_arithmetic": "{0} >> ({1} >>> 5 ? 31 : {1})",
}
_INTEGER_FORMULAS = {
    "mul": "Math.imul({0}, {1})",
    "square": "Math.imul({0}, {0})",
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : {0}",
}
NAMES = {
    *_FORMULAS,
    *("select_n", "convert_element_type", "bitcast_convert_type", "reduce_precision"),
    *("integer_pow", "round", "shift_right_logical"),
}


def elementwise(
    name: str, writer: Writer, result: Like, *operands: Value, **params: Any
) -> list[Value]:
    elements = [_element(writer, operand, result.shape) for operand in operands]
    expression = formula(name, elements, operands[0].dtype, result.dtype, **params)
    if result.size != 1:
        expression = f"js.fill({result.size}, (i) => {expression})"
    return [writer.let(result, expression)]


def formula(name: str, of: Sequence[str], given: np.dtype, wanted: np.dtype, **params: Any) -> str:
    """One element of the operation `name`, whose operands' elements are `of`."""
    is_integer = "int" in wanted.name
    match name:
        case "select_n":
            return (
                f"{of[0]} ? {of[2]} : {of[1]}" if len(of) == 3 else f"[{','.join(of[1:])}][{of[0]}]"
            )
        case "convert_element_type" if wanted.kind == "b":
            text = "{0} !== 0"
        case "convert_element_type" if is_integer and given.kind not in "biu":
            text = f"Math.min(Math.max({{0}}, {np.iinfo(wanted).min}), {np.iinfo(wanted).max})"
        case "convert_element_type":
            text = "{0}"
        case "bitcast_convert_type":
            if given.itemsize != 4 or wanted.itemsize != 4:
                raise UntranslatableError(f"the operation {name} from {given} to {wanted}")
            text = "js.toBits({0})" if given.kind == "f" else "{0}"
            text = text if is_integer else f"js.fromBits({text})"
        case "reduce_precision":
            if (params["exponent_bits"], params["mantissa_bits"]) != (8, 7):
                raise UntranslatableError(f"the operation {name}, except to bfloat16's precision")
            text = ROUNDINGS["bfloat16"]
        case "integer_pow" if is_integer:
            text = functools.reduce("Math.imul({}, {})".format, ["{0}"] * params["y"], "1")
        case "integer_pow":
            text = f"{{0}} ** {params['y']}"
        case "round":
            text = "js.roundToEven({0})" if params["rounding_method"] else "js.roundAway({0})"
        case "shift_right_logical":
            text = f"{{1}} >>> 5 ? 0 : ({{0}} & {256**given.itemsize - 1}) >>> {{1}}"
        case _:
            text = _INTEGER_FORMULAS.get(name, _FORMULAS[name]) if is_integer else _FORMULAS[name]
    return ROUNDINGS[wanted.name].format(text.format(*of))


def _element(writer: Writer, operand: Value, shape: tuple[int, ...]) -> str:
    """The operand's element `i`, once it is broadcast to `shape`."""
    if (
        isinstance(operand, np.ndarray)
        and operand.tobytes() == operand.flat[0].tobytes() * operand.size
    ):
        return writer.code(operand.ravel()[:1])
    if operand.size == 1:
        return writer.code(operand)
    (whole,) = writer.rearrange([operand], lambda x: np.broadcast_to(x, shape))
    return f"{writer.code(whole)}[i]"
