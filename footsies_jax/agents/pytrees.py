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
        return jax.random.key_data(leaf) if is_key(leaf) else leaf if is_array(leaf) else None

    return jax.tree.map(plain, model)


def to_model(params: Params, others: dict[str, Any], make_like: Callable[[], Model]) -> Model:
    """Undo `to_params`. A leaf that `others` does not name is that of `make_like`, only traced."""
    leaves, structure = jax.tree.flatten_with_path(params, is_leaf=_is_none)
    model = [others.get(_name(path)) if leaf is None else leaf for path, leaf in leaves]
    if any(leaf is None or getattr(leaf, "dtype", None) == jnp.uint32 for leaf in model):
        fill: list[Callable[[Any], Any]] = []
        jax.eval_shape(lambda: fill.extend(map(_restorer, jax.tree.leaves(make_like(), _is_none))))
        model = [restore(leaf) for restore, leaf in zip(fill, model, strict=True)]
    return jax.tree.unflatten(structure, model)


def plain(tree: Any) -> Any:
    """The same arrays under the same names, in nothing but dicts, lists and tuples."""
    if tree is None or jax.tree_util.all_leaves([tree]):
        return tree
    children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
    if type(tree) in (list, tuple):
        return type(tree)(plain(child) for _, child in children)
    return {_name(path): plain(child) for path, child in children if jax.tree.leaves(child)}


def by_name(params: Params) -> dict[str, Any]:
    """The arrays, under names such as "layers/0/weight". Those that it gives keep their names."""
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(params)}


def shaped_like(like: Params, params: Params) -> Params:
    """The arrays of `params`, each in the place that has its name in `like`."""
    arrays = by_name(params)
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in by_name(like)])


def _name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")


def _restorer(like: Any) -> Callable[[Any], Any]:
    if is_key(like):
        return functools.partial(jax.random.wrap_key_data, impl=jax.random.key_impl(like))
    return lambda leaf: like if leaf is None and not is_array(like) else leaf


def is_key(leaf: Any) -> bool:
    return is_array(leaf) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _is_none(node: Any) -> bool:
    return node is None
