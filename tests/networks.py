"""Networks as users write them, each with leaves that are no floats."""

import functools

import equinox as eqx
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

import footsies_jax as fj

LARGE = 2**30 + 1  # which would not survive a trip through float32


def plain_init(key, obs):
    order_key, key = jax.random.split(key)
    return {
        "layers": [0.1 * jax.random.normal(key, (obs.shape[-1], 9))],
        "scale": jnp.float32(1),
        "order": jax.random.bits(order_key, (9,)).astype(jnp.int32) | LARGE,
        "kept": np.arange(9) != 2,
    }


def plain_apply(params, obs):
    out = params["scale"] * obs @ params["layers"][0] * params["kept"] + params["order"] % 3
    return out[..., :6], out[..., 6], {"guess": out[..., 7:]}


class Equinox(eqx.Module):
    torso: eqx.nn.MLP
    filters: jax.Array  # of three dimensions
    order: jax.Array
    noise: jax.Array  # a random key
    actions: int
    squash: object = eqx.field(static=True)  # another one each time

    def __init__(self, key, obs):
        key, self.noise = jax.random.split(key)
        self.torso = eqx.nn.MLP(len(obs), 8, 4, 1, lambda x: 2 * jnp.tanh(x), key=key)
        self.squash = lambda x: x / 2
        self.filters, self.order, self.actions = jnp.ones((2, 2, 2)), jnp.arange(8) + LARGE, 6

    def __call__(self, obs):
        out = (self.squash(self.torso(obs)) * self.filters.ravel())[7 - (self.order - LARGE)]
        return out[: self.actions] + jax.random.uniform(self.noise, (6,)), out[6], out[7]


class Linen(nn.Module):
    @nn.compact
    def __call__(self, obs):
        order = self.variable("constants", "order", lambda: jnp.arange(7) + LARGE).value
        out = nn.Dense(7)(obs)[6 - (order - LARGE)]
        return out[:6], out[6]


def recurrent_init(key, memory, obs):
    return eqx.nn.GRUCell(len(obs), 8, use_bias=False, key=key), jnp.tanh, jnp.int32(LARGE)


def recurrent_apply(params, memory, obs):
    cell, activation, _ = params
    memory = cell(obs, memory)
    return memory, (activation(memory[:6]), memory[6], memory[7])


def no_memories():
    return jnp.zeros(8)


def call(model, obs):
    return model(obs)


PLAIN = fj.agents.Network(plain_init, plain_apply)
EQUINOX = fj.agents.Network(Equinox, call)
RECURRENT = fj.agents.Network(recurrent_init, recurrent_apply, no_memories)


@functools.cache
def untrained(network):
    kind = fj.agents.RecurrentPolicy if network is RECURRENT else fj.agents.NetworkPolicy
    policy = kind(None, network, fj.GameConfig())
    return policy.replace(params=jax.jit(policy.initial_params)(jax.random.key(0)))
