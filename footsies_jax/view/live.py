"""The game a frame at a time, so that a person and an agent can share it.

An agent's seat acts once a step through the environment's own delay. A person's seat acts on
every frame, at once.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from footsies_jax.config import GameConfig
from footsies_jax.game.frame import knocked_out, play_frame
from footsies_jax.game.inputs import Input
from footsies_jax.game.packing import where
from footsies_jax.state import State, initial_state
from footsies_jax.step import submit

HUMAN_ACTIONS = 6  # a person holds the button instead of toggling it


class Live(NamedTuple):
    """One round in progress."""

    state: State
    held: tuple[Input, Input]  # the controls on the last frame
    frame: Array  # int32[]: frames played


def begin(config: GameConfig) -> Live:
    idle = Input(jnp.int32(0), jnp.bool_(False))
    return Live(initial_state(config), (idle, idle), jnp.int32(0))


def starts_step(config: GameConfig, live: Live) -> Array:
    """Whether agents look and choose before the coming frame."""
    return live.frame % config.frame_skip == 0


def is_over(config: GameConfig, live: Live) -> Array:
    return knocked_out(*live.state.fighters) | (live.state.t >= config.max_t)


def tick(config: GameConfig, humans: tuple[bool, ...], live: Live, actions: Array) -> Live:
    """Play one frame. Of `actions: int32[2]`, an agent's counts only when a step starts."""
    immediate = dataclasses.replace(config, action_delay=0)
    seats, held = [], []
    for is_human, seat, before, action in zip(
        humans, live.state.seats, live.held, actions, strict=True
    ):
        acted = submit(immediate if is_human else config, seat, action)
        seat, controls = (
            acted if is_human else where(starts_step(config, live), acted, (seat, before))
        )
        seats.append(seat)
        held.append(controls)
    p1, p2 = play_frame(live.state.fighters, (held[0], held[1]))
    state = State(p1, p2, (seats[0], seats[1]), (live.frame + 1) // config.frame_skip)
    return where(is_over(config, live), live, Live(state, (held[0], held[1]), live.frame + 1))
