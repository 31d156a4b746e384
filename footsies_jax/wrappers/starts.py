"""Games that begin wherever you like."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.game.hardware import stored
from footsies_jax.game.packing import where
from footsies_jax.state import State, TimeStep, for_game, initial_state
from footsies_jax.wrappers import arrays
from footsies_jax.wrappers.base import StatefulWrapper, WrapperState, game_of, with_game
from footsies_jax.wrappers.delays import Delays
from footsies_jax.wrappers.episodes import Episodes
from footsies_jax.wrappers.slips import Slips


class StartsState(WrapperState):
    key: Array


class Starts(StatefulWrapper):
    """Begins every game, after an automatic reset too, at a state that `draw` gives."""

    draw: Callable[[Array], State]
    """From a key to the `fj.State` of one game. Every game calls it at every step."""

    state_type = StartsState

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse_around(lambda layer: isinstance(layer, Starts), "a game has only one start.")
        self._refuse_around(
            lambda layer: not isinstance(layer, Env | Delays | Episodes | Slips),
            "it would not see the new start. Write {inner}(Starts(env, draw), ...).",
        )
        if not callable(self.draw):
            raise TypeError("Starts takes a function of a key, such as `lambda key: state`.")
        drawn = arrays.shapes_drawn(self.draw)
        if not isinstance(drawn, State):
            raise FootsiesError(
                f"The draw of Starts must return an fj.State, not a {type(drawn).__name__}."
            )
        drawn = jax.eval_shape(functools.partial(for_game, self.config), drawn)
        usual = jax.eval_shape(functools.partial(initial_state, self.config))
        for (path, found), wanted in zip(
            jax.tree.leaves_with_path(drawn), jax.tree.leaves(usual), strict=True
        ):
            if (found.shape, found.dtype) != (wanted.shape, wanted.dtype):
                raise FootsiesError(
                    "The draw of Starts must return one game of this environment, but its state"
                    f"{jax.tree_util.keystr(path)} is {found.dtype}{found.shape}, not "
                    f"{wanted.dtype}{wanted.shape}. Change the state of env.reset() with replace."
                )

    def _reset(self, key: Array | None, games: tuple[int, ...]) -> tuple[StartsState, Array]:
        keys = arrays.first_keys(self, key, games)
        inner, _ = self._reset_inner(key, games)
        return self._placed(inner, self._drawn(keys), keys)

    def _step(self, state: StartsState, actions: Array) -> tuple[StartsState, TimeStep]:
        # Nothing reads the observations of the inner step, so XLA never builds them.
        inner, ts = self.env.step(state.inner, actions)
        keys = arrays.next_keys(state.key)
        game = where(self._restarted(ts), self._drawn(keys), game_of(inner))
        state, obs = self._placed(inner, stored(game), keys)
        return state, ts._replace(obs=obs)

    def _drawn(self, keys: Array) -> State:
        return for_game(self.config, arrays.draw_each(self.draw, keys))

    def _placed(self, inner: Any, game: State, keys: Array) -> tuple[StartsState, Array]:
        inner = with_game(inner, game)
        return StartsState(inner, keys), self.env.observe(inner)
