"""What the pages call each move, for readers who have never played a fighting game."""

from footsies_jax.game.moves import Move

PLAIN_NAMES = {
    Move.STAND: "standing",
    Move.FORWARD: "walking forward",
    Move.BACKWARD: "walking back",
    Move.DASH_FORWARD: "forward dash",
    Move.DASH_BACKWARD: "back dash",
    Move.N_ATTACK: "kick",
    Move.B_ATTACK: "punch",
    Move.N_SPECIAL: "flying special",
    Move.B_SPECIAL: "uppercut special",
    Move.DAMAGE: "staggered",
    Move.GUARD_M: "blocking",
    Move.GUARD_STAND: "blocking",
    Move.GUARD_CROUCH: "blocking",
    Move.GUARD_BREAK: "broken guard",
    Move.GUARD_PROXIMITY: "blocking",
    Move.DEAD: "knocked out",
    Move.WIN: "cheering",
}
