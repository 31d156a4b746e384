"""The explorer's slips, its horizon and its learned memory."""

import json

import chex
import jax
import numpy as np
import pytest
from helpers import tiny

import footsies_jax as fj
from footsies_jax import training
from footsies_jax.baselines import explorer

KEY = jax.random.key(0)
SEEN = np.random.default_rng(0).random((20, 85), np.float32)


@jax.jit
def logits_of(policy):
    return jax.lax.scan(policy.logits, policy.init(), SEEN)[1]


@pytest.mark.slow
def test_a_slip_teaches_the_policy_nothing_and_the_horizon_is_a_loss():
    config = tiny(explorer, slip_chance=0.25, horizon=5, exploring_starts=0.0, num_envs=64)
    victim = fj.agents.load("noop")

    @jax.jit
    def rollout():
        state = explorer.init(victim, config, KEY)
        return explorer.collect(victim, config, state.learner.params, state.games, KEY)

    _, batch, ts = rollout()
    assert (batch.advantage == 0).mean() == pytest.approx(0.25, abs=0.05)
    ends = np.arange(config.rollout_length) % 5 == 4  # too soon for any knockout
    np.testing.assert_array_equal(ts.reward[..., 0], np.outer(ends, np.full(64, -10)))


@pytest.mark.slow
def test_a_learned_memory_begins_as_its_start_and_is_trained_through_time(footsies):
    blank = training.as_policy(explorer.Config(memory="learned"), None)
    first = blank.replace(params=training.borrowed_params("champion", blank))
    np.testing.assert_allclose(logits_of(first), logits_of(fj.agents.load("champion")), atol=1e-4)

    flags = "--preset=strong", "--no-soap", "--memory=learned", "--init-from=champion"
    sizes = "--num-envs=16", "--total-timesteps=2048", "--eval-games=0", "--games=6", "--max-t=40"
    printed = footsies("exploit", "bot", "--attacker=explorer", *flags, *sizes, "--json", "--out=r")
    assert json.loads(printed.out)["games"] == 6
    trained = fj.agents.load("r")
    gru, first_gru = (policy.params["gru"]["params"]["hz"]["kernel"] for policy in (trained, first))
    assert not np.allclose(gru, first_gru)
    chex.assert_trees_all_equal(training.borrowed_params("r", blank), trained.params)


@pytest.mark.slow
def test_perceiving_again_gives_the_inputs_of_play_and_forgets_with_the_game():
    blank = training.as_policy(tiny(explorer, memory="learned"), None)
    policy = blank.replace(params=jax.jit(blank.initial_params)(KEY))
    _, game = jax.lax.scan(policy.perceive, policy.init(), SEEN)
    two_games, done = np.concatenate([game, game])[:, None], np.arange(40)[:, None] == 19
    blanked = two_games * ~np.char.startswith(policy.input_names, "gru_")
    again = policy.perceive_again(fj.agents.seating.fresh_carries(policy, 1), blanked, done)
    np.testing.assert_allclose(again, two_games, atol=1e-5)
