"""Observations and actions out of replays, for imitation learning."""

import dataclasses
import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, env_for
from footsies_jax.game.layout import Seat
from footsies_jax.replays.labels import step_actions
from footsies_jax.replays.replay import Replay
from footsies_jax.replays.sources import Source, gather
from footsies_jax.state import State
from footsies_jax.step import as_a_step_ends


def to_dataset(
    replays: Source | Iterable[Source], *, humans_only: bool = False, participant: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Observations float32[n, obs_size] and actions int32[n], for imitation learning.

    A row is one seat at one step, ordered by replay, then seat, then step. A person acts without
    delay, so their label at a step is what they did `action_delay` frames later: the action that
    an agent must choose then to do the same. A round that is in several downloads counts once.
    """
    loaded = [replay for _, replay in gather(replays, participant)]
    if not loaded:
        raise FootsiesError("There are no replays in these files and folders.")
    if len({timing_of(replay.config) for replay in loaded}) > 1:
        raise FootsiesError(
            "These replays differ in frame skip, delay or actions; convert each kind apart."
        )
    if humans_only and not any(player.human for replay in loaded for player in replay.players):
        raise FootsiesError("There are no human players in these replays.")
    obs, actions = bytearray(), bytearray()  # these grow in place, where joining would copy
    for replay in loaded:
        copy = dataclasses.replace(replay)  # so that its cached frames are not kept
        for seat, player in enumerate(replay.players):
            if player.human or not humans_only:
                seen, chosen = examples_of(copy, seat)
                obs += seen.tobytes()
                actions += chosen.astype(np.int32).tobytes()
    rows = np.frombuffer(obs, np.float32).reshape(-1, env_for(loaded[0].config).obs_size)
    return rows, np.frombuffer(actions, np.int32)


def timing_of(config: GameConfig) -> tuple[int, ...]:
    """What replays must share for their examples to mean the same."""
    return config.frame_skip, config.action_delay, config.num_actions, config.small


def examples_of(replay: Replay, seat: int) -> tuple[np.ndarray, np.ndarray]:
    config, player, states = replay.config, replay.players[seat], step_starts(replay)
    labels = player.actions[: len(states.t)]
    if player.human and config.small:
        raise FootsiesError(
            "A person's play in the small game gives no examples: they act on every frame, and it "
            "rounds positions after every step, so no agent's actions could do the same."
        )
    if player.human:
        labels = step_actions(player.actions, config.frame_skip)[config.delay_steps : len(states.t)]
        # The observation's last chosen action must be the previous label, as an agent's would be.
        previous = np.pad(labels, (1, len(states.t)))[: len(states.t)].astype(np.int32)
        as_agent = Seat.empty(config.delay_steps, previous.shape).remember(jnp.asarray(previous))
        states = states.replace(seats=(as_agent, as_agent))
    obs = padded_observations(env_for(config), states)[: len(labels), seat]
    return obs.copy(), labels  # a view would keep the padding and the other seat


def step_starts(replay: Replay) -> State:
    return jax.tree.map(lambda leaf: leaf[: -1 : replay.config.frame_skip], replay.frames.state)


def padded_observations(env: Env, states: State) -> np.ndarray:
    return np.asarray(_observe(env, jax.tree.map(padded, states)))


@functools.partial(jax.jit, static_argnums=0)
def _observe(env: Env, states: State) -> jax.Array:
    return env.observe(as_a_step_ends(env.config, states))


def padded(rows: np.ndarray) -> np.ndarray:
    """With repeats up to a power of two, so that rounds share their compilations."""
    return np.asarray(rows)[np.arange(max(256, 1 << (len(rows) - 1).bit_length())) % len(rows)]
