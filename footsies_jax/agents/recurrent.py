"""A network with a learned memory, and the policy that plays by it."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from footsies_jax.agents.network import NetworkPolicy, Outputs, Params, apply, checked, init
from footsies_jax.agents.policy import Carry, check_one_game
from footsies_jax.checks import FootsiesError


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
    """Plays by a Flax module like `RecurrentActorCritic`, or by a `Network` with a memory."""

    def init(self) -> Carry:
        if getattr(self.network, "initial_memory", None) is None:
            raise FootsiesError(
                "A recurrent policy's network needs an initial_memory(), and must map (memory, "
                "obs) to (memory, (logits, value)). For one with no memory, start from ppo.py."
            )
        return self.network.initial_memory()

    def step(self, memory: Carry, obs: Array) -> tuple[Carry, Outputs]:
        """The new memory, and then the logits, the value and any further outputs."""
        check_one_game(obs)
        memory, features = self.perceive(memory, obs)
        memory, outputs = apply(self.network, self.params, memory, features)
        return memory, checked(outputs, self.config.num_actions)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        carry, (logits, *_) = self.step(carry, obs)
        return carry, logits

    def initial_params(self, key: Array) -> Params:
        return init(self.network, key, self.init(), jnp.zeros(self.input_size, jnp.float32))
