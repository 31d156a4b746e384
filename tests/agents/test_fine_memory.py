"""What a `FineMemoryPolicy` adds to its network's input."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.agents import FineMemoryPolicy, seating


@pytest.mark.parametrize("small", [False, True])
def test_the_room_behind_each_fighter_and_the_gap_are_where_their_names_say(small):
    env = fj.make(small=small)
    policy, (state, _) = FineMemoryPolicy(None, None, env.config.game), env.reset()
    wall = env.config.wall
    p1, p2 = state.p1.replace(x=np.float32(1 - wall)), state.p2.replace(x=np.float32(3.4 - wall))
    for seat, obs in enumerate(env.observe(state.replace(p1=p1, p2=p2))):
        carry, features = jax.jit(policy.perceive)(policy.init(), obs)
        seen = dict(zip(policy.input_names, np.asarray(features), strict=True))
        full = [
            sum(x for name, x in seen.items() if name.startswith(start))
            for start in ("gap_ramp", *("own_room", "opponent_room")[:: 1 - 2 * seat])
        ]
        assert_allclose(full, [6, 2, 10] if small else [7, 1.2, 12], atol=1e-4)
        assert (carry == ()) == small


def test_nobody_has_charged_for_longer_than_the_memory_allows(env):
    """Random actions, each held for a while. The bound is tight for a hold that began a move."""
    games, steps, policy = 64, 300, FineMemoryPolicy(None, None, env.config.game)
    rng = np.random.default_rng(0)
    actions = rng.integers(6, size=(steps // 10, games, 2)).repeat(10, axis=0)
    actions[:10] = Action.NONE
    fresh = seating.fresh_carries(policy, games, seats=2)

    def step(before, actions):
        state, ts = env.step(before[0], actions)
        carry = fj.training.where(ts.done, fresh, before[1])
        carry, _ = jax.vmap(jax.vmap(policy.perceive))(carry, ts.obs)
        charge = 60 * ts.obs[..., env.obs_names.index("own_charge")]
        return (state, carry), (charge, carry.holds)

    _, (charge, holds) = jax.lax.scan(step, (env.reset(num_envs=games)[0], fresh), actions)
    own, by_the_opponent = holds[..., 0], holds[:, :, ::-1, 1]
    assert (own == by_the_opponent).all() and not own[:10].any()
    assert (charge <= own + 1e-3).all()
    assert np.isclose(charge, own, atol=1e-3)[charge > 50].mean() > 0.1
