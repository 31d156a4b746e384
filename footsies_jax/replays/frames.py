"""The game a frame at a time, so that a person and an agent can share it.

An agent's seat acts once a step through the environment's own delay. A person's seat acts on
every frame, at once.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax.config import GameConfig
from footsies_jax.game.frame import knocked_out, play_frame
from footsies_jax.game.inputs import Input
from footsies_jax.game.packing import where
from footsies_jax.state import State, initial_state
from footsies_jax.step import as_a_step_ends, submit

HUMAN_ACTIONS = 6  # a person holds the button instead of toggling it
MAX_FRAMES = 216_000  # an hour
_CHUNK = 512  # frames played back by one compiled call


class Moment(NamedTuple):
    """A round between two frames."""

    state: State
    held: tuple[Input, Input]  # the controls on the last frame
    frame: Array  # int32[]: frames played


def begin(config: GameConfig) -> Moment:
    idle = Input(jnp.int32(0), jnp.bool_(False))
    return Moment(initial_state(config), (idle, idle), jnp.int32(0))


def starts_step(config: GameConfig, now: Moment) -> Array:
    """Whether agents look and choose before the coming frame."""
    return now.frame % config.frame_skip == 0


def is_over(config: GameConfig, now: Moment) -> Array:
    return knocked_out(*now.state.fighters) | (now.state.t >= config.max_t)


def tick(config: GameConfig, now: Moment, humans: Array, actions: Array) -> Moment:
    """Play one frame.

    Args:
        humans: bool[2], whether a person is in each seat.
        actions: int32[2]. An agent's counts only when a step starts.
    """
    immediate = dataclasses.replace(config, action_delay=0, small=False)
    seats, held = [], []
    for is_human, seat, before, action in zip(
        humans, now.state.seats, now.held, actions, strict=True
    ):
        as_agent = where(starts_step(config, now), submit(config, seat, action), (seat, before))
        seat, controls = where(is_human, submit(immediate, seat, action), as_agent)
        seats.append(seat)
        held.append(controls)
    fighters = where(
        starts_step(config, now), as_a_step_ends(config, now.state), now.state
    ).fighters
    if config.small:  # no dash, even for a person who taps twice within a step
        fighters = fighters[0].set(tap_direction=0), fighters[1].set(tap_direction=0)
    p1, p2 = play_frame(fighters, (held[0], held[1]), config.wall)
    state = State(p1, p2, (seats[0], seats[1]), (now.frame + 1) // config.frame_skip)
    return where(is_over(config, now), now, Moment(state, (held[0], held[1]), now.frame + 1))


def play_back(config: GameConfig, humans: np.ndarray, actions: np.ndarray) -> Moment:
    """The start, and each frame of `actions: int[frames, 2]` up to the round's end."""
    padded = np.pad(actions.astype(np.int32), ((0, -len(actions) % _CHUNK), (0, 0)))
    now = begin(config)
    parts = [jax.tree.map(lambda leaf: leaf[None], now)]
    for chunk in padded.reshape(-1, _CHUNK, 2):
        now, part = _play_chunk(config, humans, now, chunk)
        parts.append(part)
    played = min(len(actions), int(now.frame))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: played + 1], *parts)


@functools.partial(jax.jit, static_argnums=0)
def _play_chunk(
    config: GameConfig, humans: Array, now: Moment, actions: Array
) -> tuple[Moment, Moment]:
    def frame(now: Moment, actions: Array) -> tuple[Moment, Moment]:
        now = tick(config, now, humans, actions)
        return now, now

    return lax.scan(frame, now, actions)
