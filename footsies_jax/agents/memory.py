"""A network policy that remembers its own delayed actions and its opponent's recent moves.

Stored weights depend on the order and scale of these features, so neither may change.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.agents.network import NetworkPolicy
from footsies_jax.game.moves import Move
from footsies_jax.obs import unpadded_names, without_padding

WATCHED_MOVES = int(Move.B_SPECIAL) + 1  # those that a player chooses
HABIT_STEPS = 12  # near a charge's length: only a pause in its attacks gives one away
DISTANCE_RAMPS, BUSY_RAMPS = 14, 6
# Constant while a round lasts, or implied by another column.
REDUNDANT = ("_dead", "_alive", "_win", "_shake", "opponent_faces_right")


class Memory(NamedTuple):
    """Made of past observations alone."""

    choices: Array  # float32[delay_steps * num_actions]: one-hots, the newest first
    habits: Array  # float32[WATCHED_MOVES]: a running average of the opponent's move


class MemoryPolicy(NetworkPolicy):
    """Gives its network the observation as seen from the left, finer ranges, and a `Memory`."""

    def init(self) -> Memory:
        return Memory(
            jnp.zeros(self.config.delay_steps * self.config.num_actions, jnp.float32),
            jnp.zeros(WATCHED_MOVES, jnp.float32),
        )

    @property
    def input_names(self) -> list[str]:
        """A label for each of the network's inputs."""
        seen = [name for name in unpadded_names(self.config) if not name.endswith(REDUNDANT)]
        choices = [name for name in seen if name.startswith("own_chose_")]
        return [
            *seen,
            *(f"distance_ramp_{n}" for n in range(DISTANCE_RAMPS)),
            *(f"{who}_busy_ramp_{n}" for who in ("own", "opponent") for n in range(BUSY_RAMPS)),
            *(f"{name}_{n + 1}_before" for n in range(self.config.delay_steps) for name in choices),
            *(f"opponent_habit_{Move(move).name.lower()}" for move in range(WATCHED_MOVES)),
        ]

    def perceive(self, carry: Memory, obs: Array) -> tuple[Memory, Array]:
        names, obs = unpadded_names(self.config), without_padding(self.config, obs)

        def see(first: str, count: int = 1) -> Array:
            return obs[names.index(first) :][:count]

        def busy_frames(who: str) -> Array:
            return 25 * see(f"{who}_frames_left") * (1 - see(f"{who}_free"))

        facing = 2 * see("own_faces_right") - 1
        kept = np.array([not name.endswith(REDUNDANT) for name in names])
        is_position = np.isin(names, ["own_x", "opponent_x"])[kept]
        move = see("opponent_move_stand", WATCHED_MOVES)
        habits = carry.habits + (move - carry.habits) / HABIT_STEPS
        features = [
            _compress(obs, kept) * jnp.where(is_position, facing, 1),
            2 * _ramps(8 * see("distance"), start=1.4, width=0.25, count=DISTANCE_RAMPS) - 1,
            _ramps(busy_frames("own"), start=0, width=4, count=BUSY_RAMPS),
            _ramps(busy_frames("opponent"), start=0, width=4, count=BUSY_RAMPS),
            carry.choices,
            2 * habits,
        ]
        choices = jnp.concatenate([see("own_chose_none", self.config.num_actions), carry.choices])
        return Memory(choices[: len(carry.choices)], habits), jnp.concatenate(features)


def _compress(values: Array, kept: np.ndarray) -> Array:
    """`values[kept]`, as a choice among a few shifted copies, which unlike a gather vectorises."""
    shifts = np.flatnonzero(kept) - np.arange(sum(kept))
    result = values[: len(shifts)]
    for shift in np.unique(shifts).tolist():
        result = jnp.where(shifts == shift, values[shift:][: len(shifts)], result)
    return result


def _ramps(value: Array, start: float, width: float, count: int) -> Array:
    """Units that go from 0 to 1 in turn as `value` grows, which makes thresholds easy to learn."""
    return jnp.clip((value - start) / width - np.arange(count, dtype=np.float32), 0, 1)
