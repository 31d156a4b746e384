"""Whom a person can fight, and how an agent decides, on the server and in the page alike."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax.agents import Carry, sample
from footsies_jax.agents.policy import logits_key
from footsies_jax.config import GameConfig
from footsies_jax.env import env_for
from footsies_jax.evaluation.recording import probabilities
from footsies_jax.obs import observe
from footsies_jax.replays.frames import Moment
from footsies_jax.step import as_a_step_ends

# The chance, at each step, that an agent is too slow to decide and repeats its last action.
LAPSES = {"easy": 0.75, "medium": 0.45, "hard": 0.0}
AS_TRAINED = "hard"


class AgentState(NamedTuple):
    """An agent within one round."""

    carry: Carry
    action: Array  # int32[]: the last one chosen
    key: Array


class Opponent(struct.PyTreeNode):
    name: str = struct.field(pytree_node=False)
    config: GameConfig = struct.field(pytree_node=False)  # the settings that it plays under
    policy: Any  # a Policy, or None for a second person

    @property
    def is_human(self) -> bool:
        return self.policy is None

    @property
    def has_probabilities(self) -> bool:
        """Whether its probabilities are known, as they are not when `act` is its own."""
        return not self.is_human and self.policy.has_probabilities

    def init(self, seed: jax.typing.ArrayLike) -> AgentState:
        carry = None if self.is_human else self.policy.init()
        return AgentState(carry, jnp.int32(0), jax.random.key(seed, impl="threefry2x32"))

    def decide(
        self, seat: int, state: AgentState, now: Moment, lapse: Array
    ) -> tuple[AgentState, Array | None]:
        """Its choice for the coming step, and the probability of each action, lapses included."""
        key, act_key, lapse_key = jax.random.split(state.key, 3)
        obs = observe(env_for(self.config).config, as_a_step_ends(self.config, now.state))[seat]
        if self.has_probabilities:
            carry, logits = self.policy.draw_logits(state.carry, logits_key(act_key), obs)
            action = sample(act_key, logits)
            repeat = jax.nn.one_hot(state.action, self.config.num_actions, dtype=jnp.float32)
            chances = (1 - lapse) * probabilities(self.config, logits) + lapse * repeat
        else:
            (carry, action), chances = self.policy.act(state.carry, act_key, obs), None
        # As in the environment, an action out of range is none.
        action = jnp.where((action >= 0) & (action < self.config.num_actions), action, 0)
        action = jnp.where(
            jax.random.uniform(lapse_key, (), jnp.float32) < lapse, state.action, action
        )
        return AgentState(carry, action.astype(jnp.int32), key), chances
