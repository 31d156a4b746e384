"""These pass with gymnax 0.0.9 and with gymnax 1, whose steps return five values and six."""

import distrax
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_array_equal

import footsies_jax as fj

pytest.importorskip("gymnax")

from gymnax.wrappers import purerl

from footsies_jax.interop import gymnax

KEY = jax.random.key(0)
CHARGE_AND_RELEASE = jnp.array([5] * 16 + [0] * 14)  # knocks out a fighter who stands still


def test_a_game_is_the_bare_one_and_its_parameters_are_traced():
    env, params = gymnax.make("noop", seat=1)

    @jax.jit
    def play(params):
        def step(state, action):
            obs, state, reward, *flags, _ = env.step(KEY, state, action, params)
            return state, (obs, reward, jnp.stack(flags))

        return jax.lax.scan(step, env.reset(KEY, params)[1], CHARGE_AND_RELEASE)[1]

    bare, actions = fj.make(), jnp.column_stack([0 * CHARGE_AND_RELEASE, CHARGE_AND_RELEASE])
    _, want = jax.lax.scan(bare.step, bare.reset()[0], actions)
    obs, reward, flags = play(params)
    assert_array_equal(obs, want.obs[:, 1])
    assert_array_equal(reward, want.reward[:, 1])
    assert_array_equal(flags[:, 0], want.terminated)
    assert reward.sum() == 10 and env.observation_space(params).contains(obs[0])

    _, _, flags = play(params.replace(max_steps_in_episode=10))
    assert np.flatnonzero(flags[:, -1]).tolist() == [9, 19, 29]
    assert play(params.replace(opponent=fj.agents.load("block")))[1].sum() == 0
    assert play._cache_size() == 1


@pytest.mark.slow
def test_the_end_of_a_game_and_the_space_of_states():
    env, params = gymnax.make("noop", seat=1)
    _, state = env.reset(KEY, params)
    assert (env.is_terminal(state, params), env.discount(state, params)) == (False, 1)
    late = params.replace(max_steps_in_episode=0)
    assert (env.is_terminal(state, late), env.discount(state, late)) == (True, 1)
    for action in CHARGE_AND_RELEASE:
        _, state, *_ = jax.jit(env.step_env)(KEY, state, action, params)
    assert (env.is_terminal(state, params), env.discount(state, params)) == (True, 0)
    assert env.state_space(params).contains(state) and not env.state_space(late).contains(state)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("PPO", dict(num_envs=64, num_steps=32, num_epochs=2, num_minibatches=4)),
        ("DQN", dict(num_envs=32, buffer_size=2**15, batch_size=64, target_update_freq=1024)),
    ],
)
def test_rejax_learns_to_beat_a_fighter_who_stands_still(name, settings):
    rejax = pytest.importorskip("rejax")
    env, params = gymnax.make("noop", max_t=30, legacy_step=True)
    algorithm = getattr(rejax, name).create(
        env=env,
        env_params=params,
        total_timesteps=2**16,
        eval_freq=2**16,
        learning_rate=2e-3,
        skip_initial_evaluation=True,
        **settings,
    )
    _, (_, returns) = jax.jit(algorithm.train)(KEY)
    assert returns[-1].mean() > 2.5  # random play earns under 1


def test_a_purejaxrl_style_script_with_gymnaxs_wrappers():
    env, params = gymnax.make("noop", max_t=30)
    env = purerl.LogWrapper(purerl.FlattenObservationWrapper(env))
    games, optimiser = 64, optax.adam(3e-2)

    def update(carry, key):
        weights, moments, obs, state = carry

        def step(carry, key):
            obs, state = carry
            keys = jax.random.split(key, games + 1)
            action = distrax.Categorical(obs @ weights).sample(seed=keys[-1])
            after, state, reward, *flags, info = jax.vmap(env.step, (0, 0, 0, None))(
                keys[:-1], state, action, params
            )
            return (after, state), (obs, action, reward, jnp.stack(flags).any(0), info)

        now, (obs, action, reward, done, info) = jax.lax.scan(
            step, (obs, state), jax.random.split(key, 30)
        )
        _, returns = jax.lax.scan(
            lambda later, x: (x[0] + 0.95 * later * ~x[1],) * 2,
            jnp.zeros(games),
            (reward, done),
            reverse=True,
        )

        def loss(weights):
            log_probs = distrax.Categorical(obs @ weights).log_prob(action)
            return -(log_probs * (returns - returns.mean())).mean()

        change, moments = optimiser.update(jax.grad(loss)(weights), moments)
        logged = info["returned_episode_returns"].mean(where=info["returned_episode"])
        return (weights + change, moments, *now), logged

    weights = jnp.zeros((*env.observation_space(params).shape, env.action_space(params).n))
    start = jax.vmap(env.reset, (0, None))(jax.random.split(KEY, games), params)
    carry = weights, optimiser.init(weights), *start
    _, returns = jax.lax.scan(update, carry, jax.random.split(KEY, 40))
    assert returns[0] < 1 and returns[-1] > 2.5
