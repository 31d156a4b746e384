"""Opponents that follow a script."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from flax import struct
from jax import Array
from jax.typing import ArrayLike

from footsies_jax.agents.policy import Carry, Policy, check_one_game
from footsies_jax.config import GameConfig
from footsies_jax.game.collisions import GUARD_BREAK_FREEZE
from footsies_jax.obs import unpadded_names, without_padding
from footsies_jax.state import Action


def _certainly(action: Array | Action, config: GameConfig) -> Array:
    return jnp.where(jnp.arange(config.num_actions) == action, jnp.float32(0), -jnp.inf)


class Fixed(Policy):
    """Ignores what it sees. Its logits are data, so all such opponents share one compilation."""

    fixed_logits: Array  # float32[num_actions]

    @classmethod
    def uniform(cls, config: GameConfig) -> Self:
        return cls(jnp.zeros(config.num_actions, jnp.float32))

    @classmethod
    def always(cls, action: Action, config: GameConfig) -> Self:
        return cls(_certainly(action, config))

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        return carry, self.fixed_logits


class Bot(Policy):
    """Hovers at the tip of its kick, punishes whiffs and confirms hits into the special.

    Its memory is the number of frames until the kick that it last chose has recovered.
    """

    config: GameConfig = struct.field(pytree_node=False)

    POKE_RANGE = 2.75  # a little beyond the kick's 2.55, for an opponent who is walking in
    PUNISH_RANGE = 3.3  # to the limb of a normal attack
    KICK_FRAMES = 22
    KICK_STARTUP = 4
    SPECIAL_LIVE_FRAMES = 15
    LONGEST_CONFIRM_DELAY = 8  # any slower, and the freeze ends before a reaction arrives
    BOLDNESS = 0.75  # the chance of stepping in or poking when nothing calls for it

    @property
    def delay(self) -> Any:
        """The frames by which it reacts late, and for which it allows."""
        return self.config.action_delay

    def init(self) -> Carry:
        return jnp.int32(0)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        config, delay = self.config, self.delay
        see = dict(zip(unpadded_names(config), without_padding(config, obs), strict=True))
        flag = {name: value > 0 for name, value in see.items()}
        frames = {name: value * 25 for name, value in see.items()}
        distance, just_pressed = see["distance"] * 8, flag["own_chose_attack"]

        committed = jnp.where(just_pressed & (carry == 0), self.KICK_FRAMES, carry)
        committed = jnp.maximum(committed - config.frame_skip, 0)
        recovered = flag["own_free"] | (frames["own_frames_left"] <= delay)
        special_is_coming = flag["opponent_move_n_special"] & (
            frames["opponent_frame"] + delay < self.SPECIAL_LIVE_FRAMES
        )
        ready = (committed == 0) & recovered & ~special_is_coming

        guard_is_breaking = see["opponent_stun"] * 10 > GUARD_BREAK_FREEZE / 2
        opened_up = flag["opponent_move_damage"] | guard_is_breaking
        confirms = flag["own_move_n_attack"] & flag["own_connected"] & opened_up
        # Too slow to confirm, it buffers the follow-up, which only comes out if the kick connects.
        buffers = committed > self.KICK_FRAMES - 3 * config.frame_skip
        confirms = jnp.where(delay > self.LONGEST_CONFIRM_DELAY, buffers, confirms)

        limb_is_out = flag["opponent_move_n_attack"] | flag["opponent_move_b_attack"]
        stuck = ~flag["opponent_free"] & (
            frames["opponent_frames_left"] > delay + self.KICK_STARTUP
        )
        in_reach = distance < jnp.where(limb_is_out, self.PUNISH_RANGE, self.POKE_RANGE)
        punishes = ready & stuck & ~flag["opponent_connected"] & in_reach

        sure = ~just_pressed & (confirms | punishes)
        pokes = ~just_pressed & ready & (distance < self.POKE_RANGE)
        offence = jnp.where(sure | pokes, Action.ATTACK, Action.FORWARD)
        chance = jnp.where(sure, 1, jnp.where(ready, jnp.float32(self.BOLDNESS), 0))
        return committed, jnp.maximum(
            _certainly(offence, config) + jnp.log(chance),
            _certainly(Action.BACK, config) + jnp.log1p(-chance),
        )


class _SeatedBot(Bot):
    seat_delay: Array  # float32[], in frames

    @property
    def delay(self) -> Array:
        return self.seat_delay


def for_delay(policy: Policy, frames: ArrayLike) -> Policy:
    """`policy`, with every script in it timing its moves for a delay that may be traced."""

    def seated(part: Any) -> Any:
        return _SeatedBot(part.config, jnp.float32(frames)) if isinstance(part, Bot) else part

    return jax.tree.map(seated, policy, is_leaf=lambda part: isinstance(part, Bot))
