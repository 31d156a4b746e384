"""What sets the grandmaster's training apart."""

import dataclasses
import functools

import chex
import jax
import numpy as np
import pytest
from helpers import play, tiny, with_logits
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.agents import MemoryPolicy, seating
from footsies_jax.baselines import grandmaster

KEY = jax.random.key(0)
CONFIG = tiny(grandmaster, members=2)
BLANK = fj.training.as_policy(CONFIG, None)
NAMES = BLANK.input_names
perceive = jax.jit(jax.vmap(BLANK.perceive))


def critic_weights(scale):
    blank = jax.eval_shape(CONFIG.critic.init, KEY, np.zeros(len(NAMES) + 7, np.float32))
    rng = np.random.default_rng(0)
    return jax.tree.map(lambda leaf: np.float32(rng.normal(0, scale, leaf.shape)), blank)


def features_after(env, actions):
    """What both seats' networks get once P1 has chosen these."""
    carry = seating.fresh_carries(BLANK, 2)
    for _, ts in play(env, env.reset()[0], actions):
        carry, features = perceive(carry, ts.obs)
    return np.asarray(features)


def test_inputs_are_where_their_names_say(env):
    features = features_after(env, [Action.BACK, Action.ATTACK, Action.FORWARD])[0]
    assert len(features) == len(NAMES)
    chosen = [name for name, x in zip(NAMES, features, strict=True) if x and "_chose_" in name]
    assert chosen == ["own_chose_forward", "own_chose_attack_1_before", "own_chose_back_2_before"]


def test_the_critic_sees_the_others_charge_and_no_choice_that_is_not_yet_due(env):
    def seen(actions):
        return np.asarray(grandmaster.situation(CONFIG, features_after(env, actions)))

    assert_array_equal(seen([3, 0, 0]), seen([3, 1, 5]))
    holds, lets_go = [3, 3, 0, 0], [3, 0, 0, 0]
    assert_array_equal(features_after(env, holds)[1], features_after(env, lets_go)[1])
    assert (seen(holds)[1] != seen(lets_go)[1]).any()


def test_swapping_the_seats_negates_the_values():
    situation = np.random.default_rng(1).random((2, len(NAMES) + 7), np.float32)
    values = jax.jit(functools.partial(grandmaster.pair_values, CONFIG, critic_weights(0.3)))
    assert np.ptp(values(situation)) > 1
    assert_allclose(values(situation[::-1]), -values(situation).T, atol=1e-5)


def test_a_knockout_is_credited_to_the_choices_that_were_due():
    """A critic that knows nothing, and one game: P1 wins at step 5, by its choice at step 3."""
    config = dataclasses.replace(CONFIG, gamma=0.9, gae_lambda=0.5, outcome_weight=1.0)
    t = np.arange(9)[:, None]
    action = np.stack([t % 6, 0 * t], axis=-1)
    probs = np.full((9, 1, 2, 6), 1 / 6, np.float32)
    chance = np.full((9, 1, 2), 1 / 6, np.float32)
    chance[2, 0, 1] = 1 / 3  # P2 was twice as likely to choose this as its policy is
    choices = grandmaster.Choice(np.zeros((9, 1, 2, len(NAMES)), "f4"), probs, action, chance)
    steps = grandmaster.Step(np.float32(10 * (t == 5)), t == 5, t < 0, (t <= 5) | (t >= 8))
    samples = jax.jit(functools.partial(grandmaster.appraise, config))(
        critic_weights(0), choices, steps
    )
    assert_allclose(samples.target[:, 0], [0.45**3 / 2, 0.45**2 / 2, 0.45, 1, 0, 0], rtol=1e-5)
    assert_allclose(samples.action_values[3, 0], [6 * np.eye(6)[3], -6 * np.eye(6)[0]], rtol=1e-5)
    assert samples.action[:, 0, 0].tolist() == [0, 1, 2, 3, 0, 0]
    assert samples.is_chosen[:, 0].tolist() == [True] * 4 + [False] * 2


def test_the_critic_learns_nothing_from_steps_that_nobody_chose():
    situation, action = np.zeros((2, 2, len(NAMES) + 7), "f4"), np.zeros((2, 2), int)
    target, is_chosen = np.float32([1, 100]), np.array([True, False])
    samples = grandmaster.Samples(None, None, situation, action, target, is_chosen)
    assert jax.jit(grandmaster.value_loss, static_argnums=2)(
        critic_weights(0), samples, CONFIG
    ) == pytest.approx(0.5 / 2)


@pytest.mark.parametrize(
    ("actions", "seat", "want"),
    [
        ([3, 3], 0, [0, 0, 0, 1, 1, 1]),
        ([0, 3], 0, [0] * 6),
        ([3] * 18, 0, [0] * 6),
        ([0] * 25, 1, [0, 0, 2, 0, 0, 2]),
    ],
    ids=["charging", "a first press", "fully charged", "against one who stands still"],
)
def test_bonuses(env, actions, seat, want):
    config = dataclasses.replace(CONFIG, hold_bonus=1.0, approach_bonus=2.0)
    assert_array_equal(grandmaster.bonuses(config, features_after(env, actions)[seat]), want)


@pytest.mark.slow
def test_it_fits_a_game_with_no_delay_and_with_charge_actions():
    game = fj.GameConfig(action_delay=0, use_special_charge_action=True)
    config = dataclasses.replace(CONFIG, game=game)
    policy, _ = jax.eval_shape(functools.partial(grandmaster.train, config), KEY)
    assert policy.params["params"]["policy"]["bias"].shape == (9,)


def test_too_short_a_run_for_its_members_is_refused():
    with pytest.raises(ValueError, match="12 members need 14 updates"):
        tiny(grandmaster)


@pytest.mark.slow
def test_eras_leave_members_and_the_last_learns_their_mean():
    config = tiny(
        grandmaster, members=2, total_timesteps=128 * 400, learning_rate=0.02, magnet_rate=0.2
    )
    update = jax.jit(functools.partial(grandmaster.update, config))
    state, magnets = jax.jit(functools.partial(grandmaster.init, config))(KEY), []
    for index in range(300):
        state, _ = update(state, index)
        magnets.append(state.magnet)
    want = jax.tree.map(lambda *leaves: np.stack(leaves), magnets[199], magnets[299])
    chex.assert_trees_all_equal(state.members, want)

    chances = np.float32([[8, 1, 1, 4, 1, 5], [1, 14, 1, 1, 2, 1]]) / 20
    members = (with_logits(np.log(row), MemoryPolicy) for row in chances)
    state = state._replace(members=jax.tree.map(lambda *leaves: np.stack(leaves), *members))
    for index in range(300, 400):
        state, _ = update(state, index)
    policy = grandmaster.result(config, state)
    _, logits = policy.logits(policy.init(), config.env.reset()[1][0])
    assert_allclose(jax.nn.softmax(logits / config.sharpness), chances.mean(axis=0), atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opponent", "least"), [("noop", 9.6), ("random", 8.6), ("bot", 5.4), ("champion", 1.0)]
)
def test_the_shipped_grandmaster_fights(env, opponent, least):
    players = map(fj.agents.load, ("grandmaster", opponent))
    assert fj.evaluation.play(env, *players, KEY, 2000).returns.mean() > least
