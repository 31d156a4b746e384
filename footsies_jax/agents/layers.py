"""`x @ kernel + bias` for matrices `x`, arranged so that a CPU spends its time multiplying.

The bfloat16 forms state their own gradients. Autodiff would keep float32 activations, and multiply
backwards in float32.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from footsies_jax._internal import cpu
from footsies_jax.game.hardware import stored

_ALIGNMENT = 8  # a multiple of this as the inner size of a matmul leaves no slow remainder
_BLOCK_ROWS = 256
_WIDEST_BLOCK = 128  # wider layers gain nothing from blocks


def hidden(x: Array, kernel: Array, bias: Array) -> Array:
    matmul = jnp.matmul if len(kernel) % _ALIGNMENT else _blocked_backwards
    return jax.nn.relu(matmul(x, kernel) + bias[None])


@jax.custom_jvp
def _blocked_backwards(x: Array, kernel: Array) -> Array:
    return x @ kernel


@_blocked_backwards.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The usual rule, written so that its transpose is `_sum_of_outer_products`."""
    (x, kernel), (dx, dkernel) = primals, tangents
    blocks = _blocks(x, kernel.shape[1])
    copies = jnp.broadcast_to(dkernel, (len(blocks), *dkernel.shape))
    return x @ kernel, dx @ kernel + (blocks @ copies).reshape(len(x), -1)


def narrow(x: Array, kernel: Array, bias: Array) -> Array:
    """Worked out transposed, since a few outputs would not fill a vector."""
    if len(x) == 1:  # under `vmap`, the general form would transpose the whole batch
        return stored(_contract(stored(kernel.T), 1, x[0], 0) + bias)[None]
    return stored(_contract(stored(kernel.T), 1, x, 1) + bias[:, None]).T


def bfloat16_hidden(x: Array, kernel: Array, bias: Array) -> Array:
    if missing := -len(kernel) % _ALIGNMENT:
        # Padded with ones, the matmul also adds the bias, and works out its gradient.
        x = jnp.pad(x, ((0, 0), (0, missing)), constant_values=1)
        kernel = jnp.pad(jnp.vstack([kernel, bias]), ((0, missing - 1), (0, 0)))
        bias = jnp.zeros_like(bias)
    return _bfloat16_hidden(x, kernel, bias)


@jax.custom_gradient
def _bfloat16_hidden(x: Array, kernel: Array, bias: Array) -> Any:
    x, kernel = _rounded(x), _rounded(kernel)
    y = _rounded(jax.nn.relu(_contract(x, 1, kernel, 0) + bias[None]))

    def backward(g: Array) -> tuple[Array, Array, Array]:
        g = _rounded(jnp.where(y > 0, g, 0))
        return _contract(g, 1, kernel, 1), _sum_of_outer_products(x, g), g.sum(0, jnp.float32)

    return y.astype(jnp.float32), backward


@jax.custom_gradient
def bfloat16_narrow(x: Array, kernel: Array, bias: Array) -> Any:
    x, rows = _rounded(x), _transposed(kernel)

    def backward(g: Array) -> tuple[Array, Array, Array]:
        by_output = _transposed(g)
        of_rows = stored(_contract(_rounded(by_output), 1, x, 0))
        # `g @ rows` as a few terms, which join the loop that reads them and are never stored.
        terms = (by_output[n][:, None] * row[None] for n, row in enumerate(rows))
        of_x = functools.reduce(jnp.add, terms)
        return of_x, of_rows.T, by_output.sum(1)

    return stored(_contract(_rounded(rows), 1, x, 1) + bias[:, None]).T, backward


def _rounded(x: Array) -> Array:
    """`x` to bfloat16's precision, but kept in float32 where that type multiplies faster."""
    if cpu.lacks_bfloat16():
        return lax.reduce_precision(x, exponent_bits=8, mantissa_bits=7)
    return x.astype(jnp.bfloat16)


def _transposed(matrix: Array) -> Array:
    """`matrix.T`, in memory too: XLA multiplies any other layout in float32."""
    return stored(matrix.T.ravel()).reshape(matrix.shape[::-1])


def _contract(a: Array, a_axis: int, b: Array, b_axis: int) -> Array:
    """Contract one axis of each, summing in float32."""
    axes = ((a_axis,), (b_axis,)), ((), ())
    return lax.dot_general(a, b, axes, preferred_element_type=jnp.float32)


def _sum_of_outer_products(a: Array, b: Array) -> Array:
    """`a.T @ b`."""
    a, b = _blocks(a, b.shape[1]), _blocks(b, b.shape[1])
    return stored(jnp.einsum("bni,bno->bio", a, b, preferred_element_type=jnp.float32)).sum(0)


def _blocks(matrix: Array, layer_width: int) -> Array:
    """[blocks, rows, columns]: few enough rows to stay in the cache while columns are read."""
    is_worthwhile = len(matrix) % _BLOCK_ROWS == 0 and layer_width <= _WIDEST_BLOCK
    return matrix.reshape(-1, _BLOCK_ROWS if is_worthwhile else len(matrix), matrix.shape[1])
