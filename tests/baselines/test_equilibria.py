"""MMD, R-NaD and PSRO, each by its own update, on a matrix game whose equilibrium is known."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TINY_FLAGS, always, tiny, with_logits
from numpy.testing import assert_allclose

import footsies_jax as fj
from footsies_jax.baselines import mmd, ppo, psro, rnad

# Rock, paper and scissors, where paper wins 1, scissors 2 and rock 3. By hand, the equilibrium
# plays each in proportion to the stakes between the other two. The game's other actions are copies.
STAKES = np.float32([[0, -1, 3], [1, 0, -2], [-3, 2, 0]])
EQUILIBRIUM = np.float32([2, 3, 1]) / 6
OBS = np.zeros(85, np.float32)
KEY = jax.random.key(0)


class Step(NamedTuple):
    reward: jax.Array
    done: jax.Array


class MatrixGame:
    def reset(self, key, num_envs):
        return jnp.zeros(num_envs), None

    def observe(self, state):
        return jnp.zeros((len(state), 2, len(OBS)))

    def step(self, state, actions):
        won = jnp.asarray(STAKES)[actions[:, 0] % 3, actions[:, 1] % 3]
        return state, Step(jnp.stack([won, -won], axis=1), jnp.ones(len(state), bool))


def on_the_matrix(script, **settings):
    """The network sees only zeros, so its logits are its biases. The step size does not decay."""

    class Config(script.Config):
        perceived_env = MatrixGame()
        gradient_steps = 10**9

    sizes = dict(num_envs=512, rollout_length=2, update_epochs=1, num_minibatches=2, hidden_size=1)
    learning = dict(learning_rate=0.01, entropy_coef=0.0, final_entropy_coef=None, reward_scale=1.0)
    learning |= {} if script is rnad else {"advantage_floor": 0.0}
    return Config(
        **sizes | learning | dict(total_timesteps=1024 * 2000, hidden_layers=1) | settings
    )


def chances(policy):
    return jax.nn.softmax(policy.logits(policy.init(), OBS)[1]).reshape(2, 3).sum(axis=0)


def history(script, config):
    """The result's chances of rock, paper and scissors after each update."""

    def step(state, index):
        state, _ = script.update(config, state, index)
        return state, chances(script.ALGORITHM.result(config, state))

    def run():
        return jax.lax.scan(step, script.init(config, KEY), jnp.arange(config.num_updates))[1]

    return np.asarray(jax.jit(run)())


def late_errors(script, **settings):
    """How far from the equilibrium it is, at each update of the last quarter."""
    played = history(script, on_the_matrix(script, **settings))
    return np.abs(played[-len(played) // 4 :] - EQUILIBRIUM).max(axis=1)


def test_the_equilibrium_is_one():
    assert_allclose(STAKES @ EQUILIBRIUM, 0, atol=1e-6)


@pytest.mark.slow
def test_plain_self_play_cycles():
    played = history(ppo, on_the_matrix(ppo))[200:]
    assert (played.max(axis=0) > 0.7).all()
    assert np.abs(played[-500:] - EQUILIBRIUM).max() > 0.4


@pytest.mark.slow
def test_mmd_settles_where_its_entropy_puts_it():
    """With advantages divided by 10, that is the fixed point of a softmax at a temperature of 1."""
    config = on_the_matrix(mmd, entropy_coef=0.1, advantage_floor=10.0, learning_rate=0.003)
    played = history(mmd, config)[-500:]
    fixed_point = EQUILIBRIUM
    for _ in range(1000):
        fixed_point = 0.9 * fixed_point + 0.1 * np.asarray(jax.nn.softmax(STAKES @ fixed_point))
    assert np.abs(fixed_point - EQUILIBRIUM).max() > 0.07
    assert np.abs(played - fixed_point).max() < 0.04


@pytest.mark.slow
def test_renewed_magnets_lead_on_to_the_equilibrium():
    settings = dict(magnet_rounds=10, magnet_coef=0.1, advantage_floor=10.0, learning_rate=0.003)
    assert late_errors(mmd, **settings).max() < 0.04


@pytest.mark.slow
def test_rnad_settles_on_the_equilibrium():
    assert late_errors(rnad, eta=1.0, anchor_rounds=10, target_rate=0.02).max() < 0.04


@pytest.mark.slow
def test_rnad_cycles_without_its_anchor():
    assert late_errors(rnad, eta=0.0, target_rate=0.02).max() > 0.15


@pytest.mark.slow
def test_psro_mixes_pure_responses_into_the_equilibrium():
    settings = dict(responses=5, warm_responses=False, payoff_games=4096, learning_rate=0.05)
    config = on_the_matrix(psro, total_timesteps=1024 * 500, **settings)
    mixture, _ = jax.jit(functools.partial(psro.train, config))(KEY)
    assert_allclose(chances(mixture), EQUILIBRIUM, atol=0.04)
    assert max(chances(member).max() for member in mixture.members) > 0.95


def test_neurd_pushes_no_logit_further_beyond_its_limit():
    logits, advantages = np.float32([3, 3, 0, 0, -3, -3]), np.float32([1, -2, 3, -4, 5, -6])
    pushes = np.float32([0, -2, 3, -4, 5, 0])
    assert_allclose(-jax.grad(rnad.neurd)(logits, advantages, 2), pushes - pushes.mean(), atol=1e-6)


def test_each_player_pays_for_straying_and_is_paid_for_the_others():
    config = on_the_matrix(rnad, eta=0.5, reward_scale=0.1, hidden_size=16, hidden_layers=2)
    anchor = with_logits(np.log([5, 1, 1, 1, 1, 1]))
    learner = fj.training.Learner(with_logits(np.zeros(6)), None)
    state = rnad.TrainState(learner, None, (anchor, anchor), np.zeros(512, np.float32), KEY)
    _, (batch, _) = jax.jit(functools.partial(rnad.collect, config))(state, KEY, 0)
    ours, theirs = np.moveaxis(batch.action, -1, 0)
    cost, income = (0.5 * np.log(np.where(a == 0, 1 / 3, 5 / 3)) for a in (ours, theirs))
    won = 0.1 * STAKES[ours % 3, theirs % 3]
    assert_allclose(batch.target[..., 0], won - cost + income, atol=1e-5)
    assert_allclose(batch.advantage[..., 0], won + income, atol=1e-5)


@pytest.mark.parametrize(
    ("present", "want"), [(4, [*EQUILIBRIUM, 0]), (2, [0, 1, 0, 0]), (1, [1, 0, 0, 0])]
)
def test_psros_solver(present, want):
    payoffs = np.pad(STAKES, (0, 1))
    payoffs[3, :3], payoffs[:3, 3] = -1, 1
    assert_allclose(psro.equilibrium(payoffs, np.arange(4) < present), want, atol=2e-3)


@pytest.mark.slow
def test_psros_table_holds_whole_games_from_both_seats():
    config = dataclasses.replace(tiny(psro, responses=2), game=fj.GameConfig(), payoff_games=16)
    walker = with_logits([0, -9, 1, 0, -9, 0])
    mean_return = jax.jit(functools.partial(psro.mean_return, config))
    assert mean_return((walker, always(0)), KEY) == 10
    assert mean_return((always(0), walker), KEY) == -10
    assert mean_return((always(0), always(0)), KEY) == 0


@pytest.mark.slow
def test_psros_run_leaves_a_mixture_that_opens_without_trust(footsies, tmp_path):
    footsies("train", "psro", *TINY_FLAGS, "--responses=2", "--eval-games=0", "--out", tmp_path)
    mixture = fj.agents.load(tmp_path)
    assert isinstance(mixture, fj.agents.Mixture)
    assert len(mixture.members) == 3
    assert float(mixture.weights.sum()) == pytest.approx(1)
