"""A fixed opening, and a policy that plays one first."""

import jax.numpy as jnp
from jax import Array

from footsies_jax.agents.policy import Carry, Policy, check_one_game, settings_of
from footsies_jax.config import GameConfig

SILENT = -1  # in place of an action: the opening is over


class Opening(Policy):
    """Holds one action for `steps`, or until the fighters are within `nearest`; then `SILENT`."""

    action: Array | int
    steps: Array | int
    nearest: Array | float = 0.0

    def init(self) -> Carry:
        return jnp.int32(0)

    def advise(self, step: Array, obs: Array) -> tuple[Array, Array]:
        step = jnp.where(8 * obs[0] < self.nearest, self.steps, step)
        return step + 1, jnp.where(step < self.steps, self.action, SILENT)

    def act(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        return self.advise(carry, obs)


class Opened(Policy):
    """Plays `opening`, and then as `policy`, which has watched from the start."""

    opening: Opening
    policy: Policy

    @property
    def config(self) -> GameConfig | None:
        return settings_of(self.policy)

    def init(self) -> Carry:
        return self.opening.init(), self.policy.init()

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        step, advice = self.opening.advise(carry[0], obs)
        memory, logits = self.policy.logits(carry[1], obs)
        fixed = jnp.where(jnp.arange(len(logits)) == advice, 0, -jnp.inf)
        return (step, memory), jnp.where(advice == SILENT, logits, fixed)
