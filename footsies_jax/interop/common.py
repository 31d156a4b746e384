"""What the PettingZoo and Gymnasium adapters share."""

import os
from typing import Any

import numpy as np
from jax._src import xla_bridge

from footsies_jax._internal import cpu
from footsies_jax.agents.host import to_numpy
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

FRAMES_PER_SECOND = 60
OBS_BOUND = 20.0  # the largest feature is DEAD's length of 500, over 25
Shape = tuple[int, ...]

_forked_from_running_jax = False


def steps_per_second(config: GameConfig) -> float:
    """The rate at which a picture for each step plays in real time."""
    whole, rest = divmod(FRAMES_PER_SECOND, config.frame_skip)
    return FRAMES_PER_SECOND / config.frame_skip if rest else whole


def checked_actions(players: list[Any], shape: Shape, num_actions: int) -> np.ndarray:
    """int32[len(players), *shape]. Floats will do if they are whole."""
    arrays = list(map(to_numpy, players))
    for array in arrays:
        if array.shape != shape:
            wanted = f"of shape {shape}, one for each game" if shape else "a single number"
            raise FootsiesError(f"A player's action must be {wanted}, not of shape {array.shape}.")
        kind = array.dtype.kind
        if kind not in "iuf" or (kind == "f" and (array != np.floor(array)).any()):
            raise TypeError(f"Actions must be whole numbers, not {array.tolist()!r:.60}.")
    actions = np.array(arrays)
    if not 0 <= actions.item(actions.argmin()) <= actions.item(actions.argmax()) < num_actions:
        wrong = actions[(actions < 0) | (actions >= num_actions)][0]
        hint = " Actions 6 to 8 need use_special_charge_action." if 6 <= wrong <= 8 else ""
        raise FootsiesError(f"Action {wrong} is out of range: use 0 to {num_actions - 1}.{hint}")
    return actions.astype(np.int32)


def prepare_jax() -> None:
    """Call before computing anything, which may be what starts JAX."""
    cpu.dispatch_inline_on_one_core()
    if _forked_from_running_jax:  # its threads are gone, so going on would hang or abort
        raise FootsiesError(
            "This process was forked after JAX had started, and JAX cannot run in it. Start the "
            'workers with "spawn", as in AsyncVectorEnv(..., context="spawn"), or make them '
            "before anything loads a policy or resets a game."
        )


def _note_fork() -> None:
    global _forked_from_running_jax
    # JAX has no public way to ask this without starting.
    _forked_from_running_jax = bool(getattr(xla_bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
