"""The settings bound to the pure functions, with the checks on what callers pass in."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax import checks
from footsies_jax._internal import cpu
from footsies_jax.config import MAX_NUM_ENVS, EnvConfig, GameConfig
from footsies_jax.game.hardware import in_one_kernel
from footsies_jax.obs import obs_names, observe
from footsies_jax.state import State, TimeStep, initial_state
from footsies_jax.step import step

# Compiled here so that calls outside `jit` are quick; inside one, XLA inlines them.
_step = jax.jit(step, static_argnums=0)
_observe = jax.jit(observe, static_argnums=0)


@functools.cache
def _step_one_game(config: EnvConfig) -> Callable[[Array, State], tuple[State, TimeStep]]:
    def bound(actions: Array, state: State) -> tuple[State, TimeStep]:
        return _step(config, state, actions)

    return jax.jit(bound if cpu.keeps_barriers() else functools.partial(in_one_kernel, bound))


@functools.lru_cache(maxsize=None, typed=True)
def _step_with(config: EnvConfig, *pair: int) -> Callable[[State], tuple[State, TimeStep]]:
    """Checking two actions and sending them to the device takes longer than playing them."""
    with jax.ensure_compile_time_eval():
        actions = jnp.asarray(checked_actions(pair, (2,), config.num_actions))
    return functools.partial(_step_one_game(config), actions)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _reset(config: EnvConfig, shape: tuple[int, ...]) -> tuple[State, Array]:
    # One game is worked out and then repeated: XLA is slow to fold constants of a large batch.
    state = initial_state(config)
    one_game = state, observe(config, state)
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape + leaf.shape), one_game)


@dataclasses.dataclass(frozen=True)
class Env:
    """Footsies with fixed settings. It holds no state, and equal settings compare equal."""

    config: EnvConfig
    version: ClassVar[int] = 1  # of the game's behaviour: results compare only within one
    action_shape: ClassVar[tuple[int, ...]] = (2,)  # of one game's actions and rewards

    def __post_init__(self) -> None:
        keep_step_alive(self)

    def reset(
        self, key: Array | None = None, *, num_envs: int | None = None
    ) -> tuple[State, Array]:
        """Start a game, or `num_envs` of them along a new leading axis.

        The start is fixed; `key` is accepted so that `jax.vmap(env.reset)(keys)` works.

        Returns:
            The state, and the observations as float32[..., 2, obs_size].
        """
        return _reset(self.config, games_shape(key, num_envs))

    def step(self, state: State, actions: ArrayLike | Sequence[Any]) -> tuple[State, TimeStep]:
        """Play one step of one game or of a batch.

        Args:
            state: From `reset` or an earlier step.
            actions: int[..., 2], P1's action and then P2's. One out of range raises if it is
                concrete; if it is traced, it counts as NONE and sets `invalid_action`.
        """
        batch_shape = _batch_shape(state)
        if not (batch_shape or isinstance(state.t, jax.core.Tracer)):
            try:
                play = _step_with(self.config, *np.asarray(actions).tolist())
            except (TypeError, ValueError):
                pass  # they are traced or wrong, and either is dealt with below
            else:
                return play(state)
        actions = checked_actions(actions, (*batch_shape, 2), self.num_actions)
        with on_mesh_of(state):
            return _step(self.config, state, actions)

    def observe(self, state: State) -> Array:
        """The observations of `state`, as float32[..., 2, obs_size]."""
        _batch_shape(state)
        with on_mesh_of(state):
            return _observe(self.config, state)

    @property
    def num_actions(self) -> int:
        """6, or 9 with charge actions."""
        return self.config.num_actions

    @property
    def obs_names(self) -> tuple[str, ...]:
        """A label for each column of an observation."""
        return obs_names(self.config)

    @property
    def obs_size(self) -> int:
        """85, or 88 with charge actions or `padded_obs`."""
        return len(self.obs_names)

    def replace(self, **settings: Any) -> "Env":
        """The same environment with some settings changed."""
        return make(**{**dataclasses.asdict(self.config), **settings})


def keep_step_alive(env: Any) -> None:
    """Lets a second `lax.scan(env.step, ...)` use the first one's program.

    JAX keeps a program for as long as its function lives, and a bound method is made for each use.
    """
    vars(env)["step"] = env.step


def games_shape(key: Array | None, num_envs: int | None) -> tuple[int, ...]:
    """The leading axes of what a `reset` with these arguments returns."""
    if isinstance(key, int):
        raise TypeError(f"reset takes a JAX key or None; for a batch, pass num_envs={key}.")
    return () if num_envs is None else (checks.integer("num_envs", num_envs, 1, MAX_NUM_ENVS),)


def checked_actions(actions: Any, shape: tuple[int, ...], num_actions: int) -> Any:
    traced = is_traced(actions)
    array = jnp.asarray(actions) if traced else np.asarray(actions)
    if array.dtype.kind not in "iu":
        raise TypeError(f"actions must be integers, not {array.dtype}; use .astype(int).")
    if array.shape != shape:
        raise ValueError(
            f"actions must have shape {shape}, one for each player of each game, not {array.shape}."
        )
    if not traced and (wrong := array[(array < 0) | (array >= num_actions)]).size:
        hint = " Actions 6 to 8 need use_special_charge_action." if 6 <= wrong[0] <= 8 else ""
        raise ValueError(f"Action {wrong[0]} is out of range: use 0 to {num_actions - 1}.{hint}")
    return array


def on_mesh_of(state: State) -> contextlib.AbstractContextManager[Any]:
    """Without the mesh as its context, `vmap` cannot spread constants along an explicit axis."""
    if is_traced(state.t) and jax.sharding.get_abstract_mesh().empty:
        mesh = jax.typeof(state.t).sharding.mesh
        if mesh.explicit_axes:
            return jax.sharding.use_abstract_mesh(mesh)
    return contextlib.nullcontext()


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _batch_shape(state: State) -> tuple[int, ...]:
    if not isinstance(state, State):
        raise TypeError(
            f"Expected a State, not {type(state).__name__}; write `state, obs = env.reset()`."
        )
    return state.t.shape


def make(**settings: Any) -> Env:
    """An environment with the paper's settings, changed by any keys of `EnvConfig`."""
    return Env(EnvConfig.from_dict(settings))


def env_for(config: GameConfig) -> Env:
    """The environment that plays this game and returns its results in the default form."""
    return make(**dataclasses.asdict(config.game))
