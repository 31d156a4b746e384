"""The settings bound to the pure functions, with the checks on what callers pass in."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax import checks, compiled
from footsies_jax._internal.tracing import is_traced, keep_step_alive, on_mesh_of, varying
from footsies_jax.config import MAX_NUM_ENVS, SMALL_SETTINGS, EnvConfig, GameConfig
from footsies_jax.obs import obs_names, unpadded_names, without_padding
from footsies_jax.state import State, TimeStep, checked_actions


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
        return varying(compiled.reset(self.config, games_shape(key, num_envs)), like=key)

    def step(self, state: State, actions: ArrayLike | Sequence[Any]) -> tuple[State, TimeStep]:
        """Play one step of one game or of a batch.

        Args:
            state: From `reset` or an earlier step.
            actions: int[..., 2], P1's action and then P2's. One out of range raises if it is
                concrete; if it is traced, it counts as NONE and sets `invalid_action`.
        """
        batch_shape = _batch_shape(state)
        if play := compiled.shortcut(self.config, state, actions):
            return play(state)
        actions = checked_actions(actions, (*batch_shape, 2), self.num_actions)
        with on_mesh_of(state.t):
            return compiled.step(self.config, varying(state, like=(state, actions)), actions)

    def observe(self, state: State) -> Array:
        """The observations of `state`, as float32[..., 2, obs_size]."""
        _batch_shape(state)
        with on_mesh_of(state.t):
            return compiled.observe(self.config, state)

    def sample_state(self, key: Array, obs: ArrayLike) -> State:
        """A state in which the seat that saw `obs` sees just that. What it cannot see is drawn.

        Args:
            key: One key, also for a batch.
            obs: float32[..., obs_size], each the view of one seat. One that no state gives raises
                if it is concrete; if it is traced, its numbers are rounded and clipped.
        """
        obs = jnp.atleast_1d(jnp.asarray(obs, jnp.float32))
        with on_mesh_of(obs):
            state = compiled.sample_state(self.config, key, obs)
        if not is_traced(state):
            _check_seen(self.config, obs, self.observe(state))
        return varying(state, like=(key, obs))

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
        kept = dataclasses.asdict(self.config)
        if settings.get("small", self.config.small) != self.config.small:  # each has its own timing
            kept = {name: value for name, value in kept.items() if name not in SMALL_SETTINGS}
        return make(**kept | settings)


def games_shape(key: Array | None, num_envs: int | None) -> tuple[int, ...]:
    """The leading axes of what a `reset` with these arguments returns."""
    if isinstance(key, int):
        raise TypeError(f"reset takes a JAX key or None; for a batch, pass num_envs={key}.")
    return () if num_envs is None else (checks.integer("num_envs", num_envs, 1, MAX_NUM_ENVS),)


def _batch_shape(state: State) -> tuple[int, ...]:
    if not isinstance(state, State):
        raise TypeError(
            f"Expected a State, not {type(state).__name__}; write `state, obs = env.reset()`."
        )
    return state.t.shape


def _check_seen(config: EnvConfig, obs: Array, views: Array) -> None:
    names = unpadded_names(config)
    given, both = (np.asarray(without_padding(config, each)) for each in (obs, views))
    is_p1 = given[..., [names.index("own_faces_right")]] > 0.5
    if (wrong := np.argwhere(given != np.where(is_p1, both[..., 0, :], both[..., 1, :]))).size:
        raise checks.FootsiesError(
            f"No state gives this observation: its {names[wrong[0, -1]]} of {given[*wrong[0]]:g} "
            "does not fit. Pass one seat's view, unchanged, as env.observe or a step gives it."
        )


def make(**settings: Any) -> Env:
    """An environment with the paper's settings, changed by any keys of `EnvConfig`."""
    return Env(EnvConfig.from_dict(settings))


def env_for(config: GameConfig) -> Env:
    """The environment that plays this game and returns its results in the default form."""
    return make(**dataclasses.asdict(config.game))


def check_bare(env: Any, what: str, advice: str) -> None:
    """Refuse a wrapper where only its settings would be used. `what` is played in `env`."""
    if not isinstance(env, Env):
        raise TypeError(f"{what} needs an Env from fj.make, not a {type(env).__name__}.{advice}")
