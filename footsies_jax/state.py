"""The state of a game, the actions that drive it and what a step returns."""

import dataclasses
from collections.abc import Callable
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
    seats: tuple[Seat, Seat]  # holds `waiting`, `chosen`, `charging` and `guard_rewards`
    t: Array  # int32 steps taken in this episode

    @property
    def game(self) -> Self:
        """Itself, so that `state.game` reads the same with and without wrappers."""
        return self

    @property
    def fighters(self) -> tuple[Fighter, Fighter]:
        return self.p1, self.p2

    @property
    def waiting(self) -> Array:
        """int32[..., 2, delay_steps]: each seat's delayed actions, the next to be done first."""
        return jnp.stack([seat.waiting for seat in self.seats], axis=-2)

    @property
    def chosen(self) -> Array:
        """int32[..., 2]: each seat's latest action. With any delay, it is the last of `waiting`."""
        return jnp.stack([seat.chosen() for seat in self.seats], axis=-1)

    @property
    def charging(self) -> Array:
        """bool[..., 2]: a charge action is holding the attack button down."""
        return jnp.stack([seat.charging for seat in self.seats], axis=-1)

    @property
    def guard_rewards(self) -> Array:
        """int32[..., 2]: how many guard rewards have come out of each seat's reward budget."""
        return jnp.stack([seat.guard_rewards for seat in self.seats], axis=-1)

    def replace(self, **changes: Any) -> Self:
        """A copy with the named fields changed. A value is broadcast to its field's shape."""
        of_seats = {name: changes.pop(name) for name in _OF_SEATS if name in changes}
        if "t" in changes:
            changes["t"] = like(self.t, changes["t"])
        state = dataclasses.replace(self, **changes)
        for name, value in of_seats.items():
            pair = _for_each_seat(name, value, getattr(state, name).shape, state.t.ndim)
            state = state.replace(seats=tuple(map(_OF_SEATS[name], state.seats, pair)))
        return state

    def holding(self, p1: ArrayLike = Action.NONE, p2: ArrayLike = Action.NONE) -> Self:
        """A copy in which every action still waiting out the delay is the one given.

        A charge that you have set needs `Action.ATTACK` here, or a waiting NONE releases it.
        """
        held = (like(self.t, _as_actions(action))[..., None] for action in (p1, p2))
        return self.replace(seats=tuple(map(Seat.having_chosen, self.seats, held)))


def _with_waiting(seat: Seat, actions: Any) -> Seat:
    return seat.having_chosen(_as_actions(actions)) if actions.size else seat


def _with_chosen(seat: Seat, action: Any) -> Seat:
    latest = _as_actions(action)[..., None]
    return seat.having_chosen(jnp.concatenate([seat.waiting[..., :-1], latest], axis=-1))


_OF_SEATS: dict[str, Callable[[Seat, Any], Seat]] = {
    "waiting": _with_waiting,
    "chosen": _with_chosen,
    "charging": lambda seat, value: seat.replace(charging=value),
    "guard_rewards": lambda seat, value: seat.replace(guard_rewards=value),
}


def _for_each_seat(name: str, value: Any, shape: tuple[int, ...], axis: int) -> Any:
    xp = jnp if is_traced(value) else np  # a concrete value stays so, and can be checked
    try:
        return xp.moveaxis(xp.broadcast_to(xp.asarray(value), shape), axis, 0)
    except ValueError:
        raise ValueError(
            f"{name} has shape {shape}, which {np.shape(value)} does not fit."
        ) from None


def _as_actions(given: Any) -> Array:
    """As in a step, a traced action that is out of range counts as NONE."""
    actions = checked_actions(given, np.shape(given), len(Action))
    return jnp.where((actions >= 0) & (actions < len(Action)), actions, 0).astype(jnp.int32)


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


def for_game(config: GameConfig, state: State) -> State:
    """`state`, with as many waiting actions as this game has, if it came from another."""
    return state.replace(seats=tuple(seat.delayed_by(config.delay_steps) for seat in state.seats))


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
