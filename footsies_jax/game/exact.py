"""The original's float64 movement and true division, in float32 sums and products.

Every product that a compiler might fuse into a sum is exact or too small to matter, so the
results do not depend on whether it does.
"""

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

DT = np.float32(1) / np.float32(60)


def stride(speed: float) -> tuple[np.float32, np.float32]:
    """One frame's travel, `speed * DT`, as two float32s whose sum is the unrounded product."""
    product = float(np.float32(speed)) * float(DT)
    high = np.float32(product)
    return high, np.float32(product - float(high))


def add_stride(x: Array, high: Array, low: Array) -> Array:
    """`x + high + low`, rounded once: Knuth's two-sum recovers what `x + high` rounds away.

    `x` must not be a compile-time constant, or XLA cancels `(x + high) - x`.
    """
    total = x + high
    high_as_added = total - x
    lost = (x - (total - high_as_added)) + (high - high_as_added)
    return total + (lost + low)


def reciprocal(divisor: ArrayLike) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """`(high, low)` such that `n * high + n * low` is float32's `n / divisor` for |n| < 1024.

    XLA would multiply by a rounded `1 / divisor`, which is an ulp off for some n.
    """
    inverse = 1 / np.asarray(divisor, np.float64)
    fraction, exponent = np.frexp(inverse)
    high = np.ldexp(np.floor(fraction * 2**14), exponent - 14)
    return high.astype(np.float32), (inverse - high).astype(np.float32)
