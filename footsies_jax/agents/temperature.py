"""Any policy, played more or less randomly than it was trained."""

import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax import checks
from footsies_jax.agents.mixture import Mixture
from footsies_jax.agents.policy import Carry, Policy, check_one_game, settings_of
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

MAX_TEMPERATURE = 1e6
_GREEDY_BELOW = 1e-30  # dividing by less would give NaN in float32


class Tempered(Policy):
    """Made by `tempered`."""

    policy: Policy
    temperature: float = struct.field(pytree_node=False)

    @property
    def config(self) -> GameConfig | None:
        return settings_of(self.policy)

    @property
    def samples_logits(self) -> bool:
        return self.policy.samples_logits

    def init(self) -> Carry:
        return self.policy.init()

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        return self._tempered(*self.policy.logits(carry, obs))

    def draw_logits(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        return self._tempered(*self.policy.draw_logits(carry, key, obs))

    def _tempered(self, carry: Carry, logits: Array) -> tuple[Carry, Array]:
        if self.temperature < _GREEDY_BELOW:
            return carry, jnp.where(logits == logits.max(), jnp.float32(0), -jnp.inf)
        return carry, (logits - logits.max()) / self.temperature


def tempered(policy: Policy, temperature: float) -> Policy:
    """`policy` with its logits divided by `temperature`.

    At 0 it is greedy, and draws only among equally likely actions. A mixture still draws a member
    for each game, and each member is tempered.
    """
    temperature = checks.real("temperature", temperature, 0, MAX_TEMPERATURE)
    if isinstance(policy, Mixture):
        return policy.replace(members=tuple(tempered(one, temperature) for one in policy.members))
    if not policy.has_probabilities:
        raise FootsiesError(
            f"{type(policy).__name__} chooses by its own act, which a temperature cannot change. "
            "To temper it, define only logits or draw_logits."
        )
    return Tempered(policy, temperature)
