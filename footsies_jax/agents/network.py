"""The paper's network, and the policy that plays by it or by any other."""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax.agents import layers
from footsies_jax.agents.policy import Carry, Policy, check_one_game
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.obs import unpadded_names, without_padding

Params = Any  # a pytree of weights


class ActorCritic(nn.Module):
    """One ReLU torso with a policy head and a value head."""

    num_actions: int
    hidden_size: int = 256
    hidden_layers: int = 2
    bfloat16: bool = False  # for matrix multiplications; all else stays float32

    @nn.compact
    def __call__(self, obs: Array) -> tuple[Array, Array]:
        """`obs: [..., obs_size]` to logits `[..., num_actions]` and values `[...]`."""
        x = obs.reshape(-1, obs.shape[-1])
        hidden = layers.bfloat16_hidden if self.bfloat16 else layers.hidden
        narrow = layers.bfloat16_narrow if self.bfloat16 else layers.narrow
        for n in range(self.hidden_layers):
            x = hidden(x, *_Weights(self.hidden_size, math.sqrt(2), name=f"hidden_{n}")(x))
        policy = _Weights(self.num_actions, 0.01, name="policy")(x)
        value = _Weights(1, 1.0, name="value")(x)
        heads = narrow(x, *map(jnp.hstack, zip(policy, value, strict=True)))
        return heads[:, :-1].reshape(*obs.shape[:-1], -1), heads[:, -1].reshape(obs.shape[:-1])

    @nn.nowrap
    def forward(self, params: Params, obs: Array) -> tuple[Array, Array]:
        """`apply`, with the types that it has here."""
        return cast(tuple[Array, Array], self.apply(params, obs))


class _Weights(nn.Module):
    """The kernel and the bias of an `nn.Dense`, for a layer that multiplies in its own way."""

    features: int
    gain: float

    @nn.compact
    def __call__(self, x: Array) -> tuple[Array, Array]:
        shape = x.shape[-1], self.features
        kernel = self.param("kernel", nn.initializers.orthogonal(self.gain), shape, jnp.float32)
        return kernel, self.param("bias", nn.initializers.zeros, shape[1:], jnp.float32)


def forward(network: nn.Module, params: Params, obs: Array, actions: int) -> tuple[Array, Array]:
    """Logits `[..., actions]` and values `[...]` from any module, for `obs: [..., obs_size]`."""
    if isinstance(network, ActorCritic):
        return network.forward(params, obs)
    # Other collections, such as fixed random features, are not the optimiser's to change.
    params = {k: v if k == "params" else jax.lax.stop_gradient(v) for k, v in params.items()}

    def of_one(obs: Array) -> tuple[Array, Array]:
        return _on_one(lambda x: (network.apply(params, x), None), obs, actions)[0]

    return jnp.vectorize(of_one, signature="(n)->(a),()")(obs)


def _on_one(
    apply: Callable[[Array], tuple[Any, Params]], obs: Array, actions: int
) -> tuple[tuple[Array, Array], Params]:
    """A module may be written for one observation or for a batch; either way it is given one."""
    errors: list[Exception] = []
    for given in (obs, obs[None]):
        try:
            outputs, params = apply(given)
        except Exception as error:
            errors.append(error)
            continue
        match outputs:
            case (Array() as logits, Array() as value) if (logits.size, value.size) == (actions, 1):
                logits, value = logits.reshape(actions), value.reshape(())
                return (logits.astype(jnp.float32), value.astype(jnp.float32)), params
        found = jax.tree.map(lambda x: getattr(x, "shape", type(x).__name__), outputs)
        message = f"A network must return {actions} logits and one value, not the shapes {found}."
        errors.append(FootsiesError(message))
    raise errors[0]


class NetworkPolicy(Policy):
    """Samples from a network's policy head."""

    params: Params
    network: Any = struct.field(pytree_node=False)  # a Flax module: obs to (logits, value)
    config: GameConfig = struct.field(pytree_node=False)  # the settings it was trained with

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        """The new memory and the network's input."""
        return carry, without_padding(self.config, obs)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        carry, features = self.perceive(carry, obs)
        return carry, forward(self.network, self.params, features, self.config.num_actions)[0]

    def initial_params(self, key: Array) -> Params:
        """New weights for its network."""
        features = jnp.zeros(self.input_size, jnp.float32)
        initialise = functools.partial(self.network.init_with_output, key)
        return _on_one(initialise, features, self.config.num_actions)[1]

    @property
    def input_size(self) -> int:
        obs = jax.ShapeDtypeStruct((len(unpadded_names(self.config)),), jnp.float32)
        _, features = jax.eval_shape(lambda obs: self.perceive(self.init(), obs), obs)
        return features.size
