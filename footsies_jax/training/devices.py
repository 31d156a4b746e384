"""Spreads a run over devices and hosts.

Games are sharded and everything else is replicated. The scripts are written as for one device:
XLA sees that their means cross devices, and averages the gradients.
"""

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
    """Whole NumPy arrays, on every host."""
    if jax.process_count() > 1:
        return multihost_utils.process_allgather(tree, tiled=True)
    return jax.device_get(tree)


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
