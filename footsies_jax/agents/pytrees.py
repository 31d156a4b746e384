"""Any pytree of weights as one of plain arrays, which `jit` and files can hold, and back again."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

Params = Any  # a pytree of arrays
Model = Any  # a pytree that may also hold functions, text, Python's numbers and random keys


def is_array(leaf: Any) -> bool:
    return hasattr(leaf, "shape") and hasattr(leaf, "dtype") and not isinstance(leaf, type)


def to_params(model: Model) -> Params:
    """With a random key's data in place of the key, and None in place of what is no array."""

    def plain(leaf: Any) -> Any:
        return jax.random.key_data(leaf) if _is_key(leaf) else leaf if is_array(leaf) else None

    return jax.tree.map(plain, model)


def to_model(params: Params, make_like: Callable[[], Model]) -> Model:
    """Undo `to_params`, with the help of another such model. `make_like` is only traced."""
    leaves, structure = jax.tree.flatten(params, is_leaf=_is_none)
    if not any(leaf is None or getattr(leaf, "dtype", None) == jnp.uint32 for leaf in leaves):
        return params
    restorers: list[Callable[[Any], Any]] = []
    jax.eval_shape(lambda: restorers.extend(map(_restorer, jax.tree.leaves(make_like(), _is_none))))
    return jax.tree.unflatten(structure, [f(x) for f, x in zip(restorers, leaves, strict=True)])


def by_name(params: Params) -> dict[str, Any]:
    """The arrays, under names such as "layers/0/weight". Those that it gives keep their names."""
    leaves = jax.tree.leaves_with_path(params)
    return {jax.tree_util.keystr(path, simple=True, separator="/"): leaf for path, leaf in leaves}


def shaped_like(like: Params, params: Params) -> Params:
    """The arrays of `params`, each in the place that has its name in `like`."""
    arrays = by_name(params)
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in by_name(like)])


def _restorer(like: Any) -> Callable[[Any], Any]:
    if _is_key(like):
        return functools.partial(jax.random.wrap_key_data, impl=jax.random.key_impl(like))
    return (lambda array: array) if is_array(like) else (lambda _: like)


def _is_key(leaf: Any) -> bool:
    return is_array(leaf) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _is_none(node: Any) -> bool:
    return node is None
