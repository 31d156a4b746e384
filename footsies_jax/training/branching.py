"""Work that is seldom due, and stays skipped when several seeds are trained under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

from footsies_jax.game.packing import where

Tree = TypeVar("Tree")


def only_if(is_due: Array, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`change(tree) if is_due else tree`.

    Under `vmap`, a plain `lax.cond` would run `change` every time. This runs it only when it is due
    for some member of the batch.
    """
    return lax.cond(_for_any(is_due), lambda: where(is_due, change(tree), tree), lambda: tree)


@jax.custom_batching.custom_vmap
def _for_any(flag: Array) -> Array:
    return flag


@_for_any.def_vmap
def _(size: int, is_batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _for_any(flags.any()), False
