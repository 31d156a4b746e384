"""A replay as a GIF."""

import io

import jax
import numpy as np
from PIL import Image

from footsies_jax import checks
from footsies_jax.game.frame import knocked_out
from footsies_jax.replays.replay import Replay
from footsies_jax.view.drawing import shapes
from footsies_jax.view.drawing.raster import render

MAX_PIXELS = 2**30  # all of them are in memory at once
FRAME_MS = 20  # the shortest that browsers honour
HOLD_MS = 1000
MARK = b"Footsies replay"

_ending = jax.jit(shapes.ending)


def to_gif(
    replay: Replay,
    *,
    height: int = 240,
    boxes: bool = False,
    start: int = 0,
    stop: int | None = None,
) -> bytes:
    """A GIF of the frames from `start` to before `stop`, at 50 a second, which is its limit.

    Without a `stop`, a knockout is followed by the fall.
    """
    limit = MAX_PIXELS // (3 * checks.integer("height", height, 1, 2048) ** 2)
    frames = replay.frame_range(start, stop, limit)
    last = frames[-1]
    if stop is None and knocked_out(*replay.frames.state.fighters)[last]:
        frames = range(frames.start, last + shapes.ENDING_FRAMES)

    def picture(frame: int) -> np.ndarray:
        state = jax.tree.map(lambda leaf: leaf[min(frame, last)], replay.frames.state)
        if frame > last:
            p1, p2 = _ending(state.fighters, np.int32(frame - last), replay.config.wall)
            state = state.replace(p1=p1, p2=p2)
        outlined = boxes and frame <= last
        return np.asarray(render(state, height=height, boxes=outlined, small=replay.config.small))

    # One palette for all frames keeps the backdrop still, and so the file small.
    samples = np.concatenate([picture(frame) for frame in {*frames[:: -(-len(frames) // 8)], last}])
    palette = Image.fromarray(samples).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
    images = (
        Image.fromarray(picture(frame)).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    durations = [FRAME_MS] * (len(frames) - 1) + [HOLD_MS]
    gif = io.BytesIO()
    next(images).save(
        gif, "GIF", save_all=True, append_images=images, duration=durations, loop=0, comment=MARK
    )
    return gif.getvalue()
