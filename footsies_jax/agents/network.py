"""The paper's network, and the policy that plays by it."""

import math
from typing import Any, cast

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax.agents.policy import Carry, Policy
from footsies_jax.config import GameConfig
from footsies_jax.obs import unpadded_names, without_padding

Params = Any  # a pytree of weights


class ActorCritic(nn.Module):
    """One ReLU torso with a policy head and a value head."""

    num_actions: int
    hidden_size: int = 256
    hidden_layers: int = 2
    bfloat16: bool = False  # round the factors of the torso's products; all else stays float32

    @nn.compact
    def __call__(self, obs: Array) -> tuple[Array, Array]:
        """`obs: [..., obs_size]` to logits `[..., num_actions]` and values `[...]`."""
        x = obs.reshape(-1, obs.shape[-1])
        for layer in range(self.hidden_layers):
            x = nn.relu(_dense(self.hidden_size, math.sqrt(2), f"hidden_{layer}", self.bfloat16)(x))
        logits = _dense(self.num_actions, 0.01, "policy")(x)
        value = _dense(1, 1.0, "value")(x)
        return logits.reshape(*obs.shape[:-1], -1), value.reshape(obs.shape[:-1])

    @nn.nowrap
    def forward(self, params: Params, obs: Array) -> tuple[Array, Array]:
        """`apply`, with the types that it has here."""
        return cast(tuple[Array, Array], self.apply(params, obs))


def _dense(features: int, gain: float, name: str, bfloat16: bool = False) -> nn.Dense:
    product = (lambda x, kernel, *_, **__: _bfloat16_product(x, kernel)) if bfloat16 else None
    init = nn.initializers.orthogonal(gain)
    return nn.Dense(features, kernel_init=init, dot_general=product, name=name)


def _rounded_einsum(spec: str, a: Array, b: Array) -> Array:
    a, b = a.astype(jnp.bfloat16), b.astype(jnp.bfloat16)
    return jnp.einsum(spec, a, b, preferred_element_type=jnp.float32)


@jax.custom_gradient
def _bfloat16_product(x: Array, kernel: Array) -> Any:
    """`x @ kernel`. Left to autodiff, the backward products would be float32 ones."""

    def backward(g: Array) -> tuple[Array, Array]:
        return _rounded_einsum("no,io->ni", g, kernel), _rounded_einsum("ni,no->io", x, g)

    return _rounded_einsum("ni,io->no", x, kernel), backward


class NetworkPolicy(Policy):
    """Samples from a network's policy head."""

    params: Params
    network: ActorCritic = struct.field(pytree_node=False)
    config: GameConfig = struct.field(pytree_node=False)  # the settings it was trained with

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        """The new memory and the network's input."""
        return carry, without_padding(self.config, obs)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        chex.assert_rank(obs, 1, custom_message="A policy sees one seat of one game; vmap it.")
        carry, features = self.perceive(carry, obs)
        return carry, self.network.forward(self.params, features)[0]

    @property
    def input_size(self) -> int:
        obs = jax.ShapeDtypeStruct((len(unpadded_names(self.config)),), jnp.float32)
        _, features = jax.eval_shape(lambda obs: self.perceive(self.init(), obs), obs)
        return features.size
