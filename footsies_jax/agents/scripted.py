"""Opponents that follow a script."""

import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax.agents.policy import Carry, Policy
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.obs import obs_names, without_padding
from footsies_jax.state import Action


def _certainly(action: Array | Action, config: GameConfig) -> Array:
    return jnp.where(jnp.arange(config.num_actions) == action, jnp.float32(0), -jnp.inf)


class Random(Policy):
    """Chooses uniformly among the environment's actions."""

    config: GameConfig = struct.field(pytree_node=False)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        return carry, jnp.zeros(self.config.num_actions, jnp.float32)


class Constant(Policy):
    """Chooses the same action at every step."""

    config: GameConfig = struct.field(pytree_node=False)
    action: Action = struct.field(pytree_node=False)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        return carry, _certainly(self.action, self.config)


class Bot(Policy):
    """Hovers at the tip of its kick, punishes whiffs and confirms hits into the special.

    Its memory is the number of frames until the kick that it last chose has recovered.
    """

    config: GameConfig = struct.field(pytree_node=False)

    KICK_REACH = 2.55  # between centres, against a standing body
    KICK_FRAMES = 22
    KICK_STARTUP = 4
    LIMB_BONUS = 0.6  # how much nearer an outstretched limb brings the opponent
    LONGEST_CONFIRM_DELAY = 8  # any slower, and the freeze ends before a reaction arrives
    POKE_CHANCE = 0.5

    def init(self) -> Carry:
        return jnp.int32(0)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        names = obs_names(
            EnvConfig(use_special_charge_action=self.config.use_special_charge_action)
        )
        see = dict(zip(names, without_padding(self.config, obs), strict=True))
        flag = {name: value > 0 for name, value in see.items()}
        distance, delay = see["distance"] * 8, self.config.action_delay
        just_pressed = flag["own_chose_attack"]
        committed = (
            jnp.where(just_pressed & (carry == 0), self.KICK_FRAMES, carry) - self.config.frame_skip
        )
        ready = (committed <= 0) & (flag["own_free"] | (see["own_frames_left"] * 25 <= delay))

        opened_up = flag["opponent_move_damage"] | (see["opponent_stun"] * 10 > 15)
        confirms = flag["own_move_n_attack"] & flag["own_connected"] & opened_up
        if delay > self.LONGEST_CONFIRM_DELAY:
            # Buffer the follow-up unseen: it only comes out if the kick connects.
            confirms = committed > self.KICK_FRAMES - 3 * self.config.frame_skip

        in_normal = flag["opponent_move_n_attack"] | flag["opponent_move_b_attack"]
        stuck = ~flag["opponent_free"] & (
            see["opponent_frames_left"] * 25 > delay + self.KICK_STARTUP
        )
        special_is_live = flag["opponent_move_n_special"] & (
            see["opponent_frame"] * 25 + delay < 15
        )
        whiffed = stuck & ~special_is_live & ~flag["opponent_connected"]
        punishes = ready & whiffed & (distance < self.KICK_REACH + self.LIMB_BONUS * in_normal)
        pokes = ready & ~special_is_live & (distance < self.KICK_REACH + 0.2)
        advances = ready & ~special_is_live & (distance > self.KICK_REACH)

        attacks = ~just_pressed & (confirms | punishes)
        kick = jnp.where(attacks, 1, jnp.where(~just_pressed & pokes, self.POKE_CHANCE, 0))
        walk = jnp.where(advances, Action.FORWARD, Action.BACK)
        logits = jnp.maximum(
            _certainly(Action.ATTACK, self.config) + jnp.log(kick),
            _certainly(walk, self.config) + jnp.log1p(-kick),
        )
        return jnp.maximum(committed, 0), logits
