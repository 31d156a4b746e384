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
    choices = grandmaster.Choice(features, quirks, 0 * probs, probs, action)
    steps = grandmaster.Step(np.float32(10 * (t == 5)), t == 5, t < 0, (t <= 5) | (t >= 8))
    samples = jax.jit(functools.partial(grandmaster.appraise, config))(
        critic_weights(0), choices, steps
    )
    assert_allclose(samples.target[:, 0], [0.45**3, 0.45**2, 0.45, 1, 0, 0], rtol=1e-5)
    assert_allclose(samples.action_values[3, 0], [6 * np.eye(6)[3], -6 * np.eye(6)[0]], rtol=1e-5)
    assert samples.action[:, 0, 0].tolist() == [0, 1, 2, 3, 0, 0]
    assert samples.is_chosen[:, 0].tolist() == [True] * 4 + [False] * 2


def test_a_game_that_drags_on_is_worth_something_to_the_rival():
    """A critic that knows nothing, and three games with no reward: P1, P2 or neither is a rival."""
    config = dataclasses.replace(CONFIG, gamma=0.9, gae_lambda=0.0, rival_patience=0.5)
    probs = np.full((4, 3, 2, 6), 1 / 6, np.float32)
    features, quirks = (np.zeros((4, 3, 2, size), "f4") for size in (len(NAMES), 9))
    quirks[..., -1] = [[1, 0], [0, 1], [0, 0]]
    choices = grandmaster.Choice(features, quirks, 0 * probs, probs, np.zeros((4, 3, 2), int))
    never = np.zeros((4, 3), bool)
    steps = grandmaster.Step(np.float32(never), never, never, ~never)
    appraise = jax.jit(functools.partial(grandmaster.appraise, config))
    assert_allclose(appraise(critic_weights(0), choices, steps).target, [[0.05, -0.05, 0]], 1e-5)


def test_the_critic_learns_nothing_from_steps_that_nobody_chose():
    situation, action = np.zeros((2, 2, CRITIC_INPUTS), "f4"), np.zeros((2, 2), int)
    target, is_chosen = np.float32([1, 100]), np.array([True, False])
    samples = grandmaster.Samples(None, None, None, None, situation, action, target, is_chosen)
    assert jax.jit(grandmaster.value_loss, static_argnums=2)(
        critic_weights(0), samples, CONFIG
    ) == pytest.approx(0.5 / 2)


@pytest.mark.parametrize(
    ("slips", "traits", "want"),
    [
        pytest.param(0, [0, 0], [0, 0, 1, 0, 0, 0], id="none"),
        pytest.param(0.05, [0, 0], [0.05, 0.05, 0.75, 0.05, 0.05, 0.05], id="slips"),
        pytest.param(0, [1, 0], [1, 0, 0, 0, 0, 0], id="timid"),
        pytest.param(0, [0, 1], [0, 0, 0, 0, 0, 1], id="holding the button"),
        pytest.param(0.1, [1, 1], [0, 0, 0, 0.6, 0.2, 0.2], id="all at once"),
    ],
)
def test_what_a_quirk_makes_of_walking_forward(slips, traits, want):
    overrides = grandmaster.overrides(np.float32([*[slips] * 6, *traits, 1]))
    assert_allclose(overrides[Action.FORWARD], want, atol=1e-6)


@pytest.mark.parametrize("action", Action)
def test_a_trait_changes_only_its_own_part_of_an_action(action):
    def parts(action):
        return set(Action(action).name.split("_")) - {"NONE"}

    assert parts(grandmaster.NOT_FORWARD[action]) == parts(action) - {"FORWARD"}
    held = parts(action) - {"SPECIAL", "CHARGE"} | {"ATTACK"}
    assert parts(grandmaster.WITH_BUTTON[action]) == held


def test_at_most_one_player_is_a_rival_in_either_seat_and_only_it_has_a_quirk():
    shares = dict(rival_games=0.8, quirky_games=0.6)
    config = dataclasses.replace(CONFIG, **shares, num_envs=4096, total_timesteps=10**6)
    rounds = jax.jit(grandmaster.new_rounds, static_argnums=0)(config, KEY)
    has_one = np.any(rounds.quirks, axis=-1)
    assert not rounds.is_rival.all(axis=1).any() and not (has_one & ~rounds.is_rival).any()
    assert_allclose(rounds.is_rival.mean(axis=0), 0.4, atol=0.02)
    blank = 0.35 * 0.75 * 0.55
    assert_allclose(has_one.mean(axis=0), 0.3 * (1 - blank), atol=0.02)


@pytest.mark.slow
def test_a_rival_reads_the_others_last_probabilities_and_the_result_is_told_nothing(env):
    state = jax.jit(functools.partial(grandmaster.init, CONFIG))(KEY)
    actor = state.magnet, np.ones_like(state.embedding.params)
    is_rival = np.tile([False, True], (CONFIG.num_envs, 1))
    start = state.games.rounds._replace(
        state=CONFIG.env.reset(num_envs=CONFIG.num_envs)[0],
        quirks=0 * state.games.rounds.quirks,
        is_rival=is_rival,
    )
    step = jax.jit(functools.partial(grandmaster.play, CONFIG, actor, start))
    rounds, (first, _) = step(start, KEY)
    _, (second, _) = step(rounds, KEY)
    assert_allclose(second.reading[:, 1], first.probs[:, 0], atol=1e-6)
    assert not second.reading[:, 0].any()

    policy = grandmaster.result(CONFIG, state)
    as_p1, as_p2 = (jax.nn.softmax(policy.logits(policy.init(), o)[1]) for o in env.reset()[1])
    assert_allclose(first.probs[0, 0], as_p1, atol=1e-6)
    assert np.abs(first.probs[0, 1] - as_p2).max() > 1e-4


def test_what_a_rival_reads_does_not_give_a_waiting_action_away(env):
    blank = jax.eval_shape(BLANK.initial_params, KEY)
    rng = np.random.default_rng(0)
    params = jax.tree.map(lambda leaf: np.float32(rng.normal(0, 0.2, leaf.shape)), blank)
    features = np.stack([features_after(env, [0, a])[0] for a in (Action.BACK, Action.ATTACK)])
    surely_back = np.eye(6, dtype=np.float32)[[Action.BACK] * 2]
    expect = jax.jit(grandmaster.expected_by_onlooker, static_argnums=0)
    read = expect(CONFIG, params, KEY, features, surely_back)
    after_back, after_attack = jax.nn.softmax(CONFIG.forward(params, features)[0])
    assert_allclose(read, [after_back, after_back], atol=1e-6)
    assert np.abs(after_back - after_attack).max() > 1e-3


@pytest.mark.slow
def test_a_quirk_comes_and_goes():
    config = dataclasses.replace(
        CONFIG, game=fj.GameConfig(), num_envs=512, rollout_length=32, total_timesteps=10**6
    )
    state = jax.jit(functools.partial(grandmaster.init, config))(KEY)
    actor = state.magnet, state.embedding.params
    _, choices, steps = jax.jit(grandmaster.collect, static_argnums=0)(
        config, actor, state.games, KEY
    )
    in_force = np.any(choices.quirk[3:, ..., :-1], axis=(-2, -1))[:, ~steps.done.any(axis=0)]
    before, after = in_force[:-1], in_force[1:]
    assert_allclose((before & ~after).sum() / before.sum(), 0.035, atol=0.01)
    assert (after & ~before).any()


@pytest.mark.slow
def test_it_fits_a_game_with_no_delay_and_with_charge_actions():
    game = fj.GameConfig(action_delay=0, use_special_charge_action=True)
    config = dataclasses.replace(CONFIG, game=game)
    policy, _ = jax.eval_shape(functools.partial(grandmaster.train, config), KEY)
    assert policy.params["params"]["policy"]["bias"].shape == (9,)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opponent", "least"),
    [("noop", 9.6), ("random", 9.0), ("bot", 6.0), ("champion", 1.5), ("grandmaster-v2", 0)],
)
def test_the_shipped_grandmaster_fights(env, opponent, least):
    players = map(fj.agents.load, ("grandmaster", opponent))
    assert fj.evaluation.play(env, *players, KEY, 2000).returns.mean() > least


@pytest.mark.slow
def test_no_attacker_can_win_much_from_the_small_grandmaster():
    assert fj.benchmark.exact("grandmaster-small", handicap=False).exploitability < 3
