"""Observations and actions out of replays, for imitation learning."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import jax
import numpy as np

from footsies_jax import files
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, env_for
from footsies_jax.game.layout import Seat
from footsies_jax.state import State
from footsies_jax.view.replays.labels import step_actions
from footsies_jax.view.replays.replay import Replay

Source = Replay | files.PathLike  # a path is a file, or a folder of them


def to_dataset(
    replays: Source | Iterable[Source], *, humans_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Observations float32[n, obs_size] and actions int32[n], for imitation learning.

    A row is one seat at one step, ordered by replay, then seat, then step. A person acts without
    delay, so their label at a step is what they did `action_delay` frames later: the action that
    an agent must choose then to do the same.
    """
    loaded = list(_gather(replays))
    if len({timing_of(replay.config) for replay in loaded}) > 1:
        raise FootsiesError(
            "These replays differ in frame skip, delay or actions; convert each kind apart."
        )
    examples = [
        examples_of(replay, seat)
        for replay in loaded
        for seat, player in enumerate(replay.players)
        if player.human or not humans_only
    ]
    if not examples:
        raise FootsiesError(
            f"There are no {'human ' if humans_only else ''}players in these replays."
        )
    obs, actions = zip(*examples, strict=True)
    return np.concatenate(obs), np.concatenate(actions).astype(np.int32)


def timing_of(config: GameConfig) -> tuple[int, int, int]:
    """What replays must share for their examples to mean the same."""
    return config.frame_skip, config.action_delay, config.num_actions


def replay_files(path: files.PathLike) -> list[Path]:
    """`path` itself, or if it is a folder, the JSON files in and below it."""
    path = files.as_path(path)
    found = sorted(path.rglob("[!.]*.json")) if path.is_dir() else [path]
    if not found:
        raise FootsiesError(f"There are no replays (.json files) in the folder {path}.")
    return found


def _gather(sources: Source | Iterable[Source]) -> Iterator[Replay]:
    for source in [sources] if isinstance(sources, Replay | str | os.PathLike) else sources:
        if isinstance(source, Replay):
            yield source
        else:
            for path in replay_files(source):
                yield from Replay.load_all(path)


def examples_of(replay: Replay, seat: int) -> tuple[np.ndarray, np.ndarray]:
    config, player, states = replay.config, replay.players[seat], step_starts(replay)
    labels = player.actions[: len(states.t)]
    if player.human:
        labels = step_actions(player.actions, config.frame_skip)[config.delay_steps : len(states.t)]
        # The observation's last chosen action must be the previous label, as an agent's would be.
        previous = np.pad(labels, (1, len(states.t)))[: len(states.t)].astype(np.int32)
        as_agent = Seat.empty(config.delay_steps, previous.shape).remember(
            jax.numpy.asarray(previous)
        )
        states = states.replace(seats=(as_agent, as_agent))
    return padded_observations(env_for(config), states)[: len(labels), seat], labels


def step_starts(replay: Replay) -> State:
    return jax.tree.map(lambda leaf: leaf[: -1 : replay.config.frame_skip], replay.frames.state)


def padded_observations(env: Env, states: State) -> np.ndarray:
    return np.asarray(env.observe(jax.tree.map(padded, states)))


def padded(rows: np.ndarray) -> np.ndarray:
    """With repeats up to a power of two, so that rounds share their compilations."""
    return np.asarray(rows)[np.arange(max(256, 1 << (len(rows) - 1).bit_length())) % len(rows)]
