"""What a fighter does alone: its clocks run, it chooses a move, and it travels."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax.game import exact, inputs
from footsies_jax.game.hardware import stored
from footsies_jax.game.inputs import FORWARD, NEUTRAL, Input
from footsies_jax.game.layout import Fighter
from footsies_jax.game.lookup import by_pose, byte_by_move, move_is
from footsies_jax.game.moves import MOVES, Move, MoveData, at_frame
from footsies_jax.game.packing import where

CANCEL_FRAMES = (1, 5)  # when a normal attack accepts N_SPECIAL as its follow-up
_NO_SPEED = 99  # marks a frame that leaves `velocity` as it is


def move_length(fighter: Fighter) -> Array:
    length = byte_by_move(fighter.move, lambda data: data.length)
    return jnp.where(fighter.alive, length, MOVES[Move.DEAD].length)  # the one that is longer


def is_free(fighter: Fighter) -> Array:
    return move_is(fighter.move, lambda data: data.free)


def is_blocking(fighter: Fighter) -> Array:
    return move_is(fighter.move, lambda data: data.blocks)


def in_normal_attack(fighter: Fighter) -> Array:
    return (fighter.move == Move.N_ATTACK) | (fighter.move == Move.B_ATTACK)


def frames_busy(fighter: Fighter) -> Array:
    """Frames until the fighter can act again, not counting any freeze."""
    return jnp.where(is_free(fighter), 0, move_length(fighter) - fighter.frame)


def start(fighter: Fighter, move: ArrayLike) -> Fighter:
    return fighter.set(
        move=move, frame=0, shake=0, connected=False, cancel_queued=False, break_queued=False
    )


def tick(fighter: Fighter) -> Fighter:
    """Let the shake die down, and spend the frame on the freeze or else on the move."""
    frozen = fighter.stun > 0
    return fighter.set(
        shake=jnp.sign(fighter.shake) - fighter.shake,
        stun=jnp.where(frozen, fighter.stun - 1, 0),
        frame=jnp.where(frozen, fighter.frame, fighter.frame + 1),
    )


def choose_move(fighter: Fighter, held: Input) -> Fighter:
    """Start a queued move if one is due; otherwise listen to the player."""
    thawed = fighter.stun == 0
    breaks = thawed & fighter.break_queued
    cancels = thawed & fighter.cancel_queued & fighter.connected
    queued_move = _first((breaks, Move.GUARD_BREAK), otherwise=Move.N_SPECIAL)
    return where(breaks | cancels, start(fighter, queued_move), _obey(fighter, held))


def _obey(fighter: Fighter, held: Input) -> Fighter:
    """Start the requested move if the current one allows it, or queue a cancel."""
    requested = _requested_move(fighter, held)
    finished = fighter.frame >= move_length(fighter)
    starts = finished | (is_free(fighter) & (requested != fighter.move))

    in_window = (fighter.frame >= CANCEL_FRAMES[0]) & (fighter.frame <= CANCEL_FRAMES[1])
    asks_for_special = inputs.presses(fighter, held) | (requested == Move.N_SPECIAL)
    queues_cancel = in_normal_attack(fighter) & in_window & asks_for_special

    continuing = fighter.set(cancel_queued=fighter.cancel_queued | queues_cancel)
    return where(starts, start(fighter, requested), continuing)


def forget_spent(fighter: Fighter) -> Fighter:
    """Clear what can no longer affect play, so that fighters who cannot differ are equal."""
    is_past_striking = (fighter.frame >= CANCEL_FRAMES[1]) & (fighter.stun == 0)
    has_missed = in_normal_attack(fighter) & is_past_striking & ~fighter.connected
    return inputs.forget_spent_taps(fighter).set(
        cancel_queued=fighter.cancel_queued & ~has_missed,
        threatened=fighter.threatened & (frames_busy(fighter) <= 1),
    )


def _requested_move(fighter: Fighter, held: Input) -> Array:
    """Attacks outrank dashes, which outrank walking: once one has started, the rest cannot."""
    special = inputs.releases_charge(fighter, held)
    normal = inputs.presses(fighter, held)
    dash = inputs.dashes(fighter, held)
    neutral, forward = held.direction == NEUTRAL, held.direction == FORWARD
    return _first(
        (special & neutral, Move.N_SPECIAL),
        (special, Move.B_SPECIAL),
        (normal & neutral, Move.N_ATTACK),
        (normal, Move.B_ATTACK),
        (dash & forward, Move.DASH_FORWARD),
        (dash, Move.DASH_BACKWARD),
        (neutral, Move.STAND),
        (forward, Move.FORWARD),
        (fighter.threatened, Move.GUARD_PROXIMITY),
        otherwise=Move.BACKWARD,
    )


def _first(*cases: tuple[Array, Move], otherwise: Move) -> Array:
    """The move of the first case that holds. (`jnp.select` stacks its cases, which is slow.)"""
    move = jnp.int32(otherwise)
    for holds, case in reversed(cases):
        move = jnp.where(holds, jnp.int32(case), move)
    return move


def travel(fighter: Fighter, sign: int) -> Fighter:
    """Walk, or slide at the speed that the move table gives this frame."""

    def stride(data: MoveData, frame: int) -> tuple[np.float32, np.float32]:
        return exact.stride(sign * (at_frame(data.speed, frame) or data.walk))

    def halves(data: MoveData, frame: int) -> int:
        speed = at_frame(data.speed, frame)
        return _NO_SPEED if speed is None else int(2 * speed)

    high = by_pose(fighter, lambda *pose: stride(*pose)[0], jnp.float32)
    low = by_pose(fighter, lambda *pose: stride(*pose)[1], jnp.float32)
    speed = by_pose(fighter, halves, jnp.int32)
    frozen = fighter.stun > 0
    x = jnp.where(frozen, fighter.x, exact.add_stride(fighter.x, high, low))
    return fighter.set(
        x=stored(x),
        velocity_halves=jnp.where(frozen | (speed == _NO_SPEED), fighter.velocity_halves, speed),
    )
