"""One frame, in the original's order."""

from jax import Array

from footsies_jax.game import collisions, inputs
from footsies_jax.game.fighter import choose_move, frames_busy, tick, travel
from footsies_jax.game.hardware import stored
from footsies_jax.game.inputs import BACK, Input
from footsies_jax.game.layout import Fighter
from footsies_jax.game.packing import where

Fighters = tuple[Fighter, Fighter]  # P1, then P2

FACES_RIGHT, FACES_LEFT = 1, -1  # P1's sign and P2's; neither ever turns round


def knocked_out(p1: Fighter, p2: Fighter) -> Array:
    return ~(p1.alive & p2.alive)


def play_frame(fighters: Fighters, held: tuple[Input, Input], wall: float) -> Fighters:
    """Advance both fighters by a sixtieth of a second. A round that has ended stays as it is."""
    p1 = _act(fighters[0], held[0], FACES_RIGHT)
    p2 = _act(fighters[1], held[1], FACES_LEFT)

    p1_shifts, p2_shifts = collisions.push(p1, p2, wall)
    p1_contact = collisions.reach(p1, p2, FACES_RIGHT, (p1_shifts, p2_shifts))
    p2_contact = collisions.reach(p2, p1, FACES_LEFT, (p2_shifts, p1_shifts))
    p1_contact, p2_contact = stored((p1_contact, p2_contact))
    p1 = p1.set(x=p1_shifts.apply(p1.x))
    p2 = p2.set(x=p2_shifts.apply(p2.x))

    # P2's attack comes out even if P1's has just interrupted it, so blows can trade.
    p1, p2 = collisions.attack(p1, p2, p1_contact, FACES_RIGHT, held[1].direction == BACK)
    p2, p1 = collisions.attack(p2, p1, p2_contact, FACES_LEFT, held[0].direction == BACK)
    return where(knocked_out(*fighters), fighters, (p1, p2))


def _act(before: Fighter, held: Input, sign: int) -> Fighter:
    fighter = choose_move(tick(before), held).with_body_settled()
    fighter = inputs.record(fighter, held).set(busy=frames_busy(before))
    return travel(fighter, sign)
