"""Replays out of matches, and training data out of replays."""

import dataclasses
from collections.abc import Iterable, Sequence

import jax
import numpy as np
from jax import Array, lax

from footsies_jax import evaluation, files
from footsies_jax.agents import Policy
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, env_for
from footsies_jax.game.layout import Seat
from footsies_jax.state import Action, State
from footsies_jax.view.replay import Player, Replay


def record(
    env: Env, p1: Policy, p2: Policy, key: Array, names: Sequence[str] = ("P1", "P2")
) -> Replay:
    """Play one round between two policies."""
    return from_match(env, evaluation.play(env, p1, p2, key, 1, record=1), 0, (p1, p2), names)


def from_match(
    env: Env, match: evaluation.Match, game: int, policies: Sequence[Policy], names: Sequence[str]
) -> Replay:
    """A recorded game of `match`. `policies` and `names` are A's and B's."""
    seated = slice(None, None, -1 if game % 2 else 1)
    actions = np.asarray(match.actions)[game, : int(match.length[game])]
    replay = Replay.from_actions(env, actions, names[seated])
    obs = _observe(env, _step_starts(replay))
    players = [
        dataclasses.replace(
            player, probabilities=np.asarray(_probabilities(policy, obs[:, seat]))[: len(actions)]
        )
        for seat, (player, policy) in enumerate(zip(replay.players, policies[seated], strict=True))
    ]
    return Replay(replay.config, tuple(players))


def to_dataset(
    replays: Iterable[Replay | files.PathLike], *, humans_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Observations float32[n, obs_size] and actions int32[n], for imitation learning.

    A row is one seat at one step, ordered by replay, then seat, then step. A person acts without
    delay, so their label at a step is what they did `action_delay` frames later: the action that
    an agent must choose then to do the same.
    """
    loaded = [item if isinstance(item, Replay) else Replay.load(item) for item in replays]
    if (
        len({(r.config.frame_skip, r.config.action_delay, r.config.num_actions) for r in loaded})
        > 1
    ):
        raise FootsiesError(
            "These replays differ in frame skip, delay or actions; convert each kind apart."
        )
    examples = [
        _examples(replay, seat)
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


def _examples(replay: Replay, seat: int) -> tuple[np.ndarray, np.ndarray]:
    config, player, states = replay.config, replay.players[seat], _step_starts(replay)
    labels = player.actions[: len(states.t)]
    if player.human:
        labels = _step_actions(config, player)[config.delay_steps : len(states.t)]
        # The observation's last chosen action must be the previous label, as an agent's would be.
        previous = np.pad(labels, (1, len(states.t)))[: len(states.t)].astype(np.int32)
        as_agent = Seat.empty(config.delay_steps, previous.shape).remember(
            jax.numpy.asarray(previous)
        )
        states = states.replace(seats=(as_agent, as_agent))
    return _observe(env_for(config), states)[: len(labels), seat], labels


def _step_actions(config: GameConfig, player: Player) -> np.ndarray:
    """A person's frames as steps: the direction held longest, and the button if ever down."""
    padded = np.pad(player.actions, (0, -len(player.actions) % config.frame_skip), mode="edge")
    steps = padded.reshape(-1, config.frame_skip)
    directions = (steps[..., None] % Action.ATTACK == np.arange(3)).sum(axis=1).argmax(axis=1)
    return directions + Action.ATTACK * (steps >= Action.ATTACK).any(axis=1)


def _step_starts(replay: Replay) -> State:
    return jax.tree.map(lambda leaf: leaf[: -1 : replay.config.frame_skip], replay.frames.state)


def _observe(env: Env, states: State) -> np.ndarray:
    """Padded with repeats to a power of two, so that rounds share their compilations."""
    rows = np.arange(max(256, 1 << (len(states.t) - 1).bit_length())) % len(states.t)
    return np.asarray(env.observe(jax.tree.map(lambda leaf: np.asarray(leaf)[rows], states)))


@jax.jit
def _probabilities(policy: Policy, obs: Array) -> Array:
    return jax.nn.softmax(lax.scan(policy.logits, policy.init(), obs)[1])
