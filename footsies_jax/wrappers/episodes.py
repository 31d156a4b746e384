"""The return and the length of each finished game."""

import jax.numpy as jnp
from jax import Array

from footsies_jax.game.packing import where
from footsies_jax.state import TimeStep
from footsies_jax.wrappers.base import StatefulWrapper, WrapperState


class EpisodesState(WrapperState):
    episode_return: Array  # float32, shaped as the rewards are
    episode_length: Array  # int32[...]
    running_return: Array
    running_length: Array
    is_over: Array  # bool[...]: the game has ended, and was not reset


class Episodes(StatefulWrapper):
    """Keeps `state.episode_return` and `state.episode_length`, of the last finished game.

    Both are 0 until a game ends. The game in progress has `running_return` and `running_length`.
    """

    state_type = EpisodesState

    def _reset(self, key: Array | None, games: tuple[int, ...]) -> tuple[EpisodesState, Array]:
        inner, obs = self._reset_inner(key, games)
        nothing = jnp.zeros(games + self.action_shape, jnp.float32), jnp.zeros(games, jnp.int32)
        return EpisodesState(inner, *nothing, *nothing, jnp.zeros(games, bool)), obs

    def _step(self, state: EpisodesState, actions: Array) -> tuple[EpisodesState, TimeStep]:
        inner, ts = self.env.step(state.inner, actions)
        so_far = state.running_return + ts.reward, state.running_length + 1
        just_ended = ts.done & ~state.is_over
        finished = where(just_ended, so_far, (state.episode_return, state.episode_length))
        running = where(ts.done, (jnp.zeros_like(so_far[0]), jnp.zeros_like(so_far[1])), so_far)
        return EpisodesState(inner, *finished, *running, ts.done & ~self._restarted(ts)), ts
