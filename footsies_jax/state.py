"""The state of a game, the actions that drive it and what a step returns."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax._internal.tracing import is_traced
from footsies_jax.config import GameConfig
from footsies_jax.game.enums import ArrayEnum
from footsies_jax.game.layout import Fighter, Seat
from footsies_jax.game.packing import like

START_X = 2.0


class Action(ArrayEnum):
    """A player's choice for one step. The last three need `use_special_charge_action`."""

    NONE = 0
    BACK = 1
    FORWARD = 2
    ATTACK = 3
    BACK_ATTACK = 4
    FORWARD_ATTACK = 5
    SPECIAL_CHARGE = 6
    FORWARD_SPECIAL_CHARGE = 7
    BACK_SPECIAL_CHARGE = 8


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """Everything about one game, or a batch of them. Keep a reference and you have a fork.

    Read fields by name, and build a situation with `replace`:

        cornered = state.replace(p1=state.p1.replace(x=-4.3, guard=0, charge=60))
    """

    p1: Fighter  # starts on the left and faces right
    p2: Fighter  # starts on the right and faces left
    seats: tuple[Seat, Seat]  # each player's delayed actions, charge toggle and reward budget
    t: Array  # int32 steps taken in this episode

    @property
    def game(self) -> Self:
        """Itself, so that `state.game` reads the same with and without wrappers."""
        return self

    @property
    def fighters(self) -> tuple[Fighter, Fighter]:
        return self.p1, self.p2

    def replace(self, **changes: Any) -> Self:
        """A copy with the named fields changed."""
        if "t" in changes:
            changes["t"] = like(self.t, changes["t"])
        return dataclasses.replace(self, **changes)

    def holding(self, p1: ArrayLike = Action.NONE, p2: ArrayLike = Action.NONE) -> Self:
        """A copy in which every action still waiting out the delay is the one given.

        A charge that you have set needs `Action.ATTACK` here, or a waiting NONE releases it.
        """
        given = (like(self.t, checked_actions(a, np.shape(a), len(Action))) for a in (p1, p2))
        actions = (jnp.where((a >= 0) & (a < len(Action)), a, 0) for a in given)
        return self.replace(seats=tuple(map(Seat.repeating, self.seats, actions)))


class TimeStep(NamedTuple):
    """What one step returns. A batch adds leading axes; the axis of 2 is P1, then P2."""

    obs: Array  # float32[2, obs_size], of the new game if the old one ended and was reset
    reward: Array  # float32[2], summing to zero
    terminated: Array  # bool[]: a fighter was knocked out
    truncated: Array  # bool[]: the episode reached `max_t` steps
    invalid_action: Array  # bool[2]: the action was out of range and counted as NONE
    final_obs: Array | None  # float32[2, obs_size] before any reset, with `return_final_obs`

    @property
    def done(self) -> Array:
        """Whether the game ended, by a knockout or a timeout."""
        return self.terminated | self.truncated


def initial_state(config: GameConfig, shape: tuple[int, ...] = ()) -> State:
    """The fixed start of every episode."""
    return State(
        p1=Fighter.standing(-START_X, shape).set(guard=config.full_guard),
        p2=Fighter.standing(START_X, shape).set(guard=config.full_guard),
        seats=(Seat.empty(config.delay_steps, shape), Seat.empty(config.delay_steps, shape)),
        t=jnp.zeros(shape, jnp.int32),
    )


def checked_actions(actions: Any, shape: tuple[int, ...], num_actions: int) -> Any:
    traced = is_traced(actions)
    array = jnp.asarray(actions) if traced else np.asarray(actions)
    if array.dtype.kind not in "iu":
        raise TypeError(f"actions must be integers, not {array.dtype}; use .astype(int).")
    if array.shape != shape:
        raise ValueError(
            f"actions must have shape {shape}, one for each player of each game, not {array.shape}."
        )
    if not traced and (wrong := array[(array < 0) | (array >= num_actions)]).size:
        hint = " Actions 6 to 8 need use_special_charge_action." if 6 <= wrong[0] <= 8 else ""
        raise ValueError(f"Action {wrong[0]} is out of range: use 0 to {num_actions - 1}.{hint}")
    return array
