"""Policies as users write them, and a script that takes their files between versions of JAX.

`python tests/own_policies.py write FOLDER` saves each with what its code gives, and `check` opens
them there.
"""

import functools
import sys
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import networks
import numpy as np
import operations
from numpy.testing import assert_allclose

import footsies_jax as fj
from footsies_jax._internal.cpu import effort
from footsies_jax.agents.pytrees import by_name

OBS = np.random.default_rng(0).random((4, 85), np.float32)


class Small(nn.Module):
    @nn.compact
    def __call__(self, obs):
        hidden = nn.gelu(nn.LayerNorm()(nn.Dense(4)(obs)))
        return nn.Dense(6)(hidden), nn.Dense(1)(hidden), {"guess": hidden[..., :2]}


class Habits(fj.agents.NetworkPolicy):
    """Its memory begins as Python's integer, and goes on as a float."""

    def init(self):
        return {"mean": 0, "steps": jnp.int32(0)}

    def perceive(self, carry, obs):
        carry = {"mean": 0.9 * carry["mean"] + obs[0], "steps": carry["steps"] + 1}
        return carry, jnp.append(obs[:3], carry["mean"])


class Planner(fj.agents.Policy):
    """Holds each action for two steps of a game of its own, against a random player."""

    noise: jax.Array  # a random key

    def init(self):
        return fj.make().reset()[0]

    def act(self, carry, key, obs):
        def try_out(action):
            def step(state, key):
                other = jax.random.randint(key, (), 0, 6, jnp.int32)
                state, timestep = fj.make().step(state, jnp.stack([action, other]))
                return state, timestep.reward[0] - timestep.obs[0, 0]

            state, gains = jax.lax.scan(step, carry, jax.random.split(key))
            return state, gains.sum()

        states, gains = jax.vmap(try_out)(jnp.arange(6, dtype=jnp.int32))
        best = jnp.argmax(gains + obs[:6] * jax.random.uniform(self.noise, (6,), jnp.float32))
        return jax.tree.map(lambda x: x[best], states), best


def every_operation():
    cases = [case[:2] for case in operations.CASES]
    cases.append((operations.beyond_a_page, [operations.BLOCK, operations.PLACES]))

    def apply(params, obs):
        return obs[:6], obs[6], [f(*given) for (f, _), given in zip(cases, params, strict=True)]

    params = [list(given) for _, given in cases]
    return fj.agents.NetworkPolicy(
        params, fj.agents.Network(lambda *_: params, apply), fj.GameConfig()
    )


def habits():
    params = operations.weights(Small(), np.zeros(4, np.float32))
    return Habits(params, Small(), fj.GameConfig())


POLICIES = {
    "habits": habits,
    "equinox": lambda: networks.untrained(networks.EQUINOX),
    "recurrent": lambda: networks.untrained(networks.RECURRENT),
    "planner": lambda: Planner(jax.random.key(1)),
    "operations": every_operation,
}


@functools.partial(jax.jit, compiler_options=effort(0))
def outputs(policy):
    def step(carry, given):
        key, obs = given
        if not policy.samples_logits:
            return policy.act(carry, key, obs)
        if getattr(policy.network, "initial_memory", None):
            return policy.step(carry, obs)
        after, logits = policy.logits(carry, obs)
        seen = policy.perceive(carry, obs)[1]
        return after, (logits, fj.agents.network.apply(policy.network, policy.params, seen))

    keys = jax.random.split(jax.random.key(0), len(OBS))
    results = by_name(jax.lax.scan(step, policy.init(), (keys, OBS)))
    return {
        name: x.astype(jnp.float32) if x.dtype == "bfloat16" else x for name, x in results.items()
    }


def write(folder, name):
    fj.agents.save(policy := POLICIES[name](), folder / f"{name}.safetensors")
    np.savez_compressed(folder / f"{name}.npz", **outputs(policy))


def check(folder, name):
    got, want = (
        outputs(fj.agents.load(folder / f"{name}.safetensors")),
        np.load(folder / f"{name}.npz"),
    )
    assert got.keys() == want.keys()
    for key, array in got.items():
        tolerance = 1e-4 if array.dtype.kind == "f" else 0
        assert_allclose(
            array, want[key], tolerance, tolerance, err_msg=f"{name} {key}", strict=True
        )


if __name__ == "__main__":
    for name in POLICIES:
        {"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]), name)
