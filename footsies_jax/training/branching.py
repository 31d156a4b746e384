"""Several learners under `vmap`, at no more cost than each would have alone."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

from footsies_jax.game.packing import where

Tree = TypeVar("Tree")


def side_by_side(function: Callable[[Any], Any], tree: Any) -> Any:
    """`vmap`, but over an axis of one it keeps plain matrix multiplications, which are faster."""
    if len(jax.tree.leaves(tree)[0]) > 1:
        return jax.vmap(function)(tree)
    return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], tree)))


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
