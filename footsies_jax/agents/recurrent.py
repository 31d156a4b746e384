"""A network with a learned memory, and the policy that plays by it."""

import math
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from footsies_jax.agents.network import NetworkPolicy, Params
from footsies_jax.agents.policy import Carry, check_one_game


class RecurrentActorCritic(nn.Module):
    """ReLU layers and then a GRU. The heads see both, so reflexes need not pass through memory."""

    num_actions: int
    hidden_size: int = 128
    hidden_layers: int = 2  # the last is the GRU

    @nn.nowrap
    def initial_memory(self) -> Array:
        """One seat's memory at the start of a game."""
        return jnp.zeros(self.hidden_size, jnp.float32)

    @nn.compact
    def __call__(self, memory: Array, obs: Array) -> tuple[Array, tuple[Array, Array]]:
        """One step of one seat: the new memory, then logits `[num_actions]` and a value `[]`."""
        x = obs
        for n in range(self.hidden_layers - 1):
            x = nn.relu(_dense(self.hidden_size, math.sqrt(2), f"hidden_{n}")(x))
        memory, _ = nn.GRUCell(self.hidden_size, name="gru")(memory, x)
        both = jnp.concatenate([x, memory], axis=-1)
        logits = _dense(self.num_actions, 0.01, "policy")(both)
        return memory, (logits, _dense(1, 1.0, "value")(both)[..., 0])


def _dense(features: int, gain: float, name: str) -> nn.Dense:
    return nn.Dense(features, kernel_init=nn.initializers.orthogonal(gain), name=name)


class RecurrentPolicy(NetworkPolicy):
    """Plays by any Flax module with the two methods of a `RecurrentActorCritic`."""

    def init(self) -> Carry:
        return self.network.initial_memory()

    def step(self, memory: Carry, obs: Array) -> tuple[Carry, tuple[Array, Array]]:
        """The new memory, the logits and the value."""
        check_one_game(obs)
        memory, features = self.perceive(memory, obs)
        outputs: Any = self.network.apply(self.params, memory, features)
        memory, (logits, value) = outputs
        return memory, (logits, value.reshape(()))

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        carry, (logits, _) = self.step(carry, obs)
        return carry, logits

    def initial_params(self, key: Array) -> Params:
        return self.network.init(key, self.init(), jnp.zeros(self.input_size, jnp.float32))
