"""What sets the grandmaster's training apart."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from helpers import play, tiny
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.agents import seating
from footsies_jax.baselines import grandmaster

KEY = jax.random.key(0)
CONFIG = tiny(grandmaster)
BLANK = fj.training.as_policy(CONFIG, None)
NAMES = BLANK.input_names
NO_QUIRKS = np.zeros((2, 9), np.float32)
CRITIC_INPUTS = len(NAMES) + 7 + NO_QUIRKS.size
perceive = jax.jit(jax.vmap(BLANK.perceive))


def critic_weights(scale):
    blank = jax.eval_shape(CONFIG.critic.init, KEY, np.zeros(CRITIC_INPUTS, np.float32))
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
        return np.asarray(grandmaster.situation(CONFIG, features_after(env, actions), NO_QUIRKS))

    assert_array_equal(seen([3, 0, 0]), seen([3, 1, 5]))
    holds, lets_go = [3, 3, 0, 0], [3, 0, 0, 0]
    assert_array_equal(features_after(env, holds)[1], features_after(env, lets_go)[1])
    assert (seen(holds)[1] != seen(lets_go)[1]).any()


def test_swapping_the_seats_negates_the_values():
    situation = np.random.default_rng(1).random((2, CRITIC_INPUTS), np.float32)
    values = jax.jit(functools.partial(grandmaster.pair_values, CONFIG, critic_weights(0.3)))
    assert np.ptp(values(situation)) > 1
    assert_allclose(values(situation[::-1]), -values(situation).T, atol=1e-5)


def test_a_knockout_is_credited_to_the_choices_that_were_due():
    """A critic that knows nothing, and one game: P1 wins at step 5, by its choice at step 3."""
    config = dataclasses.replace(CONFIG, gamma=0.9, gae_lambda=0.5, outcome_weight=1.0)
    t = np.arange(9)[:, None]
    action = np.stack([t % 6, 0 * t], axis=-1)
    probs = np.full((9, 1, 2, 6), 1 / 6, np.float32)
    features, quirks = (np.zeros((9, 1, 2, size), "f4") for size in (len(NAMES), 9))
    choices = grandmaster.Choice(features, quirks, probs, action)
    steps = grandmaster.Step(np.float32(10 * (t == 5)), t == 5, t < 0, (t <= 5) | (t >= 8))
    samples = jax.jit(functools.partial(grandmaster.appraise, config))(
        critic_weights(0), choices, steps
    )
    assert_allclose(samples.target[:, 0], [0.45**3, 0.45**2, 0.45, 1, 0, 0], rtol=1e-5)
    assert_allclose(samples.action_values[3, 0], [6 * np.eye(6)[3], -6 * np.eye(6)[0]], rtol=1e-5)
    assert samples.action[:, 0, 0].tolist() == [0, 1, 2, 3, 0, 0]
    assert samples.is_chosen[:, 0].tolist() == [True] * 4 + [False] * 2


def test_the_critic_learns_nothing_from_steps_that_nobody_chose():
    situation, action = np.zeros((2, 2, CRITIC_INPUTS), "f4"), np.zeros((2, 2), int)
    target, is_chosen = np.float32([1, 100]), np.array([True, False])
    samples = grandmaster.Samples(None, None, None, situation, action, target, is_chosen)
    assert jax.jit(grandmaster.value_loss, static_argnums=2)(
        critic_weights(0), samples, CONFIG
    ) == pytest.approx(0.5 / 2)


@pytest.mark.parametrize(
    ("slips", "traits", "so_far", "want"),
    [
        pytest.param(0, [0, 0, 0], [3], [0, 0, 1, 0, 0, 0], id="none"),
        pytest.param(0.05, [0, 0, 0], [0], [0.05, 0.05, 0.75, 0.05, 0.05, 0.05], id="slips"),
        pytest.param(0, [1, 0, 0], [0], [1, 0, 0, 0, 0, 0], id="timid"),
        pytest.param(0, [0, 1, 0], [0], [0, 0, 1, 0, 0, 0], id="a sticky button, not pressed"),
        pytest.param(0, [0, 1, 0], [4], [0, 0, 0, 0, 0, 1], id="pressed"),
        pytest.param(0, [0, 1, 1], [0], [0, 0, 0, 0, 0, 1], id="pressing itself"),
        pytest.param(0, [0, 1, 0], [3] * 14, [0, 0, 0, 0, 0, 1], id="held for 56 frames"),
        pytest.param(0, [0, 1, 0], [3] * 15, [0, 0, 1, 0, 0, 0], id="held for 60"),
        pytest.param(0, [0, 1, 1], [3] * 15, [0.25, 0, 0.75, 0, 0, 0], id="letting go by itself"),
        pytest.param(0.1, [1, 1, 1], [0], [0.1, 0.1, 0.1, 0.5, 0.1, 0.1], id="all at once"),
    ],
)
def test_what_a_quirk_makes_of_walking_forward(env, slips, traits, so_far, want):
    quirk = np.float32([slips] * 6 + traits)
    overrides = grandmaster.overrides(CONFIG, features_after(env, so_far)[0], quirk)
    assert_allclose(overrides[Action.FORWARD], want, atol=1e-6)


@pytest.mark.parametrize("action", Action)
def test_a_trait_changes_only_its_own_part_of_an_action(action):
    def parts(action):
        return set(Action(action).name.split("_")) - {"NONE"}

    assert parts(grandmaster.NOT_FORWARD[action]) == parts(action) - {"FORWARD"}
    held = parts(action) - {"SPECIAL", "CHARGE"} | {"ATTACK"}
    assert parts(grandmaster.WITH_BUTTON[action]) == held


def test_at_most_one_player_has_a_quirk_and_in_either_seat():
    config = dataclasses.replace(CONFIG, quirky_games=0.6, num_envs=4096, total_timesteps=10**6)
    has_one = np.any(jax.jit(grandmaster.new_rounds, static_argnums=0)(config, KEY).quirks, axis=-1)
    assert not has_one.all(axis=1).any()
    assert_allclose(
        has_one.mean(axis=0), 0.3 * (1 - 0.17 * 0.6 * 0.55), atol=0.02
    )  # some are blank


@pytest.mark.slow
def test_a_player_is_told_its_own_quirk_alone_and_the_result_has_none(env):
    state = jax.jit(functools.partial(grandmaster.init, CONFIG))(KEY)
    actor = state.magnet, np.ones_like(state.embedding.params)
    obs, quirks = env.reset()[1], np.float32([[0] * 9, [0.05] * 6 + [0] * 3])
    _, features = perceive(seating.fresh_carries(BLANK, 2), obs)
    plain, quirky = grandmaster.log_probs_of(CONFIG, actor, features, quirks)
    policy = grandmaster.result(CONFIG, state)
    as_p1, as_p2 = (jax.nn.log_softmax(policy.logits(policy.init(), own)[1]) for own in obs)
    assert_allclose(plain, as_p1, atol=1e-6)
    assert np.abs(quirky - as_p2).max() > 1e-4


@pytest.mark.slow
def test_it_fits_a_game_with_no_delay_and_with_charge_actions():
    game = fj.GameConfig(action_delay=0, use_special_charge_action=True)
    config = dataclasses.replace(CONFIG, game=game)
    policy, _ = jax.eval_shape(functools.partial(grandmaster.train, config), KEY)
    assert policy.params["params"]["policy"]["bias"].shape == (9,)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opponent", "least"),
    [("noop", 9.6), ("random", 9.0), ("bot", 6.0), ("champion", 1.5), ("grandmaster-v1", 0)],
)
def test_the_shipped_grandmaster_fights(env, opponent, least):
    players = map(fj.agents.load, ("grandmaster", opponent))
    assert fj.evaluation.play(env, *players, KEY, 2000).returns.mean() > least
