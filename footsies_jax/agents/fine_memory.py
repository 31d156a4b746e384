"""A `MemoryPolicy` that sees spacing more finely, and can tell when a special may be charged.

It keeps no record of its opponent's habits, since an opponent can fake those.
Stored weights depend on the order and scale of these features, so neither may change.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.agents.memory import Memory, MemoryPolicy, _ramps
from footsies_jax.agents.policy import Carry
from footsies_jax.game.layout import FULL_CHARGE
from footsies_jax.obs import unpadded_names, without_padding

FIGHTERS, KINDS = ("own", "opponent"), ("attack", "special")
GAP_RAMPS, ROOM_RAMPS = 16, 12
LEAST_ROOM = 0.6  # from a fighter's middle to its wall
# In frames. A charge takes 60, and an answer must be chosen a delay earlier.
HOLD_EDGES = np.float32([0, 4, 24, 36, 44, 48, 52, 56, 64, 96, 192])


class FineMemory(NamedTuple):
    """Made of past observations alone."""

    choices: Array  # as in a `Memory`
    holds: Array  # float32[FIGHTERS]: the most frames for which each can have held the button


class FineMemoryPolicy(MemoryPolicy):
    """In the small game it remembers nothing, so that it can be solved exactly."""

    def init(self) -> Carry:
        holds = jnp.zeros(len(FIGHTERS), jnp.float32)
        return () if self.config.small else FineMemory(super().init().choices, holds)

    @property
    def input_names(self) -> list[str]:
        holds = range(0 if self.config.small else len(HOLD_EDGES) - 1)
        return [
            *super().input_names[: self._inherited],
            *(f"gap_ramp_{n}" for n in range(GAP_RAMPS)),
            *(f"{who}_room_ramp_{n}" for who in FIGHTERS for n in range(ROOM_RAMPS)),
            *(f"{who}_hold_ramp_{n}" for who in FIGHTERS for n in holds),
        ]

    @property
    def _inherited(self) -> int:
        """How many of a `MemoryPolicy`'s inputs it has."""
        first_unused = "own_chose_none_1_before" if self.config.small else "opponent_habit_stand"
        return super().input_names.index(first_unused)

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        game, blank = self.config, super().init()
        recent, features = super().perceive(Memory((carry or blank).choices, blank.habits), obs)
        features = features[: self._inherited]
        names, obs = unpadded_names(game), without_padding(game, obs)

        def of_both(name: str) -> Array:
            return jnp.stack([obs[names.index(f"{who}_{name}")] for who in FIGHTERS])

        rooms = game.wall + 4 * of_both("x") * (2 * of_both("faces_right") - 1)
        nearest, width = (1.2, 0.2) if game.small else (1.7, 0.1)  # its grid, or the strikes' reach
        spacing = [
            _ramps(8 * obs[names.index("distance")], nearest, width, GAP_RAMPS),
            *(_ramps(room, LEAST_ROOM, game.wall / 15, ROOM_RAMPS) for room in rooms),
        ]
        if game.small:
            return (), jnp.concatenate([features, *spacing])

        # A new attack shows that the button was up, unless it is a special that comes too soon
        # to have been charged. A fighter that has always been free cannot have pressed it unseen.
        normal, special = (of_both(f"move_n_{kind}") + of_both(f"move_b_{kind}") for kind in KINDS)
        is_charged = (special > 0) & (carry.holds + game.frame_skip >= FULL_CHARGE)
        frame = jnp.round(25 * of_both("frame"))
        is_new = (
            ((normal > 0) | is_charged) & (frame < game.frame_skip) & (of_both("connected") == 0)
        )
        may_hold = (carry.holds > 0) | (of_both("free") == 0)
        holds = jnp.where(is_new, frame + 1, jnp.where(may_hold, carry.holds + game.frame_skip, 0))
        ramps = (jnp.clip((hold - HOLD_EDGES[:-1]) / np.diff(HOLD_EDGES), 0, 1) for hold in holds)
        return FineMemory(recent.choices, holds), jnp.concatenate([features, *spacing, *ramps])
