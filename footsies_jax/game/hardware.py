"""The places where a CPU and an accelerator want the same rules compiled differently.

On a CPU, XLA gives each output array a loop of its own and recomputes all that feeds it, so it pays
to store some intermediate values. On an accelerator each stored value costs a kernel launch, and
recomputing is nearly free. The choice is made when a program is lowered, and changes no result.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax

if jax.__version_info__ >= (0, 12):
    from jax.experimental.xla_metadata import xla_metadata_call
else:
    from jax.experimental.scheduling_groups import xla_metadata_call

Tree = TypeVar("Tree")

UNROLLED_FRAMES = 4  # the default frame skip; compiling slows with every frame more


@jax.jit  # so that it is traced once for each shape
def stored(values: Tree) -> Tree:
    """`values`, which a CPU writes to memory instead of working them out for each reader."""
    # In `shard_map`, one barrier for all would make every leaf vary as soon as one does.
    each = functools.partial(jax.tree.map, lax.optimization_barrier)
    return lax.platform_dependent(values, cpu=each, default=lambda same: same)


def repeat(advance: Callable[[Tree], Tree], start: Tree, times: int) -> tuple[Tree, Tree]:
    """The last of `times` results of `advance`, and all of them along a new leading axis."""

    def once(before: Tree, _: None) -> tuple[Tree, Tree]:
        after = advance(before)
        return after, after

    loop = functools.partial(lax.scan, once, length=times)
    return lax.platform_dependent(
        start, cpu=loop, default=functools.partial(loop, unroll=UNROLLED_FRAMES)
    )


def in_one_kernel(function: Callable[..., Tree], *args: Any) -> Tree:
    """`function(*args)`, which a CPU compiles whole. For one game, launches cost the most."""
    whole = xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")
    return lax.platform_dependent(*args, cpu=whole, default=function)
