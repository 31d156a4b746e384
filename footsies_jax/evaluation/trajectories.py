"""Whole games as arrays."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from footsies_jax.agents import Policy, pytrees
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation.matches import play
from footsies_jax.evaluation.stacks import Arena, Stack
from footsies_jax.game.packing import where
from footsies_jax.step import without_delays
from footsies_jax.wrappers.base import game_of, with_game

MAX_STEPS = 40_000_000  # with padding, at 55 bytes each
_CHUNK = 64  # steps played back by one compiled call


class Trajectories(NamedTuple):
    """Whole games as NumPy arrays, padded to the longest. An axis of 2 is P1, then P2."""

    state: Any  # the environment's, [games, steps], before each step; the padding repeats `final`
    actions: np.ndarray  # int8[games, steps, 2], as chosen, which is before any delay or slip
    rewards: np.ndarray  # float32[games, steps, 2]
    mask: np.ndarray  # bool[games, steps]: False in the padding, where actions and rewards are 0
    final: Any  # [games], after the last step
    seat: np.ndarray  # int[games]: A's, which is 0 in the even games and 1 in the odd ones


def trajectories(env: Arena, a: Policy, b: Policy, key: Array, games: int) -> Trajectories:
    """The games that `play` gives for the same key, with every state, action and reward."""
    match = play(env, a, b, key, games, record=games)
    return played_back(env, match.actions, match.length, key)


def unwrapped(env: Arena, a: Policy, b: Policy, key: Array, games: int) -> Trajectories:
    """`trajectories`, with the states and actions that reached the game through any wrappers."""
    match = play(env, a, b, key, games, record=games)
    played = played_back(env, match.actions, match.length, key, inside=True)
    if (np.diff(played.state.t)[played.mask[:, 1:]] > 1).any():
        raise FootsiesError(
            "A wrapper plays several steps of the game in one of its own, so some frames cannot "
            "be seen. To hold each action for longer, raise frame_skip instead."
        )
    return played


def played_back(
    env: Arena,
    actions: ArrayLike,
    lengths: ArrayLike,
    key: Array | None = None,
    inside: bool = False,
) -> Trajectories:
    """The games that `actions: int8[games, steps, 2]` make, if they have these lengths.

    Args:
        key: Their match's, from which wrappers draw.
        inside: Give the states and actions as they reach the game, within all the wrappers.
    """
    lengths, actions = np.asarray(lengths), np.asarray(actions)
    games, steps = len(lengths), int(lengths.max())
    if games * steps > MAX_STEPS:
        raise FootsiesError(
            f"{games:,} games padded to {steps:,} steps are over the limit of {MAX_STEPS:,} steps. "
            "Ask for fewer games at a time, or lower max_t."
        )
    if steps > actions.shape[1]:
        raise FootsiesError(f"A wrapper made a game last {steps:,} steps. Raise max_t to that.")
    mask = np.arange(steps + -steps % _CHUNK) < lengths[:, None]
    padded = np.pad(actions[:, :steps], ((0, 0), (0, -steps % _CHUNK), (0, 0)))
    stack, parts = Stack.of(env, games), []
    now = _begin(stack, key, games, inside)
    for chunk in (np.s_[:, at : at + _CHUNK] for at in range(0, steps, _CHUNK)):
        now, part = _play_back(stack, now, padded[chunk], mask[chunk], inside)
        parts.append(jax.device_get(part))
    whole = jax.tree.map(lambda *xs: np.concatenate(xs)[:steps].swapaxes(0, 1), *parts)
    states, chosen, rewards = whole
    final, seat = jax.device_get(now[1]), np.arange(games) % 2
    return Trajectories(states, chosen, rewards, mask[:, :steps], final, seat)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _begin(stack: Stack, key: Array | None, games: int, inside: bool) -> tuple[Any, Any]:
    state, _ = stack.reset(key, jnp.arange(games, dtype=jnp.int32))
    return state, game_of(state) if inside else _by_game(state, games)


@functools.partial(jax.jit, static_argnums=4)
def _play_back(stack: Stack, now: Any, actions: Array, mask: Array, inside: bool) -> Any:
    """`now` is the state, and the last one of each game. A game goes on unseen after its end."""
    games = len(mask)

    def step(now: Any, given: tuple[Array, Array]) -> tuple[Any, Any]:
        (state, final), (actions, goes_on) = now, given
        after, ts, played = stack.step(
            state, jnp.int32(actions), jnp.arange(games, dtype=jnp.int32)
        )
        before, ended = played.before, without_delays(stack.env.config, played.after)
        if inside:
            actions = jnp.where(goes_on[:, None], jnp.int8(played.actions), 0)
        else:
            before, ended = _by_game((state, with_game(after, ended)), games)
        rewards = jnp.where(goes_on[:, None], jnp.float32(ts.reward), 0)
        row = where(goes_on, before, final), actions, rewards
        return (after, where(goes_on, ended, final)), row

    return lax.scan(step, now, (actions.swapaxes(0, 1), mask.T))


def _by_game(state: Any, games: int) -> Any:
    """A user's wrapper may keep a key, which NumPy cannot hold, or one leaf for all games."""

    def plain(leaf: Any) -> Array:
        is_shared = jnp.shape(leaf)[:1] != (games,)
        leaf = jax.random.key_data(leaf) if pytrees.is_key(leaf) else jnp.asarray(leaf)
        return jnp.broadcast_to(leaf, (games, *leaf.shape)) if is_shared else leaf

    return jax.tree.map(plain, state)
