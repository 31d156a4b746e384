"""A picture of a game, as a pure JAX function."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from footsies_jax import checks
from footsies_jax.config import GameConfig
from footsies_jax.state import State
from footsies_jax.view.drawing import backdrop, shapes

MAX_SIDE = 4096


@functools.partial(jax.jit, static_argnames=("height", "width", "boxes", "small"))
def render(
    state: State,
    *,
    height: int = 240,
    width: int | None = None,
    boxes: bool = False,
    small: bool = False,
) -> Array:
    """uint8[..., height, width, 3] for one game or a batch. It shows nothing that is private.

    Args:
        width: Three times the height by default; any other width stretches the picture.
        boxes: Outline the push (white), hurt (green), threat (yellow) and strike (red) boxes.
        small: Draw the stage of the small game.
    """
    checks.integer("height", height, 1, MAX_SIDE)
    width = 3 * height if width is None else checks.integer("width", width, 1, 3 * MAX_SIDE)
    if state.t.ndim:
        return jax.vmap(
            functools.partial(render, height=height, width=width, boxes=boxes, small=small)
        )(state)

    x, y = backdrop.pixel_centres(height, width)
    pixel = (backdrop.TOP - backdrop.BOTTOM) / height

    def inside_capsule(capsule: Array) -> Array:
        x1, y1, x2, y2, radius = capsule
        dx, dy = x2 - x1, y2 - y1
        along = jnp.clip(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy + 1e-9), 0, 1)
        distance = jnp.sqrt((x - x1 - along * dx) ** 2 + (y - y1 - along * dy) ** 2)
        return jnp.where(radius > 0, radius - distance, -jnp.inf)

    def inside_outline(box: Array) -> Array:
        left, bottom, right, top = box
        depth = jnp.minimum(jnp.minimum(x - left, right - x), jnp.minimum(y - bottom, top - y))
        return jnp.where(right > left, pixel - jnp.abs(depth), -jnp.inf)

    # Colour planes come first, so that the inner loop runs along a row of pixels.
    game = GameConfig(small=small)
    image = jnp.float32(backdrop.picture(height, width, game.wall).transpose(2, 0, 1))
    image = _paint(
        image,
        inside_capsule,
        shapes.capsules(state.fighters),
        shapes.capsule_colors(game.full_guard),
        pixel,
    )
    if boxes:
        image = _paint(
            image, inside_outline, shapes.boxes(state.fighters), shapes.BOX_COLORS, pixel
        )
    return image.round().astype(jnp.uint8).transpose(1, 2, 0)


def _paint(
    image: Array,
    inside: Callable[[Array], Array],
    layers: Array,
    colors: Sequence[shapes.Color],
    pixel: float,
) -> Array:
    """Lay shapes over `image: [3, height, width]`, smoothing each edge over one pixel."""

    def one(image: Array, layer: tuple[Array, Array]) -> tuple[Array, None]:
        shape, color = layer
        cover = color[3] * jnp.clip(inside(shape) / pixel + 0.5, 0, 1)
        return image + cover[None] * (color[:3, None, None] - image), None

    return lax.scan(one, image, (layers, jnp.asarray(colors, jnp.float32)))[0]
