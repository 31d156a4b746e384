"""A replay as one page that needs nothing else."""

from typing import Any

import jax
import numpy as np

from footsies_jax.config import GameConfig
from footsies_jax.evaluation.behaviour.names import PLAIN_NAMES
from footsies_jax.game.moves import Move
from footsies_jax.replays.dataset import padded
from footsies_jax.replays.replay import Replay
from footsies_jax.view import pages
from footsies_jax.view.drawing import shapes
from footsies_jax.view.javascript import deflated

MAX_PAGE_FRAMES = 36_000
MARK = b"<title>Footsies replay</title>"
_FIXED_POINT = 1000  # the page's coordinates are thousandths, in int16

_shapes = jax.jit(jax.vmap(lambda fighters: (shapes.capsules(fighters), shapes.boxes(fighters))))


def to_html(replay: Replay, *, boxes: bool = False, start: int = 0, stop: int | None = None) -> str:
    """A page that plays the frames from `start` to before `stop`, and needs no other file."""
    data = {"clip": clip(replay, start, stop), "showBoxes": boxes, **shared_data(replay.config)}
    return pages.build("watching/web/replay.html", data)


def shared_data(config: GameConfig) -> dict[str, Any]:
    """What web/viewer.js needs besides its clips."""
    return {
        "art": pages.art(config, width=1080),
        "moveNames": {m.name: PLAIN_NAMES[m] for m in Move},
    }


def clip(replay: Replay, start: int = 0, stop: int | None = None) -> dict[str, Any]:
    """Some frames of a round, as `play` in web/viewer.js takes them."""
    frames = replay.frame_range(start, stop, MAX_PAGE_FRAMES)
    shown = jax.tree.map(lambda leaf: leaf[frames.start : frames.stop], replay.frames)
    fighters = shown.state.fighters
    last = jax.tree.map(lambda leaf: leaf[-1], fighters)
    capsules, outlines = jax.device_get(_shapes(jax.tree.map(padded, fighters)))
    skip = replay.config.frame_skip
    steps = slice(min(frames.start, len(replay.frames.frame) - 2) // skip, frames[-1] // skip + 1)
    players = [
        {
            "name": player.name,
            "human": player.human,
            "actions": np.asarray(player.actions)[steps].tolist(),
            "probabilities": None
            if player.probabilities is None
            else player.probabilities[steps].astype(float).round(3).tolist(),
            "direction": held.direction.tolist(),
            "button": held.button.astype(int).tolist(),
            "x": fighter.x.astype(float).round(2).tolist(),
            **{name: getattr(fighter, name).tolist() for name in ("move", "charge")},
        }
        for player, fighter, held in zip(replay.players, fighters, shown.held, strict=True)
    ]
    return {
        "first": frames.start,
        "count": len(frames),
        "firstStep": steps.start,
        "frameSkip": skip,
        "actionDelay": replay.config.action_delay,
        "players": players,
        "result": _result(replay) if frames.stop == len(replay.frames.frame) else "",
        "fixedPoint": _FIXED_POINT,
        "capsules": _deflated(capsules[: len(frames)]),
        "boxes": _deflated(outlines[: len(frames)]),
        "ending": _deflated(shapes.whole_ending(last, replay.config.wall)),
        "endingFrames": shapes.ENDING_FRAMES,
    }


def _result(replay: Replay) -> str:
    state = replay.frames.state
    standing = [seat for seat, fighter in enumerate(state.fighters) if fighter.alive[-1]]
    match standing:
        case []:
            return "Double knockout. Nobody wins."
        case [seat]:
            return f"{replay.players[seat].name} ({('left', 'right')[seat]}) wins."
    is_timeout = state.t[-1] >= replay.config.max_t
    return "Time is up. Nobody wins." if is_timeout else "The round was not finished."


def _deflated(coordinates: jax.Array) -> str:
    fixed = np.round(np.asarray(coordinates) * _FIXED_POINT).astype("<i2")
    return deflated(fixed.tobytes())
