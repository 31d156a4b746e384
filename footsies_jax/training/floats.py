"""The part of a network's weights that can be learned. Integers and booleans are only carried."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from footsies_jax.agents.network import Params


def only_floats(tree: Params) -> Params:
    """For an optimiser: weights or their gradients, with None in place of all but the floats."""
    return jax.tree.map(lambda leaf: leaf if _is_float(leaf) else None, tree)


def map_floats(function: Callable[..., Any], tree: Params, *others: Params) -> Params:
    """`jax.tree.map` over the floats of `tree`. Its other leaves stay as they are."""
    return jax.tree.map(lambda x, *rest: function(x, *rest) if _is_float(x) else x, tree, *others)


def _is_float(leaf: Array) -> bool:
    return jnp.issubdtype(jnp.result_type(leaf), jnp.inexact)
