"""Every state of the small game and where each pair of actions leads, found by playing it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.config import MAX_EPISODE_STEPS
from footsies_jax.env import make
from footsies_jax.game import small
from footsies_jax.game.frame import Fighters
from footsies_jax.state import State

ENV = make(small=True, auto_reset=False, max_t=MAX_EPISODE_STEPS)
ACTIONS = ENV.num_actions
OVER = -1  # in place of a state: a knockout
CHUNK = 512  # states in one compiled call


class States(NamedTuple):
    """A state here is a pair of fighters, without the waiting actions. The start is the first."""

    fighters: Fighters  # [states]
    successor: np.ndarray  # int32[states, P1's action, P2's action], or OVER
    reward: np.ndarray  # float32, of that shape: P1's


def placed(fighters: Fighters, waiting: tuple[Array, Array]) -> State:
    """One game with these fighters, whose seats have these actions waiting."""
    return ENV.reset()[0].replace(p1=fighters[0], p2=fighters[1]).holding(*waiting)


@functools.cache
def all_states() -> States:
    """A breadth-first search. Each state's number is its place in the queue."""
    start = ENV.reset(num_envs=1)[0].fighters
    queue, keys = jax.device_get(start), _keys(list(map(small.code, start)))
    successors, rewards, done = [], [], 0
    while done < len(keys):
        batch = np.arange(done, min(done + CHUNK, len(keys)))
        padded = jax.tree.map(lambda leaf: leaf[np.resize(batch, CHUNK)], queue)  # noqa: B023
        after, codes, reward, is_over = jax.tree.map(
            lambda leaf: np.asarray(leaf)[: len(batch)].ravel(),  # noqa: B023
            _expand(padded),
        )
        found, first = np.unique(reached := _keys(codes), return_index=True)
        new = first[~np.isin(found, keys, assume_unique=True) & ~is_over[first]]
        queue = jax.tree.map(lambda old, more: np.append(old, more[new]), queue, after)  # noqa: B023
        keys, done = np.append(keys, reached[new]), done + len(batch)
        successors.append(reached)
        rewards.append(reward)

    order, reached = np.argsort(keys), np.concatenate(successors)
    numbers = order[np.searchsorted(keys[order], reached).clip(max=len(keys) - 1)]
    successor = np.where(keys[numbers] == reached, numbers, OVER).astype(np.int32)
    shape = len(keys), ACTIONS, ACTIONS
    return States(queue, successor.reshape(shape), np.concatenate(rewards).reshape(shape))


def _keys(codes: list[Array]) -> np.ndarray:
    return np.column_stack(codes).view(np.int64).ravel()


@jax.jit
@jax.vmap
def _expand(fighters: Fighters) -> tuple[Fighters, list[Array], Array, Array]:
    """What each pair of actions leads to, as [ACTIONS * ACTIONS]."""

    def play(pair: Array) -> tuple[Fighters, list[Array], Array, Array]:
        after, ts = ENV.step(placed(fighters, jnp.divmod(pair, ACTIONS)), jnp.zeros(2, jnp.int32))
        return after.fighters, list(map(small.code, after.fighters)), ts.reward[0], ts.terminated

    return jax.vmap(play)(jnp.arange(ACTIONS**2, dtype=jnp.int32))
