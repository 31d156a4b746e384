"""Actions that are sometimes replaced by random ones."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.checks import FootsiesError
from footsies_jax.state import TimeStep
from footsies_jax.wrappers import arrays
from footsies_jax.wrappers.base import StatefulWrapper, WrapperState


class SlipsState(WrapperState):
    key: Array
    slipped: Array  # bool, shaped as the actions are


class Slips(StatefulWrapper):
    """At each step, may replace a seat's action by a uniformly random one.

    `state.slipped` says whose last action was replaced, even if by the same action. A player's
    `own_chose_*` columns show the replacement, since that is what its fighter will do.
    """

    chance: Any
    """`[p1, p2]`, or such a pair for each game. Outside `Versus`, one number for the learner."""

    state_type = SlipsState

    def __post_init__(self) -> None:
        super().__post_init__()
        chance = arrays.checked("chance", self.chance, np.float32, high=1)
        if chance.ndim and not self.action_shape:
            raise FootsiesError(
                "Outside Versus, Slips sees only the learner's seat, so it takes one chance. "
                "For [p1, p2], write Versus(Slips(env, chance), opponent)."
            )
        arrays.check_pairs("chance", chance)
        object.__setattr__(self, "chance", chance)

    def _reset(self, key: Array | None, games: tuple[int, ...]) -> tuple[SlipsState, Array]:
        keys = arrays.first_keys(self, key, games)
        chance = arrays.for_each_game("chance", self.chance, games, self.action_shape)
        inner, obs = self._reset_inner(key, games)
        return SlipsState(inner, keys, jnp.zeros(chance.shape, bool)), obs

    def _step(self, state: SlipsState, actions: Array) -> tuple[SlipsState, TimeStep]:
        keys, words = arrays.next_keys(state.key), arrays.random_words(state.key)
        words = words if self.action_shape else words[..., 0]
        # A word's high bits decide whether to slip, and its remainder is the action.
        uniform = (words >> 8).astype(jnp.float32) / 2**24
        slipped = uniform < jnp.broadcast_to(self.chance, uniform.shape)
        replacements = (words % self.num_actions).astype(actions.dtype)
        inner, ts = self.env.step(state.inner, jnp.where(slipped, replacements, actions))
        invalid = ts.invalid_action | (actions < 0) | (actions >= self.num_actions)
        return SlipsState(inner, keys, slipped), ts._replace(invalid_action=invalid)
