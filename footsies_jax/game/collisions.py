"""What the fighters do to each other: push, threaten and strike."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from footsies_jax.game.fighter import is_blocking, start
from footsies_jax.game.layout import Contact, Fighter
from footsies_jax.game.lookup import by_move, by_pose
from footsies_jax.game.moves import MOVES, Box, Reaction, at_frame
from footsies_jax.game.packing import where

WALL = 5.0
GUARD_BREAK_FREEZE = 30
MAX_SHAKE = 6

BoxKind = Literal["body", "limb", "threat", "strike"]


class Shifts(NamedTuple):
    """How far a fighter is pushed this frame. They are added in turn, as each sum rounds."""

    by_opponent: Array
    by_wall: Array

    def apply(self, x: Array) -> Array:
        return (x + self.by_opponent) + self.by_wall


class Rect(NamedTuple):
    """A box placed on the stage."""

    left: Array
    right: Array
    levels: Array  # int32, from `_levels`; 0 where the move has no such box

    def overlaps(self, other: "Rect") -> Array:
        across = (self.left <= other.right) & (self.right >= other.left)
        return across & (self.levels & other.levels != 0)


_BOTTOMS = sorted(
    {
        float(np.float32(box.bottom))
        for data in MOVES.values()
        for kind in get_args(BoxKind)
        for box in getattr(data, kind).values()
    }
)


def _levels(box: Box | None) -> int:
    """A bit for each height at which any box starts, set if `box` covers that height.

    Fighters never jump, and two boxes overlap in height exactly when both cover the higher bottom.
    """
    if box is None:
        return 0
    return sum(1 << i for i, y in enumerate(_BOTTOMS) if np.float32(box.bottom) <= y <= box.top)


def push_width(fighter: Fighter) -> Array:
    return by_move(fighter.move, lambda data: data.push_width, jnp.float32)


def push(p1: Fighter, p2: Fighter, wall: float) -> tuple[Shifts, Shifts]:
    """Share any overlap between the fighters, then bring each back inside the walls."""
    # Here alone the original measures a box from its centre to its centre plus its width.
    p1_end, p2_end = p1.x + push_width(p1), p2.x + push_width(p2)
    touching = (p2_end > p1.x) & (p2.x < p1_end) & (p1.x != p2.x)
    overlap = jnp.where(p1.x < p2.x, p1_end - p2.x, p1.x - p2_end)
    p2_shift = jnp.where(touching, overlap / 2, 0)
    return _keep_on_stage(p1, -p2_shift, wall), _keep_on_stage(p2, p2_shift, wall)


def _keep_on_stage(fighter: Fighter, shift: Array, wall: float) -> Shifts:
    centre, half_width = fighter.x + shift, push_width(fighter) / 2
    left, right = centre - half_width, centre + half_width
    return Shifts(shift, jnp.where(left < -wall, -wall - left, jnp.minimum(wall - right, 0)))


def place(kind: BoxKind, fighter: Fighter, sign: int, shifts: Shifts) -> Rect:
    """One of the boxes of a fighter that has travelled, moved along by the pushes that follow."""

    def measure(read: Callable[[Any], Any], dtype: DTypeLike = jnp.float32) -> Array:
        return by_pose(
            fighter, lambda data, frame: read(at_frame(getattr(data, kind), frame)), dtype
        )

    centre = shifts.apply(fighter.x + measure(lambda box: box and box.offset * sign))
    half_width = measure(lambda box: box and box.width / 2)
    return Rect(centre - half_width, centre + half_width, measure(_levels, jnp.int32))


def reach(
    attacker: Fighter, defender: Fighter, sign: int, shifts: tuple[Shifts, Shifts]
) -> Contact:
    """Which of the attacker's boxes touch the defender. `sign` is the attacker's."""
    body, limb = (place(kind, defender, -sign, shifts[1]) for kind in ("body", "limb"))
    strike, threat = (place(kind, attacker, sign, shifts[0]) for kind in ("strike", "threat"))
    return Contact.none(attacker.x.shape).set(
        attack=attacker.move,
        strikes=strike.overlaps(body) | strike.overlaps(limb),
        threatens=threat.overlaps(body) | threat.overlaps(limb),
    )


def attack(
    attacker: Fighter, defender: Fighter, contact: Contact, sign: int, holds_back: Array
) -> tuple[Fighter, Fighter]:
    """Settle one fighter's attack. `sign` is the attacker's, and `holds_back` the defender's."""
    hits = ~attacker.connected & contact.strikes
    struck = _take_strike(defender, contact.attack, sign)
    unharmed = defender.set(threatened=~attacker.connected & contact.threatens & holds_back)
    return (
        where(hits, attacker.set(connected=True, stun=struck.stun), attacker),
        where(hits, struck, unharmed),
    )


def _take_strike(defender: Fighter, attack: Array, sign: int) -> Fighter:
    """Spend a guard point, then block or take the blow."""
    blocked = is_blocking(defender)
    guard_broken = blocked & (defender.guard == 0)

    def reaction(read: Callable[[Reaction], int]) -> Array:
        on_block = by_move(attack, lambda data: data.on_block and read(data.on_block))
        on_hit = by_move(attack, lambda data: data.on_hit and read(data.on_hit))
        return jnp.where(blocked, on_block, on_hit)

    freeze = jnp.where(guard_broken, GUARD_BREAK_FREEZE, reaction(lambda r: r.freeze))
    return start(defender, reaction(lambda r: r.move)).set(
        guard=jnp.maximum(defender.guard - 1, 0),
        break_queued=guard_broken,
        stun=freeze,
        shake=sign * jnp.where(guard_broken, MAX_SHAKE, reaction(lambda r: r.freeze // 3)),
    )
