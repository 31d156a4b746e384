"""Games that Python steps one call at a time.

Each array that crosses into or out of JAX costs more than a step of a few games does. So everything
comes back as one array of words, which goes in again with the next actions.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding

from footsies_jax._internal import cpu
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.game.hardware import in_one_kernel
from footsies_jax.interop.common import Shape, checked_actions, prepare_jax
from footsies_jax.interop.placement import Placement
from footsies_jax.state import Action, State
from footsies_jax.step import submit


class Result(NamedTuple):
    """Games after a step. An axis of 2 is P1 and then P2, unless it says otherwise."""

    state: Any  # a `State`
    obs: Any  # float32[..., 2, obs_size]
    reward: Any  # float32[2, ...]
    ended: Any  # int32[2, 2, ...]: terminated, then truncated
    executed: Any  # int32[2, ...]: what the delay and the charge toggle made of earlier actions


@dataclasses.dataclass(frozen=True)
class _Place:
    """Where `_pack` puts one array."""

    shape: Shape
    dtype: np.dtype
    start: int


class Games:
    """One game, for a `shape` of (), or a batch. JAX does not start until the first `reset`."""

    def __init__(self, env: Env, shape: Shape, placement: Placement) -> None:
        self.env, self.shape, self._placement = env, shape, placement
        self.started = False

    def reset(self) -> None:
        prepare_jax()
        self._program = _program(self.env, self.shape, self._placement)
        self._words = self._program.reset()
        self._on_host, self.started = np.asarray(self._words), True

    def step(self, p1: Any, p2: Any) -> None:
        actions = checked_actions([p1, p2], self.shape, self.env.num_actions)
        self._check_started()
        self._words = self._program.step(self._words, actions)
        self._on_host = np.asarray(self._words)

    def read(self, field: str) -> np.ndarray:
        """A read-only view of one array of the latest `Result`."""
        self._check_started()
        return self._view(getattr(self._program.places, field))

    @property
    def state(self) -> State:
        """With NumPy arrays for leaves."""
        self._check_started()
        return jax.tree.map(self._view, self._program.places.state)

    def _view(self, place: _Place) -> np.ndarray:
        return np.ndarray(place.shape, place.dtype, self._on_host, 4 * place.start)

    def _check_started(self) -> None:
        if not self.started:
            raise FootsiesError("Call reset() first.")


def _pack(result: Result) -> Array:
    return jnp.concatenate([leaf.view(jnp.int32).ravel() for leaf in jax.tree.leaves(result)])


def _places(result: Result) -> Result:
    leaves, tree = jax.tree.flatten(result)
    starts = itertools.accumulate((leaf.size for leaf in leaves), initial=0)
    return jax.tree.unflatten(tree, [_Place(x.shape, x.dtype, next(starts)) for x in leaves])


class _Program:
    """`reset` and `step`, compiled from words to words."""

    def __init__(self, env: Env, shape: Shape, placement: Placement) -> None:
        self._env, self._shape, self._placement = env, shape, placement
        self.places = _places(jax.eval_shape(self._start))
        step = self._step if cpu.keeps_barriers() else functools.partial(in_one_kernel, self._step)
        there = (device := placement.device()) and NamedSharding(Mesh([device], "one"), jax.P())
        self.reset = jax.jit(lambda: _pack(self._start()), out_shardings=there)
        self.step = jax.jit(step, out_shardings=there)

    def __reduce__(self) -> Any:
        # A copy of an adapter compiles nothing anew.
        return _program, (self._env, self._shape, self._placement)

    def _start(self) -> Result:
        state, obs = self._env.reset(num_envs=self._shape[0] if self._shape else None)
        zeros = jnp.zeros((2, *self._shape), jnp.int32)
        return Result(state, obs, zeros.astype(jnp.float32), jnp.stack([zeros, zeros]), zeros)

    def _step(self, words: Array, actions: Array) -> Array:
        def unpack(at: _Place) -> Array:
            return words[at.start :][: math.prod(at.shape)].view(at.dtype).reshape(at.shape)

        before = jax.tree.map(unpack, self.places.state)
        state, ts = self._env.step(before, jnp.moveaxis(actions, 0, -1))
        executed = [self._executed(before, seat, actions[seat]) for seat in range(2)]
        result = Result(
            state,
            ts.obs,
            jnp.moveaxis(ts.reward, -1, 0),
            jnp.array([[ts.terminated] * 2, [ts.truncated] * 2], jnp.int32),
            jnp.stack([jnp.where(state.t > 0, action, 0) for action in executed]),
        )
        return _pack(result)

    def _executed(self, state: State, seat: int, action: Array) -> Array:
        _, held = submit(self._env.config, state.seats[seat], action)
        walk = jnp.where(held.direction < 0, int(Action.BACK), held.direction * int(Action.FORWARD))
        return (walk + held.button * int(Action.ATTACK)).astype(jnp.int32)


@functools.cache
def _program(env: Env, shape: Shape, placement: Placement) -> _Program:
    return _Program(env, shape, placement)
