"""Things to be compared are timed in turns, so that drift hits them alike."""

import functools
import time
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax._internal import cpu

Timer = Callable[[], float]  # does some work and returns its seconds per unit


def timer(work: Callable[[], Any], units: float = 1) -> Timer:
    def run() -> float:
        start = time.perf_counter()
        jax.block_until_ready(work())
        return (time.perf_counter() - start) / units

    return run


def medians(timers: Mapping[str, Timer], repeats: int, warm_up: bool = True) -> dict[str, float]:
    rounds = [[run() for run in timers.values()] for _ in range(warm_up + repeats)]
    return dict(zip(timers, np.median(rounds[-repeats:], axis=0).tolist(), strict=True))


def matmul_timer(shapes: list[tuple[int, int, int, int]], dtype: Any = jnp.float32) -> Timer:
    """Seconds for `count` multiplications of [m, k] by [k, n], for each `(count, m, k, n)`."""
    if cpu.lacks_bfloat16():
        dtype = jnp.float32  # in which the network then keeps its rounded factors

    @functools.partial(jax.jit, static_argnums=0)
    def repeat(count: int, a: Array, b: Array) -> Any:
        def once(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            a = carry[0].at[0, 0].set(carry[1][0, 0].astype(dtype))  # so that none can be skipped
            return a, jnp.dot(a, b, preferred_element_type=jnp.float32)

        return lax.fori_loop(0, count, once, (a, jnp.zeros((len(a), b.shape[1]))))

    jobs = [
        (count, jnp.zeros((m, k), dtype), jnp.zeros((k, n), dtype)) for count, m, k, n in shapes
    ]
    return timer(lambda: [repeat(*job) for job in jobs])
