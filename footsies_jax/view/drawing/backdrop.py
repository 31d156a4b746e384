"""The backdrop: a wooden terrace at dusk, painted once for each size."""

import functools

import numpy as np

LEFT, RIGHT, BOTTOM, TOP = -5.4, 5.4, -0.6, 3.0  # what the picture shows, in the game's units
_HORIZON = 0.32


def pixel_centres(height: int, width: int, top: float = TOP) -> tuple[np.ndarray, np.ndarray]:
    """float32 x as [1, width] and y as [height, 1]."""
    x = LEFT + (np.arange(width) + 0.5) * (RIGHT - LEFT) / width
    y = top - (np.arange(height) + 0.5) * (top - BOTTOM) / height
    return x[None].astype(np.float32), y[:, None].astype(np.float32)


@functools.lru_cache(maxsize=8)
def picture(height: int, width: int, wall: float, top: float = TOP) -> np.ndarray:
    """uint8[height, width, 3]. A higher `top` shows more of the sky."""
    x, y = np.broadcast_arrays(*pixel_centres(height, width, top))
    pixel = (top - BOTTOM) / height
    sky = np.array([(252, 196, 130), (226, 130, 118), (112, 78, 130), (48, 44, 92)])
    image = np.stack([np.interp(y, (0.6, 1.4, 2.3, TOP), channel) for channel in sky.T], axis=-1)

    def paint(inside: np.ndarray, color: tuple[int, int, int], alpha: float = 1) -> None:
        """`inside` is the distance into the shape, and negative outside it."""
        cover = alpha * np.clip(inside / pixel + 0.5, 0, 1)[..., None]
        image[:] += cover * (np.array(color) - image)

    star_x, star_y = np.floor(x / 0.6), np.floor(y / 0.6)  # one star at most in each square
    scatter = np.sin(12.9 * star_x + 78.2 * star_y), np.sin(39.3 * star_x * star_y + star_x)
    to_star = np.hypot(x % 0.6 - 0.3 - 0.25 * scatter[0], y % 0.6 - 0.3 - 0.25 * scatter[1])
    paint(np.minimum(0.014 * scatter[0] ** 2 - to_star, y - TOP - pixel), (255, 240, 220), 0.7)
    paint(0.42 - np.hypot(x - 3.1, y - 1.72), (255, 214, 160), 0.9)
    paint(1.9 - 0.5 * np.abs(x + 2.4) + 0.05 * np.sin(5 * x) - y, (160, 104, 134))
    paint(1.05 + 0.22 * np.sin(0.9 * x + 4.4) + 0.07 * np.sin(3.1 * x) - y, (132, 88, 124))
    paint(0.68 + 0.13 * np.sin(1.4 * x + 1) + 0.04 * np.sin(6.3 * x) - y, (96, 68, 106))

    rail = (66, 44, 70)
    paint(0.022 - np.abs(y - 0.6), rail)
    paint(np.minimum(0.03 - np.abs((x + 0.5) % 1 - 0.5), 0.68 - y), rail)
    paint(_HORIZON - y, (178, 122, 84))
    across = x / (1 - 0.28 * np.minimum(y, _HORIZON))  # the planks converge towards the horizon
    paint(
        np.minimum(0.008 - np.abs((across + 0.25) % 0.5 - 0.25), _HORIZON - y), (120, 76, 58), 0.7
    )
    paint(np.minimum(0.025 - np.abs(across), _HORIZON - y), (250, 226, 190), 0.7)
    paint(-0.44 - y, (92, 56, 48))
    paint(np.abs(x) - wall, (124, 36, 42))
    paint(0.035 - np.abs(np.abs(x) - wall - 0.035), (176, 62, 56))
    paint(y - (top - 0.1), (70, 26, 38))
    return image.round().astype(np.uint8)
