"""An environment and its wrappers, as a match plays them.

A wrapper may change whatever goes into a step or comes out of it. So the `Env` at the bottom is
swapped for one that sends what it really played out through the wrappers, beside its `TimeStep`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax import Array

from footsies_jax import checks
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.game.frame import Fighters
from footsies_jax.game.packing import where
from footsies_jax.state import State, TimeStep
from footsies_jax.step import step_with_frames, with_delays
from footsies_jax.wrappers import Delays, Slips, Wrapper
from footsies_jax.wrappers.base import game_of, layers
from footsies_jax.wrappers.delays import delays_of
from footsies_jax.wrappers.versus import is_plain

MAX_AT_ONCE = 2**20  # games inside a user's wrapper

Arena = Any  # an `Env`, or wrappers around one that keep both seats


class Played(NamedTuple):
    """One step as the game itself saw it. Every leaf leads with the axes of the games."""

    before: State
    actions: Array
    frames: Fighters  # [..., frame_skip]
    after: State  # and not yet reset


class Stack(struct.PyTreeNode):
    """One of these two is the environment.

    The package's wrappers keep their games apart, so a match can take those in any order, and their
    numbers are traced. Of a user's nothing is assumed: it is static, and gets all games at once.
    """

    plain: Wrapper | None
    users: Wrapper | None = struct.field(pytree_node=False)

    @classmethod
    def of(cls, env: Arena, games: int) -> Self:
        if is_plain(env := checked_arena(env)):
            return cls(env, None)
        checks.integer("The number of games inside your own wrapper", games, 1, MAX_AT_ONCE)
        return cls(None, env)

    @property
    def env(self) -> Any:
        return self.plain or self.users

    def reset(self, key: Array | None, rows: Array) -> tuple[Any, Array]:
        """The starts of the match that has this key. `rows` numbers its games."""
        key = None if key is None else jax.random.fold_in(key, np.uint32(2**31))
        return for_games(self.env, rows).reset(key, num_envs=len(rows))

    def step(self, state: Any, actions: Array, rows: Array) -> tuple[Any, TimeStep, Played]:
        config = self.env.config
        watched = _Watched(dataclasses.replace(config, auto_reset=False) if self.plain else config)
        env = _rebuilt(for_games(self.env, rows), lambda layer: {}, watched)
        after, ts = env.step(state, actions)
        if isinstance(ts, _Told):
            return after, ts, ts.played
        # A wrapper has made a `TimeStep` of its own, so the step is played again without it.
        game, delays = game_of(state), delays_of(state)
        game = game if delays is None else with_delays(config, game, delays)
        arrived = where(ts.done, actions, game_of(after).chosen)
        return after, ts, watched.step(game, arrived)[1].played


def checked_arena(env: Arena) -> Wrapper:
    """`env`, with the `config` and the rest that a user's wrapper need not pass on."""
    if not any(isinstance(layer, Env) for layer in layers(env)):
        raise TypeError(
            "A match needs fj.make(), or a wrapper that holds one in its `env`, "
            f"not a {type(env).__name__}."
        )
    env = env if isinstance(env, Wrapper) else Wrapper(env)
    if env.action_shape != Env.action_shape:
        raise FootsiesError(
            "A match needs both seats, and Versus leaves one. Pass the stack that is inside it."
        )
    return env


def for_games(env: Arena, rows: Array | np.ndarray) -> Arena:
    """`env` for the games with these numbers. A table with a pair for each game repeats."""

    def chosen(layer: Any) -> dict[str, Any]:
        name = "chance" if isinstance(layer, Slips) else "frames"
        if not isinstance(layer, Slips | Delays) or np.ndim(pairs := getattr(layer, name)) < 2:
            return {}
        return {name: jnp.asarray(pairs)[rows % len(pairs)]}

    return _rebuilt(env, chosen)


def _rebuilt(env: Any, changes: Callable[[Any], dict[str, Any]], bottom: Env | None = None) -> Any:
    """A copy of each layer, made without its checks."""
    if type(env) is Env:
        return bottom or env
    if "env" not in getattr(env, "__dict__", ()):
        return env
    inner, changed = _rebuilt(env.env, changes, bottom), changes(env)
    if inner is env.env and not changed:
        return env
    copy = object.__new__(type(env))
    own = {k: v for k, v in vars(env).items() if getattr(v, "__self__", None) is not env}
    vars(copy).update(own, env=inner, **changed)
    return copy


@jax.tree_util.register_pytree_node_class
class _Told(TimeStep):
    """A `TimeStep` to a wrapper, which cannot help passing `played` on."""

    played: Played

    def _replace(self, **changes: Any) -> Self:
        return self.tree_unflatten(None, (TimeStep(*self)._replace(**changes), self.played))

    def tree_flatten(self) -> tuple[tuple[TimeStep, Played], None]:
        return (TimeStep(*self), self.played), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[TimeStep, Played]) -> Self:
        told = cls(*children[0])
        told.played = children[1]
        return told


class _Watched(Env):
    def step(self, state: State, actions: Any) -> tuple[State, _Told]:
        actions = jnp.asarray(actions, jnp.int32)
        after, ts, frames, ended = step_with_frames(self.config, state, actions)
        frames = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), frames)
        return after, _Told.tree_unflatten(None, (ts, Played(state, actions, frames, ended)))
