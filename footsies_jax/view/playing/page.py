"""The one page for playing, and what it shows of each frame, wherever the game runs."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from footsies_jax.config import GameConfig
from footsies_jax.game.layout import FULL_CHARGE
from footsies_jax.game.moves import Move
from footsies_jax.replays import documents, frames
from footsies_jax.view import pages
from footsies_jax.view.drawing import shapes
from footsies_jax.view.playing.opponents import AS_TRAINED, LAPSES, Opponent

MAX_PARTICIPANT = 128  # characters
_SKY = 9.4  # higher than a phone held upright shows when the fighters are furthest apart


def build(opponents: Sequence[Opponent], seat: int, translated: str | None = None) -> str:
    """With the `translated` game and agents it plays alone; without, it asks its server.

    Args:
        seat: The person's, 0 or 1.
    """
    stage = opponents[0].config  # all are in the standard game, or all in the small one
    data = {
        "opponents": [
            {"name": one.name, "human": one.is_human, "settings": one.config.to_dict()}
            for one in opponents
        ],
        "seat": seat,
        "lapses": LAPSES,
        "difficulty": AS_TRAINED,
        "replayHeader": documents.HEADER,
        "maxParticipant": MAX_PARTICIPANT,
        "moveNames": [move.name for move in Move],
        "fullGuard": stage.full_guard,
        "fullCharge": FULL_CHARGE,
        "endingFrames": shapes.ENDING_FRAMES,
        "art": pages.art(stage, width=1620, top=_SKY, guard_points=False),
    }
    return pages.build("playing/web/play.html", data, translated=translated or "null")


def player_names(opponent: Opponent, seat: int) -> list[str]:
    return [f"Player {n + 1}" if opponent.is_human or n == seat else opponent.name for n in (0, 1)]


def look(config: GameConfig, now: frames.Moment) -> dict[str, Array]:
    """All that the page needs to know of a frame."""
    fighters = now.state.fighters
    return {
        "capsules": shapes.capsules(fighters),
        "boxes": shapes.boxes(fighters),
        **{
            field: jnp.stack([getattr(fighter, field) for fighter in fighters])
            for field in ("x", "move", "guard", "charge", "alive")
        },
        "frame": now.frame,
        "startsStep": frames.starts_step(config, now),
        "over": frames.is_over(config, now) | (now.frame > frames.MAX_FRAMES - config.frame_skip),
    }
