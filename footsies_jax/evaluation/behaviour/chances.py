"""A player's chances to confirm and to punish, and which of them it took.

Whether an attack could be punished is left to the game: the round is forked at the first frame
that a reaction could change, and each simple reply is tried from there.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax.config import GameConfig
from footsies_jax.evaluation.behaviour.timeline import (
    HIT,
    NORMALS,
    RECOVERS_AT,
    Timeline,
    could_act,
    rows_of,
)
from footsies_jax.game.frame import Fighters, play_frame
from footsies_jax.game.inputs import BACK, FORWARD, NEUTRAL, Input
from footsies_jax.game.layout import FULL_CHARGE
from footsies_jax.game.moves import LAST_FRAME, Move

_CHUNK = 128  # forks tried by one compiled call


class Chances(NamedTuple):
    """The chances of one kind."""

    row: np.ndarray  # where each arose
    taken: np.ndarray  # bool
    frames: np.ndarray  # from then until the move that took it began


def cancels(timeline: Timeline) -> tuple[Chances, Chances]:
    """Its normals that hit, and those that were blocked. Each could be cancelled, if only blind."""
    own, other = timeline.own, timeline.other
    attacks = timeline.attacks(own)
    last = rows_of(own, attacks.last)
    attacks = rows_of(attacks, np.isin(last.move, NORMALS) & last.connected)
    contact = _contacts(own.connected, attacks.start)
    after, struck = rows_of(own, attacks.after), rows_of(other, contact)
    cancelled = (after.move == Move.N_SPECIAL) & ~could_act(after)
    chances = Chances(contact, cancelled, attacks.after - contact)
    hit, had_time = struck.move == Move.DAMAGE, attacks.after > attacks.last
    return rows_of(chances, had_time & hit), rows_of(
        chances, had_time & ~hit & ~struck.break_queued
    )


def punishes(timeline: Timeline) -> tuple[Chances, Chances]:
    """The opponent's whiffs, and its blocked attacks, that a reaction could have punished."""
    own, other, config = timeline.own, timeline.other, timeline.config
    attacks = timeline.attacks(other)
    last, after = rows_of(other, attacks.last), rows_of(other, attacks.after)
    cue = attacks.start.copy()  # a whiff shows as it starts, and a block as it happens
    cue[last.connected] = _contacts(other.connected, cue[last.connected])
    whiffed = ~last.connected & (last.frame + 1 >= RECOVERS_AT[last.move])
    cancelled = (after.move == Move.N_SPECIAL) & (after.frame == 0) & ~could_act(after)
    blocked = last.connected & ~np.isin(own.move[cue], HIT) & ~cancelled

    until_seen = (timeline.firsts[timeline.round_of(cue)] - cue) % config.frame_skip
    fork = cue + until_seen + timeline.delays[timeline.round_of(cue)]
    possible = (whiffed | blocked) & (fork <= attacks.last) & (attacks.after > attacks.last)
    possible[possible] = _can_punish(config.game, rows_of((own, other), fork[possible]))

    taken = np.isin(after.move, HIT) & ~could_act(after)
    began = attacks.last - own.frame[attacks.last]
    chances = Chances(cue, taken, began - cue)
    return rows_of(chances, possible & whiffed), rows_of(chances, possible & blocked)


def _contacts(connected: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The row on which each of these attacks hit or was blocked."""
    rows = np.flatnonzero(connected)
    return rows[np.searchsorted(rows, starts)]


def _can_punish(config: GameConfig, forks: Fighters) -> np.ndarray:
    left = np.asarray(forks[1].busy + forks[1].stun)
    order, possible = np.argsort(left), np.zeros(len(left), bool)  # so that short ones end together
    for start in range(0, len(order), _CHUNK):
        rows = np.resize(order[start : start + _CHUNK], _CHUNK)
        possible[rows] = _try_replies(config, rows_of(forks, rows), left[rows].max())
    return possible


@functools.partial(jax.jit, static_argnums=0)
def _try_replies(config: GameConfig, forks: Fighters, frames: Array) -> Array:
    """Walk in for any number of steps, and then attack with a direction or without."""
    walking = np.arange(0, LAST_FRAME, config.frame_skip, dtype=np.int32)
    waits, directions = np.meshgrid(walking, (NEUTRAL, FORWARD))
    wait, direction = waits.reshape(-1, 1), directions.reshape(-1, 1)
    own, other = jax.tree.map(lambda leaf: jnp.tile(leaf, (len(wait), 1)), forks)
    charged = own.charge >= FULL_CHARGE - 1  # then it attacks by letting go
    guarding = Input(jnp.full_like(other.charge, BACK), other.charge > 0)

    def frame(t: Array, now: tuple[Fighters, Array]) -> tuple[Fighters, Array]:
        (own, before), punished = now
        walks = jnp.broadcast_to(t < wait, charged.shape)
        reply = Input(jnp.where(walks, FORWARD, direction).astype(jnp.int32), walks == charged)
        own, other = play_frame((own, before), (reply, guarding), config.wall)
        recovery = jnp.int32(RECOVERS_AT)[before.move]
        recovering = (recovery > 0) & (before.frame + 1 >= recovery) & ~could_act(other)
        is_reply = own.frame <= t  # and not a guess that was already under way
        return (own, other), punished | recovering & is_reply & jnp.isin(other.move, jnp.int32(HIT))

    return lax.fori_loop(0, frames, frame, ((own, other), jnp.zeros_like(charged)))[1].any(axis=0)
