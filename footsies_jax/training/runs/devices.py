"""Spreads a run over devices and hosts.

Games are sharded and everything else is replicated. The scripts are written as for one device:
XLA sees that their means cross devices, and averages the gradients.
"""

import json
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from footsies_jax.checks import FootsiesError
from footsies_jax.training.algorithm import TrainState

T = TypeVar("T")


def make_mesh(num_envs: int, devices: int | None) -> Mesh:
    """`devices` devices; by default, as many as can share the games equally."""
    available = jax.devices()
    if jax.process_count() > 1:
        devices = len(available)
    elif devices is None:
        devices = max(n for n in range(1, len(available) + 1) if num_envs % n == 0)
    if devices > len(available):
        raise FootsiesError(f"Asked for {devices} devices, but JAX has only {len(available)}.")
    if num_envs % devices:
        raise FootsiesError(f"num_envs ({num_envs}) must be a multiple of the {devices} devices.")
    return Mesh(np.array(available[:devices]), ("games",))


def shardings(mesh: Mesh, state: TrainState) -> TrainState:
    """Where each leaf goes, for a state with a leading axis of seeds."""
    replicated = jax.tree.map(lambda _: NamedSharding(mesh, PartitionSpec()), state)
    by_game = jax.tree.map(lambda _: NamedSharding(mesh, PartitionSpec(None, "games")), state.games)
    return replicated._replace(games=by_game)


def to_host(tree: T) -> T:
    """Whole NumPy arrays, on every host. A typed random key becomes its data."""
    tree = _without_keys(tree)
    if jax.process_count() > 1:
        return multihost_utils.process_allgather(tree, tiled=True)
    return jax.device_get(tree)


def host_zeros(shapes: T) -> T:
    """Zeros in the form that `to_host` gives to arrays of these shapes."""
    plain = jax.eval_shape(_without_keys, shapes)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), plain)


def with_keys(tree: T, shapes: T) -> T:
    """Make the typed random keys again that `to_host` took apart."""

    def wrap(data: Any, like: Any) -> Any:
        if not _is_key(like):
            return data
        kinds = []
        jax.eval_shape(lambda key: kinds.append(jax.random.key_impl(key)), like)
        return jax.random.wrap_key_data(data, impl=kinds[0])

    return jax.tree.map(wrap, tree, shapes)


def _without_keys(tree: T) -> T:
    return jax.tree.map(lambda x: jax.random.key_data(x) if _is_key(x) else x, tree)


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def is_chief() -> bool:
    """Whether this is the one process that reads and writes the run's folder."""
    return jax.process_index() == 0


def largest(value: int) -> int:
    """The largest of every process's `value`."""
    if jax.process_count() == 1:
        return value
    return int(multihost_utils.process_allgather(np.int32(value)).max())


def from_chief(tree: T) -> T:
    """The chief's arrays, on every host. The others pass arrays of the same shapes."""
    return tree if jax.process_count() == 1 else multihost_utils.broadcast_one_to_all(tree)


def ask_chief(question: Callable[..., Any], *args: Any) -> Any:
    """What `question` returns on the chief, on every host. It must be fit for JSON."""
    text = json.dumps(on_chief(question, *args)).encode()
    padded = np.frombuffer(text.ljust(largest(len(text))), np.uint8)
    return json.loads(np.asarray(from_chief(padded), np.uint8).tobytes())


def on_chief(action: Callable[..., T], *args: Any) -> T | None:
    """Run `action` on the chief. If it fails, every process stops instead of waiting for ever."""
    try:
        result = action(*args) if is_chief() else None
    except Exception:
        largest(1)
        raise
    if largest(0):
        raise FootsiesError("Process 0 stopped with an error; its output has the cause.")
    return result
