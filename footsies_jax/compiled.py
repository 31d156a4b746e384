"""The pure functions, compiled so that a call from Python is quick. In `jit`, XLA inlines them."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax import obs, sampling
from footsies_jax import step as rules
from footsies_jax._internal import cpu
from footsies_jax.config import EnvConfig
from footsies_jax.game.hardware import in_one_kernel
from footsies_jax.state import State, TimeStep, checked_actions, initial_state

Step = Callable[[State], tuple[State, TimeStep]]

step = jax.jit(rules.step, static_argnums=0)
observe = jax.jit(obs.observe, static_argnums=0)
sample_state = jax.jit(sampling.sample_state, static_argnums=0)


@functools.partial(jax.jit, static_argnums=(0, 1))
def reset(config: EnvConfig, shape: tuple[int, ...]) -> tuple[State, Array]:
    # One game is worked out and then repeated: XLA is slow to fold constants of a large batch.
    state = initial_state(config)
    one_game = state, obs.observe(config, state)
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape + leaf.shape), one_game)


def shortcut(config: EnvConfig, state: State, actions: Any) -> Step | None:
    """The step of one concrete game by these actions, unless they are traced or wrong.

    Checking two actions and sending them to the device takes longer than playing them.
    """
    if state.t.shape or isinstance(state.t, jax.core.Tracer):
        return None
    try:
        return _step_by(config, *np.asarray(actions).tolist())
    except (TypeError, ValueError):
        return None


@functools.lru_cache(maxsize=None, typed=True)
def _step_by(config: EnvConfig, p1: int, p2: int) -> Step:
    with jax.ensure_compile_time_eval():
        actions = jnp.asarray(checked_actions((p1, p2), (2,), config.num_actions))
    return functools.partial(_step_one_game(config), actions)


@functools.cache
def _step_one_game(config: EnvConfig) -> Callable[[Array, State], tuple[State, TimeStep]]:
    def bound(actions: Array, state: State) -> tuple[State, TimeStep]:
        return step(config, state, actions)

    return jax.jit(bound if cpu.keeps_barriers() else functools.partial(in_one_kernel, bound))
