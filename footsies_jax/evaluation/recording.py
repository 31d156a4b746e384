"""Replays out of matches."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax.agents import Policy
from footsies_jax.config import GameConfig
from footsies_jax.env import Env
from footsies_jax.evaluation.matches import Match, play
from footsies_jax.replays.dataset import padded_observations, step_starts
from footsies_jax.replays.replay import Replay


def record(
    env: Env, p1: Policy, p2: Policy, key: Array, names: Sequence[str] = ("P1", "P2")
) -> Replay:
    """Play one round between two policies, and return its replay, with `names` for the seats."""
    return from_match(env, play(env, p1, p2, key, 1, record=1), 0, (p1, p2), names)


def from_match(
    env: Env, match: Match, game: int, policies: Sequence[Policy], names: Sequence[str]
) -> Replay:
    """A recorded game of `match`. `policies` and `names` are A's and B's."""
    seated = slice(None, None, -1 if game % 2 else 1)
    actions = np.asarray(match.actions)[game, : int(match.length[game])]
    return from_actions(env, actions, policies[seated], names[seated])


def from_actions(
    env: Env, actions: np.ndarray, policies: Sequence[Policy | None], names: Sequence[str]
) -> Replay:
    """The round in which P1's and P2's `policies` chose `actions`, with their probabilities."""
    replay = Replay.from_actions(env, actions, names)
    obs, players = padded_observations(env, step_starts(replay)), list(replay.players)
    for seat, policy in enumerate(policies):
        if policy and policy.samples_logits:
            chances = np.asarray(_along_round(replay.config, policy, obs[:, seat]))[: len(actions)]
            players[seat] = dataclasses.replace(players[seat], probabilities=chances)
    return Replay(replay.config, tuple(players))


def probabilities(config: GameConfig, logits: Array) -> Array:
    """float32[num_actions], also for a policy that knows no charge actions."""
    chances = jax.nn.softmax(logits.astype(jnp.float32))
    return jnp.pad(chances, (0, config.num_actions - len(logits)))


@functools.partial(jax.jit, static_argnums=0)
def _along_round(config: GameConfig, policy: Policy, obs: Array) -> Array:
    _, logits = lax.scan(policy.logits, policy.init(), obs)
    return jax.vmap(functools.partial(probabilities, config))(logits)
