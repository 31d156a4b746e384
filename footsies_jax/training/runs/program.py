"""An algorithm compiled for some seeds and a mesh, to be advanced a chunk at a time."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from footsies_jax._internal import cpu
from footsies_jax.training.algorithm import Algorithm, TrainState
from footsies_jax.training.branching import side_by_side
from footsies_jax.training.learner import Metrics
from footsies_jax.training.runs import devices
from footsies_jax.training.settings import RunSettings


class Progress(NamedTuple):
    """All that the next update depends on. Every leaf leads with the axis of seeds."""

    state: TrainState
    metric_sums: Metrics  # since the last row of the log


class Program:
    """Results do not depend on where chunks end, so a resumed run repeats an unbroken one."""

    def __init__(
        self, algorithm: Algorithm, config: RunSettings, seeds: Sequence[int], mesh: Mesh
    ) -> None:
        # Raw keys, so that the state is plain arrays that any checkpoint can hold.
        self._keys = np.stack([jax.random.key_data(jax.random.key(seed)) for seed in seeds])
        update = jax.jit(functools.partial(algorithm.update, config))  # traced once, used twice
        # A run that resumes no longer needs the policy that it started from.
        from_nothing = dataclasses.replace(config, init_from=None)
        state = jax.eval_shape(functools.partial(algorithm.init, from_nothing), self._keys[0])
        _, metrics = jax.eval_shape(update, state, jax.ShapeDtypeStruct((), jnp.int32))

        def no_sums() -> Metrics:
            return dict.fromkeys(metrics, jnp.float32(0))

        def begin(key: Array) -> Progress:
            # In the one structure: weights with a lambda in a static field never equal others.
            leaves = jax.tree.leaves(algorithm.init(config, key))
            return Progress(jax.tree.unflatten(jax.tree.structure(state), leaves), no_sums())

        def step(index: Array, progress: Progress) -> Progress:
            after, new = update(progress.state, index)
            return Progress(after, jax.tree.map(jnp.add, progress.metric_sums, new))

        def advance(progress: Progress, start: Array, stop: Array) -> tuple[Progress, Array]:
            progress = side_by_side(lambda one: lax.fori_loop(start, stop, step, one), progress)
            watched = jax.tree.leaves((progress.state.learner.params, progress.metric_sums))
            return progress, jnp.stack([jnp.isfinite(leaf).all() for leaf in watched]).all()

        self.shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((len(seeds), *leaf.shape), leaf.dtype),
            Progress(state, jax.eval_shape(no_sums)),
        )
        replicated = NamedSharding(mesh, PartitionSpec())
        self._shardings = Progress(
            devices.shardings(mesh, self.shapes.state),
            jax.tree.map(lambda _: replicated, self.shapes.metric_sums),
        )
        # On one device a mesh changes nothing but the arrays' types, which would mean a new trace.
        self._is_sharded = mesh.size > 1
        placed = (self._shardings, replicated) if self._is_sharded else (None, None)
        self._begin = jax.jit(
            functools.partial(side_by_side, begin),
            out_shardings=placed[0],
            compiler_options=cpu.effort(0),
        )
        self._advance = jax.jit(advance, out_shardings=placed, compiler_options=cpu.effort(1))

    def begin(self) -> Progress:
        return self._begin(self._keys)

    def place(self, progress: Progress) -> Progress:
        """Put host arrays on the devices."""
        if not self._is_sharded:
            return jax.device_put(progress)
        return jax.tree.map(
            lambda leaf, sharding: jax.make_array_from_callback(
                leaf.shape, sharding, leaf.__getitem__
            ),
            progress,
            self._shardings,
        )

    def advance(self, progress: Progress, start: int, stop: int) -> tuple[Progress, bool]:
        """Run updates `start` to `stop - 1`, and say whether weights and metrics stayed finite."""
        progress, is_finite = self._advance(progress, np.int32(start), np.int32(stop))
        return progress, bool(is_finite)
