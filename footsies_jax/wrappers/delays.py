"""An action delay for each seat."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax._internal.tracing import is_traced
from footsies_jax.checks import FootsiesError
from footsies_jax.game.packing import where
from footsies_jax.state import TimeStep
from footsies_jax.step import with_delays, without_delays
from footsies_jax.wrappers import arrays
from footsies_jax.wrappers.base import StatefulWrapper, WrapperState, game_of, with_game


class DelaysState(WrapperState):
    key: Array | None
    delays: Array  # int32[..., 2], in frames


class Delays(StatefulWrapper):
    """Gives each seat its own action delay, up to `env`'s. `state.delays` has them, in frames.

    Observations keep their shape, and do not show the delay. A drawn or traced delay cannot be
    checked, so it is rounded down to a multiple of the frame skip, and clipped.
    """

    frames: Any
    """`[p1, p2]`, such a pair for each game, or `draw(key) -> int[2]` for every new game."""

    state_type = DelaysState

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse_around(
            lambda layer: getattr(layer, "action_shape", None) == (),
            "it needs both seats. Write Versus(Delays(env, frames), opponent).",
        )
        self._refuse_around(lambda layer: isinstance(layer, Delays), "a seat has only one delay.")
        if callable(self.frames):
            drawn = arrays.shapes_drawn(lambda key: jnp.asarray(self.frames(key)))
            if drawn.shape != (2,) or drawn.dtype.kind not in "iu":
                raise FootsiesError(
                    f"The draw of Delays must return two integers, not {drawn.dtype}{drawn.shape}."
                )
            return
        skip, longest = self.config.frame_skip, self.config.action_delay
        name = f"Delays within an environment whose action_delay is {longest}"
        frames = arrays.checked(name, self.frames, np.int32, high=longest)
        arrays.check_pairs("Delays", frames)
        if not is_traced(frames) and (wrong := frames[frames % skip > 0]).size:
            raise FootsiesError(f"A delay ({wrong[0]}) must be a multiple of frame_skip ({skip}).")
        object.__setattr__(self, "frames", frames)

    def _reset(self, key: Array | None, games: tuple[int, ...]) -> tuple[DelaysState, Array]:
        keys = arrays.first_keys(self, key, games) if callable(self.frames) else None
        inner, obs = self._reset_inner(key, games)
        return DelaysState(inner, keys, self._delays(keys, games)), obs

    def _step(self, state: DelaysState, actions: Array) -> tuple[DelaysState, TimeStep]:
        game = with_delays(self.config, state.game, state.delays)
        inner, ts = self.env.step(with_game(state.inner, game), actions)
        keys = None if state.key is None else arrays.next_keys(state.key)
        delays = where(self._restarted(ts), self._delays(keys, game.t.shape), state.delays)
        game = without_delays(self.config, game_of(inner))
        return DelaysState(with_game(inner, game), keys, delays), ts

    def _delays(self, keys: Array | None, games: tuple[int, ...]) -> Array:
        if keys is None:
            frames = arrays.for_each_game("Delays", self.frames, games, (2,))
        else:
            frames = arrays.draw_each(lambda key: jnp.asarray(self.frames(key), jnp.int32), keys)
        return jnp.clip(frames - frames % self.config.frame_skip, 0, self.config.action_delay)


def delays_of(state: Any) -> Array | None:
    """int32[..., 2], if there is a `Delays` anywhere in the stack that `state` comes from."""
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, DelaysState))
    return next((part.delays for part in parts if isinstance(part, DelaysState)), None)
