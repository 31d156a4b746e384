"""A replay as a GIF, or as one page that needs nothing else."""

import base64
import io
import json
import re
import zlib
from collections.abc import Iterator
from importlib import resources
from typing import Any

import jax
import numpy as np
from PIL import Image

from footsies_jax import checks
from footsies_jax.checks import FootsiesError
from footsies_jax.game.moves import Move
from footsies_jax.state import Action
from footsies_jax.view import scene, stage
from footsies_jax.view.raster import render
from footsies_jax.view.replay import Replay

MAX_GIF_PIXELS = 2**30  # all of them are in memory at once
MAX_PAGE_FRAMES = 36_000
GIF_FRAME_MS = 20  # the shortest that browsers honour
GIF_HOLD_MS = 1000
_FIXED_POINT = 1000  # the page's coordinates are thousandths, in int16


def to_gif(
    replay: Replay,
    *,
    height: int = 240,
    boxes: bool = False,
    start: int = 0,
    stop: int | None = None,
) -> bytes:
    """Every frame from `start` to before `stop`, at 50 a second, which is a GIF's limit."""
    frames = _frame_range(
        replay, start, stop, MAX_GIF_PIXELS // (3 * checks.integer("height", height, 1, 2048) ** 2)
    )

    def picture(frame: int) -> np.ndarray:
        state = jax.tree.map(lambda leaf: leaf[frame], replay.frames.state)
        return np.asarray(render(state, height=height, boxes=boxes))

    # One palette for all frames keeps the backdrop still, and so the file small.
    samples = np.concatenate(
        [picture(frame) for frame in {*frames[:: -(-len(frames) // 8)], frames[-1]}]
    )
    palette = Image.fromarray(samples).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    images: Iterator[Image.Image] = (
        Image.fromarray(picture(frame)).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    durations = [GIF_FRAME_MS] * (len(frames) - 1) + [GIF_HOLD_MS]
    gif = io.BytesIO()
    next(images).save(gif, "GIF", save_all=True, append_images=images, duration=durations, loop=0)
    return gif.getvalue()


def to_html(replay: Replay, *, boxes: bool = False, start: int = 0, stop: int | None = None) -> str:
    """The viewer, with this replay inside it."""
    frames = _frame_range(replay, start, stop, MAX_PAGE_FRAMES)
    shown = jax.tree.map(lambda leaf: leaf[frames.start : frames.stop], replay.frames)
    fighters = shown.state.fighters
    players = [
        {
            "name": player.name,
            "human": player.human,
            "actions": np.asarray(player.actions).tolist(),
            "probabilities": None
            if player.probabilities is None
            else player.probabilities.astype(float).round(3).tolist(),
            "direction": held.direction.tolist(),
            "button": held.button.astype(int).tolist(),
            **{name: getattr(fighter, name).tolist() for name in ("move", "frame", "charge")},
        }
        for player, fighter, held in zip(replay.players, fighters, shown.held, strict=True)
    ]
    data = {
        "first": frames.start,
        "count": len(frames),
        "frameSkip": replay.config.frame_skip,
        "showBoxes": boxes,
        "moveNames": [move.name for move in Move],
        "actionNames": [action.name for action in Action][: replay.config.num_actions],
        "players": players,
        "fixedPoint": _FIXED_POINT,
        "capsules": _deflated(jax.jit(jax.vmap(scene.capsules))(fighters)),
        "boxes": _deflated(jax.jit(jax.vmap(scene.boxes))(fighters)),
    }
    return build_page("replay", data)


def build_page(name: str, data: dict[str, Any]) -> str:
    """`web/NAME.html` with its styles, scripts and `data` inlined."""
    png = io.BytesIO()
    Image.fromarray(stage.backdrop(360, 1080)).save(png, "PNG", optimize=True)
    art = {
        "backdrop": "data:image/png;base64," + base64.b64encode(png.getvalue()).decode(),
        "bounds": [stage.LEFT, stage.RIGHT, stage.BOTTOM, stage.TOP],
        "capsuleColors": scene.capsule_colors(),
        "boxColors": scene.BOX_COLORS,
    }
    web = resources.files("footsies_jax.view") / "web"
    # With "<" escaped, no player's name can close the script element that holds the data.
    payload = json.dumps({**data, "art": art}, separators=(",", ":")).replace("<", "\\u003c")
    return re.sub(
        r"\{\{ (\S+) \}\}",
        lambda slot: payload if slot[1] == "data" else (web / slot[1]).read_text("utf-8"),
        (web / f"{name}.html").read_text("utf-8"),
    )


def _frame_range(replay: Replay, start: int, stop: int | None, limit: int) -> range:
    count = len(replay.frames.frame)
    start = checks.integer("start", start, 0, count - 1)
    frames = range(
        start, count if stop is None else min(count, checks.integer("stop", stop, start + 1, 2**62))
    )
    if len(frames) > limit:
        raise FootsiesError(
            f"{len(frames):,} frames are too many; choose at most {limit:,} with start and stop."
        )
    return frames


def _deflated(coordinates: jax.Array) -> str:
    fixed = np.round(np.asarray(coordinates) * _FIXED_POINT).astype("<i2")
    return base64.b64encode(zlib.compress(fixed.tobytes())).decode()
