"""A person's frames as an agent's steps.

Each change of the button or the direction moves to the nearest step, and then as little further
as keeps its meaning: a tap stays a tap, a full charge stays full, and a dash stays a dash.
"""

import itertools
from collections.abc import Callable

import numpy as np

from footsies_jax.game.layout import FULL_CHARGE, TAP_WINDOW
from footsies_jax.state import Action

_CHARGED = FULL_CHARGE - 1  # frames down, after which letting go is a special
_MAX_LAG = 2  # steps by which a change may come late: enough for the quickest double tap


def step_actions(held: np.ndarray, frame_skip: int) -> np.ndarray:
    """int[steps] from the actions `held: int[frames]`."""
    button, direction = np.divmod(held, int(Action.ATTACK))
    buttons, edges = _resample(button, frame_skip, lambda down: _CHARGED if down else 0)
    directions, _ = _resample(direction, frame_skip, lambda way: TAP_WINDOW + bool(way))
    for step, frame in edges.items():
        # The direction on the very frame decides which attack comes out.
        was_charged = frame >= _CHARGED and button[frame - _CHARGED : frame].all()
        if button[frame] or was_charged:
            directions[step] = direction[frame]
    return directions + int(Action.ATTACK) * buttons


def _resample(
    signal: np.ndarray, frame_skip: int, threshold: Callable[[int], int]
) -> tuple[np.ndarray, dict[int, int]]:
    """A value for each step, and for each step that changes it, the frame that did.

    A run of one value lasts at least `threshold(value)` frames if, and only if, it did before.
    """
    count = -(-len(signal) // frame_skip)
    steps: list[int] = []
    edges: dict[int, int] = {}
    bounds = [0, *np.flatnonzero(np.diff(signal)) + 1, len(signal)]
    for start, stop in itertools.pairwise(bounds):
        value = int(signal[start])
        length = (stop + frame_skip // 2) // frame_skip - len(steps)
        if length < -_MAX_LAG:
            continue  # changes are coming faster than steps can follow
        if steps[-1:] != [value]:
            edges[len(steps)] = start
            enough = -(-threshold(value) // frame_skip)
            is_long = stop - start >= threshold(value)
            length = max(1, max(length, enough) if is_long else min(length, enough - 1))
        steps += [value] * length
    steps += steps[-1:] * (count - len(steps))
    return np.array(steps[:count]), {step: frame for step, frame in edges.items() if step < count}
