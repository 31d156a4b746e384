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
CRITIC_INPUTS = len(NAMES) + 7 + 2 * 8 + 2 * 6  # secrets and flags; roles; later probabilities
perceive = jax.jit(jax.vmap(BLANK.perceive))


def critic_weights(scale):
    blank = jax.eval_shape(CONFIG.critic.init, KEY, np.zeros(CRITIC_INPUTS, np.float32))
    rng = np.random.default_rng(0)
    return jax.tree.map(lambda leaf: np.float32(rng.normal(0, scale, leaf.shape)), blank)


def blank_choices(steps, games):
    """Nobody is a rival, and everybody waits, having drawn that at random."""

    def zeros(size):
        return np.zeros((steps, games, 2, size), np.float32)

    role, action = grandmaster.Role(zeros(6), zeros(1), zeros(1)), np.zeros((steps, games, 2), int)
    return grandmaster.Choice(zeros(len(NAMES)), role, zeros(6), zeros(6) + 1 / 6, action)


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
        choices = blank_choices(3, 1)
        choices.features[2, 0] = features_after(env, actions)
        return np.asarray(grandmaster.situations(CONFIG, choices))[0, 0]

    assert_array_equal(seen([3, 0, 0]), seen([3, 1, 5]))
    holds, lets_go = [3, 3, 0, 0], [3, 0, 0, 0]
    assert_array_equal(features_after(env, holds)[1], features_after(env, lets_go)[1])
    assert (seen(holds)[1] != seen(lets_go)[1]).any()


@pytest.mark.parametrize(("step", "is_shown"), [(0, False), (1, True), (2, True), (3, False)])
def test_the_critic_sees_only_how_the_other_chose_before_it_could_react(step, is_shown):
    """P1's choice at step 0 is done during step 2, so P2 first sees it at step 3."""
    choices = blank_choices(4, 1)
    before = np.asarray(grandmaster.situations(CONFIG, choices))[0, 0]
    choices.probs[step, 0, 1] = np.eye(6)[Action.ATTACK]
    after = np.asarray(grandmaster.situations(CONFIG, choices))[0, 0]
    assert (before != after).any(axis=-1).tolist() == [is_shown, False]


def test_each_seat_reads_a_pair_of_actions_with_its_own_first():
    values = np.arange(72, dtype=np.float32).reshape(2, 6, 6)
    assert grandmaster.of_pair(values, np.array([1, 4])).tolist() == [6 * 1 + 4, 36 + 6 * 4 + 1]


def test_a_knockout_is_credited_to_the_choices_that_were_due():
    """A critic that knows nothing, and one game: P1 wins at step 5, by its choice at step 3."""
    config = dataclasses.replace(CONFIG, gamma=0.9, gae_lambda=0.5, outcome_weight=1.0)
    t = np.arange(9)[:, None]
    choices = blank_choices(9, 1)._replace(action=np.stack([t % 6, 0 * t], axis=-1))
    steps = grandmaster.Step(np.float32(10 * (t == 5)), t == 5, t < 0, (t <= 5) | (t >= 8))
    samples = jax.jit(functools.partial(grandmaster.appraise, config))(
        critic_weights(0), choices, steps
    )
    returns = np.outer([0.45**3, 0.45**2, 0.45, 1, 0, 0], [1, -1])
    assert_allclose(samples.target[:, 0], returns, rtol=1e-5)
    assert_allclose(samples.action_values[3, 0], [6 * np.eye(6)[3], -6 * np.eye(6)[0]], rtol=1e-5)
    assert samples.action[:4, 0, 0].tolist() == [0, 1, 2, 3]
    assert samples.is_chosen[:, 0].tolist() == [True] * 4 + [False] * 2


def test_a_game_that_drags_on_is_worth_something_to_the_rival():
    """A critic that knows nothing, and three games with no reward: P1, P2 or neither is a rival."""
    config = dataclasses.replace(CONFIG, gamma=0.9, gae_lambda=0.0, rival_patience=0.5)
    choices = blank_choices(4, 3)
    choices.role.is_rival[..., 0] = [[1, 0], [0, 1], [0, 0]]
    never = np.zeros((4, 3), bool)
    steps = grandmaster.Step(np.float32(never), never, never, ~never)
    appraise = jax.jit(functools.partial(grandmaster.appraise, config))
    target = appraise(critic_weights(0), choices, steps).target
    assert_allclose(target[0], [[0.05, -0.05], [-0.05, 0.05], [0, 0]], 1e-5)


def test_the_critic_learns_nothing_from_steps_that_nobody_chose():
    situation, action = np.zeros((2, 2, CRITIC_INPUTS), "f4"), np.zeros((2, 2), int)
    target, is_chosen = np.float32([[1, -1], [100, -100]]), np.array([True, False])
    samples = grandmaster.Samples(None, None, None, None, situation, action, target, is_chosen)
    assert jax.jit(grandmaster.value_loss, static_argnums=2)(
        critic_weights(0), samples, CONFIG
    ) == pytest.approx(0.5 / 2)


@pytest.mark.parametrize("action", Action)
def test_a_taste_follows_the_parts_of_an_action(action):
    parts = action.name.split("_")
    assert grandmaster.DIRECTIONS[action] == ("BACK" in parts) + 2 * ("FORWARD" in parts)
    assert grandmaster.PRESSES[action] == ("ATTACK" in parts)


def test_a_rival_with_nothing_to_gain_keeps_its_taste():
    """With equal values, a network that adds nothing to a taste is already where it should be."""
    blank = jax.eval_shape(BLANK.initial_params, KEY)
    params = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), blank)
    features, role, reading, _, action = blank_choices(1, 1)
    role.taste[..., 3:], role.is_rival[:] = 2, 1
    is_chosen, embedding = np.ones((1, 1), bool), np.zeros((14, len(NAMES)), np.float32)

    @jax.jit
    def step_on_the_logits(values):
        samples = grandmaster.Samples(
            features, role, reading, values, None, action, None, is_chosen
        )
        gradient = jax.grad(grandmaster.policy_loss, has_aux=True)
        return -gradient((params, embedding), params, samples, CONFIG, 0)[0][0]["params"]["policy"][
            "bias"
        ]

    assert_allclose(step_on_the_logits(0 * reading), 0, atol=1e-7)
    assert step_on_the_logits(0 * reading + np.eye(6, dtype="f4")[Action.BACK])[Action.BACK] > 0.01


def test_at_most_one_player_is_a_rival_and_each_share_is_as_set():
    shares = dict(rival_games=0.8, rival_tastes=0.6, rival_slips=0.3)
    config = dataclasses.replace(CONFIG, **shares, num_envs=4096, total_timesteps=10**6)
    rounds = jax.jit(grandmaster.new_rounds, static_argnums=0)(config, KEY)
    assert not rounds.is_rival.all(axis=1).any()
    assert_allclose(rounds.is_rival.mean(axis=0), 0.4, atol=0.02)
    taste, slip_chance, _ = rounds.role
    holds = taste[:, Action.ATTACK] > taste[:, Action.NONE]
    found = [np.mean(x) for x in (taste.any(axis=1), holds, slip_chance > 0)]
    assert_allclose(found, [0.6, 0.6 * 0.3, 0.3], atol=0.025)


@pytest.mark.slow
def test_a_rival_reads_the_others_last_probabilities_and_the_result_is_told_nothing(env):
    state = jax.jit(functools.partial(grandmaster.init, CONFIG))(KEY)
    actor = state.magnet, np.ones_like(state.embedding.params)
    is_rival = np.tile([False, True], (CONFIG.num_envs, 1))
    start = state.games.rounds._replace(
        state=CONFIG.env.reset(num_envs=CONFIG.num_envs)[0],
        is_rival=is_rival,
    )
    step = jax.jit(functools.partial(grandmaster.play, CONFIG, actor, start))
    rounds, (first, _) = step(start, KEY)
    _, (second, _) = step(rounds, KEY)
    assert_allclose(second.reading[:, 1], first.probs[:, 0], atol=1e-6)
    assert not any(leaf[:, 0].any() for leaf in (second.reading, *second.role))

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
def test_a_rival_slips_by_its_chance_and_only_its_taste_changes():
    sizes = dict(num_envs=512, rollout_length=32, total_timesteps=10**6)
    shares = dict(rival_slips=1.0, rival_tastes=1.0, exploring_starts=0.0)
    config = dataclasses.replace(CONFIG, game=fj.GameConfig(), **shares, **sizes)
    state = jax.jit(functools.partial(grandmaster.init, config))(KEY)
    params = jax.tree.map(np.array, state.magnet)
    params["params"]["policy"]["bias"][Action.NONE] = 50
    _, choices, steps = jax.jit(grandmaster.collect, static_argnums=0)(
        config, (params, state.embedding.params), state.games, KEY
    )
    chance, has_slipped = choices.role.slip_chance[3:, ..., 0], choices.action[3:] != Action.NONE
    assert not has_slipped[chance == 0].any()
    assert_allclose(has_slipped.sum(), 5 / 6 * chance.sum(), rtol=0.06)
    goes_on = ~steps.done[3:-1]
    assert not np.diff(chance, axis=0)[goes_on].any()
    tastes = np.diff(choices.role.taste[3:], axis=0)[goes_on]
    assert_allclose(tastes.any(axis=(1, 2)).mean(), 0.03, atol=0.005)


@pytest.mark.slow
def test_it_fits_a_game_with_no_delay_and_with_charge_actions():
    game = fj.GameConfig(action_delay=0, use_special_charge_action=True)
    config = dataclasses.replace(CONFIG, game=game)
    policy, _ = jax.eval_shape(functools.partial(grandmaster.train, config), KEY)
    assert policy.params["params"]["policy"]["bias"].shape == (9,)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opponent", "least"), [("noop", 9.6), ("random", 9.0), ("bot", 6.0), ("champion", 1.5)]
)
def test_the_shipped_grandmaster_fights(env, opponent, least):
    players = map(fj.agents.load, ("grandmaster", opponent))
    assert fj.evaluation.play(env, *players, KEY, 2000).returns.mean() > least


@pytest.mark.slow
def test_the_shipped_grandmaster_holds_its_own_against_the_last(env):
    """Its lead is small, and this many games make it three standard errors."""
    players = map(fj.agents.load, ("grandmaster", "grandmaster-v2"))
    assert fj.evaluation.play(env, *players, KEY, 60_000).returns.mean() > 0


@pytest.mark.slow
def test_no_attacker_can_win_much_from_the_small_grandmaster():
    assert fj.benchmark.exact("grandmaster-small", handicap=False).exploitability < 3
