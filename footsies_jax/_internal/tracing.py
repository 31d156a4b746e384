"""What lets one function serve plain calls, `jit`, `scan`, explicit meshes and `shard_map`."""

import contextlib
from typing import Any, TypeVar

import jax
from jax import Array, lax

Tree = TypeVar("Tree")


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def keep_step_alive(env: Any) -> None:
    """Lets a second `lax.scan(env.step, ...)` use the first one's program.

    JAX keeps a program for as long as its function lives, and a bound method is made for each use.
    """
    vars(env)["step"] = env.step


def on_mesh_of(array: Array) -> contextlib.AbstractContextManager[Any]:
    """Without the mesh as its context, `vmap` cannot spread constants along an explicit axis."""
    if is_traced(array) and jax.sharding.get_abstract_mesh().empty:
        mesh = jax.typeof(array).sharding.mesh
        if mesh.explicit_axes:
            return jax.sharding.use_abstract_mesh(mesh)
    return contextlib.nullcontext()


def varying(tree: Tree, like: Any = None) -> Tree:
    """`tree`, fit to be carried through a loop inside `shard_map`. Elsewhere it is unchanged.

    There, an array's type says along which axes of the mesh it differs, and a carry keeps its type.
    Every leaf is marked with the axes of `like`, or with all of them if `like` has none.
    """
    if not (every_axis := jax.sharding.get_abstract_mesh().manual_axes):
        return tree
    axes = set().union(*map(_axes_of, jax.tree.leaves(like))) or set(every_axis)

    def mark(leaf: Array) -> Array:
        missing = tuple(axis for axis in every_axis if axis in axes - _axes_of(leaf))
        return lax.pcast(leaf, missing, to="varying")

    return jax.tree.map(mark, tree)


def _axes_of(array: Array) -> frozenset[str]:
    return jax.typeof(array).manual_axis_type.varying
