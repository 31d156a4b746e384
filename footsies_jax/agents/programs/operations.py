"""All that a stored program can do. Files hold these names and the order of their parameters.

An operation is named after the JAX primitive that it stands for, but runs as a public function,
since primitives change between versions of JAX.
"""

import functools
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax import checks

MAX_OPERATIONS = 2**18
KEY, KEY_IMPL = "key<fry>", "threefry2x32"  # the type of a random key

Block = Callable[..., list[Array]]  # a program within a program

_WITHOUT_PARAMETERS = """
    abs acos acosh add asin asinh atan atan2 atanh bessel_i0e bessel_i1e cbrt ceil clamp clz complex
    conj cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor ge gt igamma igammac imag
    is_finite le lgamma log log1p logistic lt max min ne neg nextafter polygamma population_count
    pow real rem rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh
    sqrt square stop_gradient sub tan tanh
"""
_IN_LAX = {
    **dict.fromkeys(_WITHOUT_PARAMETERS.split(), ""),
    **{f"reduce_{name}": "axes" for name in ("sum", "prod", "max", "min", "and", "or", "xor")},
    **{f"cum{name}": "axis reverse" for name in ("sum", "prod", "max", "min", "logsumexp")},
    **dict.fromkeys(["convert_element_type", "bitcast_convert_type"], "new_dtype"),
    **dict.fromkeys(["rev", "squeeze"], "dimensions"),
    "broadcast_in_dim": "shape broadcast_dimensions",
    "fft": "fft_type fft_lengths",
    "integer_pow": "y",
    "pad": "padding_config",
    "reduce_precision": "exponent_bits mantissa_bits",
    "reshape": "new_sizes dimensions",
    "round": "rounding_method",
    "slice": "start_indices limit_indices strides",
    "split": "sizes axis",
    "top_k": "k axis",
    "transpose": "permutation",
    "dot_general": "dimension_numbers precision preferred_element_type",
}
_WINDOW = "window_dimensions window_strides padding base_dilation window_dilation"
_INDEXING = "dimension_numbers indices_are_sorted unique_indices mode"
_CONVOLUTION = """dimension_numbers window_strides padding lhs_dilation rhs_dilation
    feature_group_count batch_group_count precision preferred_element_type"""


def _numbered(function: Callable[..., Array], numbers: Callable[..., Any]) -> Callable[..., Array]:
    """For a function whose dimension numbers must be of their own class."""
    return lambda *xs, dimension_numbers, **params: function(
        *xs, dimension_numbers=numbers(*dimension_numbers), **params
    )


def _pool(combine: Callable[..., Array], x: Array, **window: Any) -> Array:
    is_float = jnp.issubdtype(x.dtype, jnp.floating)
    low, high = (-np.inf, np.inf) if is_float else (np.iinfo(x.dtype).min, np.iinfo(x.dtype).max)
    start = {lax.add: 0, lax.max: low, lax.min: high}[combine]
    return lax.reduce_window(x, np.array(start, x.dtype), combine, **window)


def _unstack(x: Array, *, axis: int) -> tuple[Array, ...]:
    checks.integer("The number of an operation's results", x.shape[axis], 0, MAX_OPERATIONS)
    return jnp.unstack(x, axis=axis)


def _each(function: Callable[..., Array], keys: Array, *xs: Array) -> Array:
    """`jax.random` takes one key at a time."""
    for _ in keys.shape:
        function = jax.vmap(function)
    return function(keys, *xs)


def _random_bits(keys: Array, *, bit_width: int, shape: tuple[int, ...]) -> Array:
    return _each(partial(jax.random.bits, shape=shape, dtype=f"uint{bit_width:d}"), keys)


def _random_gamma(keys: Array, a: Array, *, log_space: bool) -> Array:
    draw = jax.random.loggamma if log_space else jax.random.gamma
    return _each(partial(draw, dtype=a.dtype), keys, a)


def _varying(values: Any, operands: Any) -> list[Array]:
    """Under `shard_map`, a loop's carry and every branch must vary between the same devices."""

    def axes(x: Array) -> frozenset[str]:
        return jax.typeof(x).manual_axis_type.varying

    every = frozenset[str]().union(*map(axes, operands))
    return [lax.pcast(x, tuple(every - axes(x)), to="varying") for x in values]


def _branch(block: Block, operands: Any) -> Block:
    return lambda *xs: _varying(block(*xs), operands)


def _cond(index: Array, *xs: Array, branches: Any, branches_platforms: Any) -> list[Array]:
    blocks = [_branch(block, (index, *xs)) for block in branches]
    if not branches_platforms:
        return lax.switch(index, blocks, *xs)
    pairs = zip(branches_platforms, blocks, strict=True)
    return lax.platform_dependent(*xs, **{p: f for names, f in pairs for p in names or ["default"]})


def _while(
    *xs: Array, cond_jaxpr: Block, body_jaxpr: Block, cond_nconsts: int, body_nconsts: int
) -> list[Array]:
    fixed = cond_nconsts + body_nconsts

    def goes_on(carry: list[Array]) -> Array:
        return cond_jaxpr(*xs[:cond_nconsts], *carry)[0]

    def step(old: list[Array]) -> list[Array]:
        new, going = body_jaxpr(*xs[cond_nconsts:fixed], *old), goes_on(old)
        if going.ndim:  # a loop under `vmap`, where some have finished
            masks = (lax.broadcast_in_dim(going, x.shape, range(going.ndim)) for x in old)
            new = list(map(lax.select, masks, new, old))
        return _varying(new, xs)

    return lax.while_loop(lambda carry: goes_on(carry).any(), step, _varying(xs[fixed:], xs))


def _scan(
    *xs: Array, jaxpr: Block, fixed: int, carried: int, length: int, reverse: bool, unroll: int
) -> list[Array]:
    def step(carry: list[Array], rows: Any) -> tuple[list[Array], list[Array]]:
        results = jaxpr(*xs[:fixed], *carry, *rows)
        return _varying(results[:carried], xs), results[carried:]

    start = _varying(xs[fixed:][:carried], xs)
    carry, stacks = lax.scan(step, start, xs[fixed + carried :], length, reverse, unroll)
    return carry + stacks


# The parameters of these are their keyword-only arguments.
_OURS: dict[str, Callable[..., Any]] = {
    **{name: getattr(lax, f"bitwise_{name}") for name in ("and", "or", "xor", "not")},
    "add_any": lax.add,
    "mul": lambda *xs, out_dtype: lax.mul(*xs, out_dtype=out_dtype),
    "argmax": lambda x, *, axes, index_dtype: lax.argmax(x, axes[0], index_dtype),
    "argmin": lambda x, *, axes, index_dtype: lax.argmin(x, axes[0], index_dtype),
    "iota": lambda *, dtype, shape, dimension: lax.broadcasted_iota(dtype, shape, dimension),
    "empty": lambda *, dtype, shape: lax.full(shape, 0, dtype),
    "concatenate": lambda *xs, dimension: lax.concatenate(xs, dimension),
    "stack": lambda *xs, axis: jnp.stack(xs, axis),
    "unstack": _unstack,
    "tile": lambda x, *, reps: jnp.tile(x, reps),
    "sort": lambda *xs, dimension, is_stable, num_keys: lax.sort(
        xs, dimension, is_stable, num_keys
    ),
    "dynamic_slice": lambda x, *starts, slice_sizes: lax.dynamic_slice(
        x, starts, slice_sizes, allow_negative_indices=False
    ),
    "dynamic_update_slice": lambda x, update, *starts: lax.dynamic_update_slice(
        x, update, starts, allow_negative_indices=False
    ),
    "optimization_barrier": lambda *xs: lax.optimization_barrier(xs),
    "random_seed": lambda seeds: _each(partial(jax.random.key, impl=KEY_IMPL), seeds),
    "random_wrap": lambda words: jax.random.wrap_key_data(words, impl=KEY_IMPL),
    "random_unwrap": jax.random.key_data,
    "random_clone": jax.random.clone,
    "random_split": lambda keys, *, shape: _each(partial(jax.random.split, num=shape), keys),
    "random_fold_in": lambda *xs: _each(jax.random.fold_in, *jnp.broadcast_arrays(*xs)),
    "random_bits": _random_bits,
    "random_gamma": _random_gamma,
    "lu": lax.linalg.lu,
    "cholesky": lambda x: lax.linalg.cholesky(x, symmetrize_input=False),
    "cond": _cond,
    "while": _while,
    "scan": _scan,
    # Only some versions of JAX have these.
    "log2": lambda x: jnp.log2(x),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "polynomial": lambda x, *terms: functools.reduce(lambda a, b: a * x + b, terms[::-1]),
    "lt_to": lambda x, y: lax.lt(x, y) | (jnp.isnan(y) & ~jnp.isnan(x)),
    "le_to": lambda x, y: lax.le(x, y) | jnp.isnan(y),
}
_TABLE: dict[str, tuple[Callable[..., Any], str]] = {
    **{name: (getattr(lax, name), params) for name, params in _IN_LAX.items()},
    **{name: (f, " ".join(inspect.getfullargspec(f).kwonlyargs)) for name, f in _OURS.items()},
    "triangular_solve": (
        lax.linalg.triangular_solve,
        "left_side lower transpose_a conjugate_a unit_diagonal",
    ),
    "reduce_window_sum": (partial(_pool, lax.add), _WINDOW),
    "reduce_window_max": (partial(_pool, lax.max), _WINDOW),
    "reduce_window_min": (partial(_pool, lax.min), _WINDOW),
    "conv_general_dilated": (
        _numbered(lax.conv_general_dilated, lax.ConvDimensionNumbers),
        _CONVOLUTION,
    ),
    "gather": (
        _numbered(lax.gather, lax.GatherDimensionNumbers),
        f"{_INDEXING} slice_sizes fill_value",
    ),
    **{
        name: (_numbered(vars(lax)[name.replace("-", "_")], lax.ScatterDimensionNumbers), _INDEXING)
        for name in ("scatter", *(f"scatter-{op}" for op in ("add", "sub", "mul", "max", "min")))
    },
}
FUNCTIONS = {name: function for name, (function, _) in _TABLE.items()}
PARAMETERS = {name: params.split() for name, (_, params) in _TABLE.items()}

_TYPES = """bool int4 int8 int16 int32 uint4 uint8 uint16 uint32 float8_e4m3fn float8_e5m2 bfloat16
    float16 float32 complex64"""
_ENUMS = lax.Precision, lax.DotAlgorithmPreset, lax.GatherScatterMode, lax.RoundingMethod
WORDS: dict[str, Any] = {
    **{name: jnp.dtype(name) for name in _TYPES.split()},
    **{f"{kind.__name__}.{each.name}": each for kind in (*_ENUMS, lax.FftType) for each in kind},
    **{platform: platform for platform in ("cpu", "cuda", "rocm", "tpu")},
}
"""The only text that a parameter may be, and what each word means."""
