"""Whole games as arrays."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from footsies_jax.agents import Policy
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.evaluation.matches import play
from footsies_jax.state import State

MAX_STEPS = 40_000_000  # with padding, at 55 bytes each
_CHUNK = 64  # steps played back by one compiled call


class Trajectories(NamedTuple):
    """Whole games as NumPy arrays, padded to the longest. An axis of 2 is P1, then P2."""

    state: State  # [games, steps], before each step; the padding repeats `final`
    actions: np.ndarray  # int8[games, steps, 2], as chosen, which is before the delay
    rewards: np.ndarray  # float32[games, steps, 2]
    mask: np.ndarray  # bool[games, steps]: False in the padding, where actions and rewards are 0
    final: State  # [games], after the last step
    seat: np.ndarray  # int[games]: A's, which is 0 in the even games and 1 in the odd ones


def trajectories(env: Env, a: Policy, b: Policy, key: Array, games: int) -> Trajectories:
    """The games that `play` gives for the same key, with every state, action and reward."""
    match = play(env, a, b, key, games, record=games)
    return played_back(env, match.actions, match.length)


def played_back(env: Env, actions: ArrayLike, lengths: ArrayLike) -> Trajectories:
    """The games that `actions: int8[games, steps, 2]` make, if they have these lengths."""
    lengths = np.asarray(lengths)
    games, steps = len(lengths), int(lengths.max())
    if games * steps > MAX_STEPS:
        raise FootsiesError(
            f"{games:,} games padded to {steps:,} steps are over the limit of {MAX_STEPS:,} steps. "
            "Ask for fewer games at a time, or lower max_t."
        )
    actions = np.asarray(actions)[:, :steps].copy()
    padded = np.pad(actions.swapaxes(0, 1), ((0, -steps % _CHUNK), (0, 0), (0, 0)))
    env = env.replace(auto_reset=False)  # a game that has ended stays as it is
    state, parts = env.reset(num_envs=games)[0], []
    for chunk in padded.reshape(-1, _CHUNK, games, 2):
        state, part = _play_back(env, state, chunk)
        parts.append(part)
    states, rewards = jax.tree.map(lambda *xs: np.concatenate(xs)[:steps].swapaxes(0, 1), *parts)
    mask, seat = np.arange(steps) < lengths[:, None], np.arange(games) % 2
    return Trajectories(states, actions, rewards, mask, jax.device_get(state), seat)


@functools.partial(jax.jit, static_argnums=0)
def _play_back(env: Env, state: State, actions: Array) -> tuple[State, tuple[State, Array]]:
    def step(before: State, actions: Array) -> tuple[State, tuple[State, Array]]:
        after, ts = env.step(before, actions)
        return after, (before, ts.reward)

    return lax.scan(step, state, actions)
