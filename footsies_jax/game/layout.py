"""Where every field lives. No other module knows a bit position of the state."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from footsies_jax.game.hardware import stored
from footsies_jax.game.moves import LAST_FRAME, Move
from footsies_jax.game.packing import Bits, Flag, Packed

FULL_GUARD = 3
FULL_CHARGE = 60
TAP_WINDOW = 8  # frames within which a tap must end, and within which the second must follow

_ACTION_BITS = 4
_ACTION_MASK = (1 << _ACTION_BITS) - 1
_ACTIONS_PER_WORD = 32 // _ACTION_BITS


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fighter(Packed):
    """One fighter. Every field has the batch's shape; change any of them with `replace`."""

    x: Array  # float32 position; the walls are at -5 and +5
    _body: Array
    _memory: Array

    frame = Bits("_body", at=0, high=LAST_FRAME)  # within the move
    move = Bits("_body", at=6, high=max(Move))
    guard = Bits("_body", at=11, high=FULL_GUARD)  # points left
    stun = Bits("_body", at=13, high=30)  # frames of freeze left
    shake = Bits("_body", at=18, low=-6, high=6)  # only observed
    connected = Flag("_body", at=22)  # this move has already hit or been blocked
    cancel_queued = Flag("_body", at=23)  # N_SPECIAL follows if this move connects
    break_queued = Flag("_body", at=24)  # GUARD_BREAK follows when the freeze ends
    threatened = Flag("_body", at=26)  # was holding back inside a threat box

    # These four say all that the rules ever ask of the input history.
    charge = Bits("_memory", at=0, high=FULL_CHARGE)  # frames the button has been down
    tap_direction = Bits("_memory", at=6, low=-1, high=1)  # the newest direction held
    tap_length = Bits("_memory", at=8, high=TAP_WINDOW + 1)  # frames off neutral, up to then
    tap_age = Bits("_memory", at=12, high=TAP_WINDOW)  # neutral frames since

    busy = Bits("_memory", at=16, high=LAST_FRAME)  # frames of its move left as this frame began
    velocity_halves = Bits("_memory", at=22, low=-20, high=14)  # twice `velocity`

    @classmethod
    def standing(cls, x: float, shape: tuple[int, ...]) -> Self:
        """A fighter as a round begins."""
        blank = jnp.zeros(shape, jnp.int32)
        return cls(jnp.full(shape, x, jnp.float32), blank, blank).set(
            move=Move.STAND, guard=FULL_GUARD, shake=0, tap_direction=0, velocity_halves=0
        )

    @property
    def alive(self) -> Array:
        return self.move != int(Move.DEAD)

    @property
    def velocity(self) -> Array:
        """The last speed read from the move table, positive towards the opponent."""
        return self.velocity_halves.astype(jnp.float32) / 2

    @property
    def pose(self) -> Array:
        """`move * (LAST_FRAME + 1) + frame`: the row of a per-frame table."""
        return self._body & 0x7FF

    def with_body_settled(self) -> Self:
        """Store the move's fields now; XLA would otherwise work them out anew for each reader."""
        return dataclasses.replace(self, _body=stored(self._body))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Seat(Packed):
    """What the environment, rather than the game, keeps for one player."""

    _chosen: Array  # int32[..., words]: the waiting actions, the newest in the lowest bits
    _flags: Array
    _delay_steps: int = dataclasses.field(metadata={"static": True})

    charging = Flag("_flags", at=0)  # a charge action is holding the attack button down
    guard_rewards = Bits("_flags", at=1, high=FULL_GUARD)  # times paid for taking a guard point
    early = Bits("_flags", at=3, high=4095)  # steps by which its delay is shorter than the game's

    @classmethod
    def empty(cls, delay_steps: int, shape: tuple[int, ...]) -> Self:
        words = max(1, -(-delay_steps // _ACTIONS_PER_WORD))
        return cls(jnp.zeros((*shape, words), jnp.int32), jnp.zeros(shape, jnp.int32), delay_steps)

    def chosen(self) -> Array:
        """The latest action. It is observed, and so is kept even with no delay."""
        return self._chosen[..., 0] & _ACTION_MASK

    @property
    def waiting(self) -> Array:
        """int32[..., delay_steps], in the order in which they will be done."""
        word, place = np.divmod(np.arange(self._delay_steps)[::-1], _ACTIONS_PER_WORD)
        return (self._chosen[..., word] >> self._by_word(place * _ACTION_BITS)) & _ACTION_MASK

    def due(self, action: Array, delay_steps: int) -> Array:
        """The action whose wait is over, if `action` is chosen now."""
        steps_ago = delay_steps - 1 - self.early
        word, *older = jnp.unstack(self._chosen, axis=-1)
        for index, other in enumerate(older, start=1):
            word = jnp.where(steps_ago >= index * _ACTIONS_PER_WORD, other, word)
        place = steps_ago & (_ACTIONS_PER_WORD - 1)
        return jnp.where(steps_ago < 0, action, (word >> (place * _ACTION_BITS)) & _ACTION_MASK)

    def remember(self, action: Array) -> Self:
        overflow = lax.shift_right_logical(self._chosen[..., :-1], jnp.int32(32 - _ACTION_BITS))
        incoming = jnp.concatenate([action[..., None], overflow], axis=-1)
        longer = dataclasses.replace(self, _chosen=(self._chosen << _ACTION_BITS) | incoming)
        return longer.keeping(self._delay_steps)

    def keeping(self, count: ArrayLike) -> Self:
        """With only the latest `count` actions. Older ones would tell equal states apart."""
        xp = np if isinstance(count, int) else jnp
        firsts = self._by_word(np.arange(self._chosen.shape[-1]) * _ACTIONS_PER_WORD)
        kept = xp.clip(xp.int32(count)[..., None].clip(1) - firsts, 0, _ACTIONS_PER_WORD)
        half = kept * (_ACTION_BITS // 2)  # in two shifts, since one of 32 bits is undefined
        return dataclasses.replace(self, _chosen=self._chosen & ~(-1 << half << half))

    def having_chosen(self, actions: Array) -> Self:
        """After `actions: int32[..., n]` in turn, with the first of them held until then."""
        ages = np.arange(self._chosen.shape[-1] * _ACTIONS_PER_WORD)
        latest_first = actions[..., np.maximum(actions.shape[-1] - 1 - ages, 0)]
        placed = latest_first << self._by_word(ages % _ACTIONS_PER_WORD * _ACTION_BITS)
        words = placed.reshape(*self._chosen.shape, _ACTIONS_PER_WORD).sum(-1, jnp.int32)
        return dataclasses.replace(self, _chosen=words).keeping(self._delay_steps)

    def delayed_by(self, delay_steps: int) -> Self:
        """Itself, or what stands for it in a game with another delay."""
        if delay_steps == self._delay_steps:
            return self
        seat = dataclasses.replace(self.empty(delay_steps, self._flags.shape), _flags=self._flags)
        return seat.having_chosen(self.waiting if self._delay_steps else self.chosen()[..., None])

    def _by_word(self, numbers: np.ndarray) -> np.ndarray:
        """A constant for the last axis, with the rank of the words."""
        return numbers.astype(np.int32).reshape((1,) * self._flags.ndim + numbers.shape)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Contact(Packed):
    """How one fighter's boxes meet the other's on one frame."""

    _word: Array

    attack = Bits("_word", at=0, high=max(Move))  # the move that the boxes belong to
    strikes = Flag("_word", at=5)
    threatens = Flag("_word", at=6)

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Self:
        return cls(jnp.zeros(shape, jnp.int32))
