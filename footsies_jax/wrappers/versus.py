"""The game from one seat, with a policy in the other."""

import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax import Array

from footsies_jax.agents.policy import Carry, Policy, settings_of
from footsies_jax.agents.scripted import for_delay
from footsies_jax.agents.storage.registry import load
from footsies_jax.agents.validation import check_fits, check_plays
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.game.packing import where
from footsies_jax.obs import observe_seat
from footsies_jax.state import TimeStep
from footsies_jax.wrappers import arrays
from footsies_jax.wrappers.base import StatefulWrapper, Wrapper, WrapperState, game_of, layers
from footsies_jax.wrappers.delays import Delays, delays_of
from footsies_jax.wrappers.episodes import Episodes
from footsies_jax.wrappers.slips import Slips
from footsies_jax.wrappers.starts import Starts


def is_plain(env: Any) -> bool:
    """Whether every layer is known to keep both seats, their observations, and its games apart."""
    known = Env, Wrapper, Delays, Episodes, Slips, Starts
    return all(type(layer) in known for layer in layers(env))


class VersusState(WrapperState):
    key: Array
    seat: Array  # int32[...]: the learner's, 0 for P1 and 1 for P2
    opponent_carry: Carry
    opponent_obs: Array | None  # float32[..., obs_size], unless the game alone gives it


class Versus(StatefulWrapper):
    """One seat against a policy: `obs[..., obs_size]`, `actions[...]` and `reward[...]`.

    The opponent's memory is cleared with each game. `state.seat` is the learner's seat.
    """

    opponent: Any
    """A `Policy`, or anything that `fj.agents.load` takes. Its weights are traced."""
    seat: Any = None
    """The learner's: 0 for P1, 1 for P2, or one for each game. None draws it for every new game."""
    strict: bool = struct.field(pytree_node=False, default=True)
    """Refuse an opponent that was made for another frame skip or action delay."""

    state_type = VersusState

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse_around(lambda layer: isinstance(layer, Versus), "only one seat is left.")
        if isinstance(self.opponent, str | os.PathLike):
            object.__setattr__(self, "opponent", load(self.opponent, Env(self.config)))
        self._check_opponent()
        if self.seat is not None:
            object.__setattr__(self, "seat", arrays.checked("seat", self.seat, np.int32, high=1))

    @property
    def action_shape(self) -> tuple[int, ...]:
        return ()

    def observe(self, state: VersusState) -> Array:
        return _of_seat(state.seat, super().observe(state))

    def _reset(self, key: Array | None, games: tuple[int, ...]) -> tuple[VersusState, Array]:
        keys = arrays.first_keys(self, key, games)
        inner, obs = self._reset_inner(key, games)
        seat = self._seats(keys)
        obs, opponent_obs = self._views(inner, seat, obs)
        return VersusState(inner, keys, seat, self._first_carries(games), opponent_obs), obs

    def _step(self, state: VersusState, actions: Array) -> tuple[VersusState, TimeStep]:
        games, keys = state.seat.shape, arrays.next_keys(state.key)
        if (seen := state.opponent_obs) is None:
            seen = observe_seat(self.config, state.game, 1 - state.seat)
        delays = delays_of(state)
        delay = None if delays is None else _of_seat(1 - state.seat, delays)
        reply = arrays.over_games(self._reply, games)
        carries, replies = reply(delay, state.opponent_carry, arrays.typed(keys), seen)
        pairs = jnp.stack([jnp.int32(actions), jnp.int32(replies)], axis=-1)
        inner, ts = self.env.step(state.inner, where(state.seat == 1, pairs[..., ::-1], pairs))

        fresh = self._seats(keys), self._first_carries(games)
        seat, carries = where(self._restarted(ts), fresh, (state.seat, carries))
        obs, opponent_obs = self._views(inner, seat, ts.obs)
        return VersusState(inner, keys, seat, carries, opponent_obs), ts._replace(
            obs=obs,
            reward=_of_seat(state.seat, ts.reward),
            invalid_action=_of_seat(state.seat, ts.invalid_action),
            final_obs=None if ts.final_obs is None else _of_seat(state.seat, ts.final_obs),
        )

    def _reply(self, delay: Array | None, *turn: Any) -> tuple[Carry, Array]:
        return (self.opponent if delay is None else for_delay(self.opponent, delay)).act(*turn)

    def _views(self, inner: Any, seat: Array, both: Array) -> tuple[Array, Array | None]:
        """The learner's, and the opponent's if a wrapper may have changed it."""
        if is_plain(self.env):
            return observe_seat(self.config, game_of(inner), seat), None  # XLA drops `both`
        return _of_seat(seat, both), _of_seat(1 - seat, both)

    def _seats(self, keys: Array) -> Array:
        if self.seat is None:
            return (arrays.random_words(keys)[..., 0] & 1).astype(jnp.int32)
        return arrays.for_each_game("seat", self.seat, keys.shape[:-1], ())

    def _first_carries(self, games: tuple[int, ...]) -> Carry:
        """In the types that `act` returns, which for a memory that starts as a plain 0 differ."""
        first = jax.tree.map(jnp.asarray, self.opponent.init())
        obs = jax.ShapeDtypeStruct((self._inherited("obs_size"),), jnp.float32)
        return jax.tree.map(
            lambda leaf, later: jnp.broadcast_to(leaf.astype(later.dtype), games + leaf.shape),
            first,
            _carry_after_acting.eval_shape(self.opponent, first, obs),
        )

    def _check_opponent(self) -> None:
        if not isinstance(self.opponent, Policy):
            raise TypeError(
                f"The opponent must be a Policy or the name of one, not a "
                f"{type(self.opponent).__name__}. For a function, use fj.agents.from_function."
            )
        check_fits(self.opponent, Env(self.config))
        if self.strict and (trained := settings_of(self.opponent)):
            has_own_delay = any(isinstance(layer, Delays) for layer in layers(self.env))
            for name in ("small", "frame_skip", *["action_delay"] * (not has_own_delay)):
                if (theirs := getattr(trained, name)) != (ours := getattr(self.config, name)):
                    raise FootsiesError(
                        f"The opponent was made for {name}={theirs}, but this game has {ours}. "
                        f"Use fj.make({name}={theirs}), or pass strict=False to play it anyway."
                    )
        check_plays(self.opponent, Env(self.config))


@jax.jit  # so that each shape of policy is traced once
def _carry_after_acting(policy: Policy, carry: Carry, obs: Array) -> Carry:
    return policy.act(carry, jax.random.key(0), obs)[0]


def _of_seat(seat: Array, pairs: Array) -> Array:
    """One seat's part of `pairs: [*games, 2, ...]`."""
    p1, p2 = jnp.unstack(pairs, axis=seat.ndim)
    return where(seat == 1, p2, p1)
