"""Games that Python steps one call at a time.

Each array that crosses into or out of JAX costs more than a step of a few games does. So the state
and the actions go in as one array of words, and everything comes back as another.
"""

import functools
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

    words: Any  # int32[words]: the `State`
    obs: Any  # float32[..., 2, obs_size]
    reward: Any  # float32[2, ...]
    ended: Any  # int32[2, ...]: terminated, then truncated
    executed: Any  # int32[2, ...]: what the delay and the charge toggle made of earlier actions


class Games:
    """One game, for a `shape` of (), or a batch. JAX does not start until the first `reset`."""

    def __init__(self, env: Env, shape: Shape, placement: Placement) -> None:
        self.env, self.shape, self._placement = env, shape, placement
        self._now: Result | None = None

    def reset(self) -> Result:
        prepare_jax()
        self._program = _program(self.env, self.shape, self._placement)
        return self._keep(self._program.reset())

    def step(self, p1: Any, p2: Any) -> Result:
        actions = checked_actions([p1, p2], self.shape, self.env.num_actions)
        request = np.concatenate([self.now.words, actions.ravel()])
        return self._keep(self._program.step(request))

    @property
    def started(self) -> bool:
        return self._now is not None

    @property
    def now(self) -> Result:
        if self._now is None:
            raise FootsiesError("Call reset() first.")
        return self._now

    @property
    def state(self) -> State:
        """With NumPy arrays for leaves."""
        words = self.now.words  # first, since it says so if there has been no reset
        return self._program.states.unpack(words)

    def _keep(self, reply: Array) -> Result:
        self._now = now = self._program.moments.unpack(np.asarray(reply))
        return now


class _Layout:
    """Where `_pack` puts each leaf of a pytree of 32-bit arrays."""

    def __init__(self, example: Any) -> None:
        leaves, self._tree = jax.tree.flatten(example)
        self._places, self.size = [], 0
        for leaf in leaves:
            start, self.size = self.size, self.size + math.prod(leaf.shape)
            self._places.append((slice(start, self.size), leaf.dtype, leaf.shape))

    def unpack(self, words: np.ndarray | Array) -> Any:
        leaves = [words[at].view(dtype).reshape(shape) for at, dtype, shape in self._places]
        return jax.tree.unflatten(self._tree, leaves)


def _pack(tree: Any) -> Array:
    return jnp.concatenate([leaf.view(jnp.int32).ravel() for leaf in jax.tree.leaves(tree)])


class _Program:
    """`reset` and `step`, compiled from words to words."""

    def __init__(self, env: Env, shape: Shape, placement: Placement) -> None:
        self._env, self._shape, self._placement = env, shape, placement
        state, moment = jax.eval_shape(self._start)
        self.states, self.moments = _Layout(state), _Layout(moment)
        step = self._step if cpu.keeps_barriers() else functools.partial(in_one_kernel, self._step)
        there = (device := placement.device()) and NamedSharding(Mesh([device], "one"), jax.P())
        self.reset = jax.jit(lambda: _pack(self._start()[1]), out_shardings=there)
        self.step = jax.jit(step, out_shardings=there)

    def __reduce__(self) -> Any:
        # A copy of an adapter compiles nothing anew.
        return _program, (self._env, self._shape, self._placement)

    def _start(self) -> tuple[State, Result]:
        state, obs = self._env.reset(num_envs=self._shape[0] if self._shape else None)
        zeros = jnp.zeros((2, *self._shape), jnp.int32)
        return state, Result(_pack(state), obs, zeros.astype(jnp.float32), zeros, zeros)

    def _step(self, request: Array) -> Array:
        before = self.states.unpack(request)
        actions = request[self.states.size :].reshape(2, *self._shape)
        state, ts = self._env.step(before, jnp.moveaxis(actions, 0, -1))
        executed = [self._executed(before, seat, actions[seat]) for seat in range(2)]
        moment = Result(
            _pack(state),
            ts.obs,
            jnp.moveaxis(ts.reward, -1, 0),
            jnp.stack([ts.terminated, ts.truncated]).astype(jnp.int32),
            jnp.stack([jnp.where(state.t > 0, action, 0) for action in executed]),
        )
        return _pack(moment)

    def _executed(self, state: State, seat: int, action: Array) -> Array:
        _, held = submit(self._env.config, state.seats[seat], action)
        walk = jnp.where(held.direction < 0, int(Action.BACK), held.direction * int(Action.FORWARD))
        return (walk + held.button * int(Action.ATTACK)).astype(jnp.int32)


@functools.cache
def _program(env: Env, shape: Shape, placement: Placement) -> _Program:
    return _Program(env, shape, placement)
