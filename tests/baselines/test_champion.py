"""The memory, exploring starts, and the two scripts that use them."""

import dataclasses
import functools
import json

import chex
import helpers
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TINY_FLAGS, network_policy, situation, tiny
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax.baselines import champion, explorer
from footsies_jax.evaluation import play, summarize

KEY = jax.random.key(0)


def remembering(**settings):
    return network_policy(kind=fj.agents.MemoryPolicy, **settings)


always = functools.partial(helpers.always, kind=fj.agents.MemoryPolicy)


@pytest.mark.parametrize(("delay", "want"), [(0, []), (8, [3, 1]), (12, [3, 1, 2])])
def test_the_features_hold_the_choices_that_the_observation_has_dropped(delay, want):
    env, policy = fj.make(action_delay=delay), remembering(action_delay=delay)
    obs = np.zeros((4, env.obs_size), np.float32)
    obs[np.arange(4), env.obs_names.index("own_chose_none") + np.array([2, 1, 3, 5])] = 1
    _, features = jax.lax.scan(policy.perceive, policy.init(), obs)
    assert_array_equal(features[-1, 98:-9], np.eye(6)[want].ravel())


def test_the_features_of_a_situation_worked_out_by_hand(env):
    """Stored weights depend on every one of these."""
    own = {"x": -1.0, "move": fj.Move.N_ATTACK, "frame": 12, "guard": 1, "charge": 30}
    state = situation(env, own, {"x": 1.0, "move": fj.Move.BACKWARD, "frame": 5, "shake": 4})
    policy = remembering()
    _, features = policy.perceive(policy.init(), env.observe(state)[0])
    want = [
        [0.25],  # distance
        [-0.25, 0, *np.eye(4)[1], *np.eye(15)[5], 0.48, 0.88, 0.4, 0, 0, 0, 0, 0, 1, 0],
        [0, 0, 0.5, *np.eye(6)[0], 0],
        [0.25, 0, *np.eye(4)[3], *np.eye(15)[2], 0.2, 0.96, 0.76, 0, 1, 0, 0, 0, 0],
        [1, 1, -0.2, *[-1] * 11],  # a gap of 2 is 2.4 ramps beyond touching
        [1, 1, 0.5, 0, 0, 0],  # busy for ten frames
        [0] * 6,  # free
        [0] * 12,  # no earlier choices
        np.eye(9)[2] * 2 / 12,
    ]
    assert_allclose(features, np.concatenate(want), atol=1e-5)


def test_mirrored_situations_differ_only_in_the_flag_for_the_seat(env):
    a, b = {"guard": 0, "charge": 7}, {"move": fj.Move.DAMAGE, "stun": 5}
    as_p1 = env.observe(situation(env, a | {"x": -4.0}, b | {"x": -1.5, "shake": 3}))[0]
    as_p2 = env.observe(situation(env, b | {"x": 1.5, "shake": -3}, a | {"x": 4.0}))[1]
    policy = remembering()
    left, right = (policy.perceive(policy.init(), obs)[1] for obs in (as_p1, as_p2))
    assert (left - right)[left != right].tolist() == [1]


@pytest.mark.slow
def test_exploring_starts_are_on_the_stage_and_keep_their_charge(env):
    draw = functools.partial(fj.training.exploring_starts, env, games=4000, share=0.75)
    state = jax.jit(draw)(KEY, charged=jnp.float32([0.4, 0]))
    p1, p2 = jax.device_get(state.fighters)
    assert (p1.x == -2).mean() == pytest.approx(0.25, abs=0.03)
    assert -4.3 <= p1.x.min() < -4.2 and 4.2 < p2.x.max() <= 4.3001
    assert 1.3999 <= (p2.x - p1.x).min() < 1.5
    assert set(p2.guard.tolist()) == {0, 1, 2, 3} and not p2.charge.any()
    assert (p1.charge > 0).mean() == pytest.approx(0.75 * 0.4, abs=0.03)
    assert (p1.charge == 60).mean() == pytest.approx(0.75 * 0.4 / 3, abs=0.03)

    after, _ = jax.lax.scan(env.step, state, np.zeros((2, 4000, 2), np.int32))
    assert_array_equal(after.p1.charge, np.where(p1.charge, np.minimum(p1.charge + 8, 60), 0))
    assert (after.p1.move == fj.Move.STAND).all()


@pytest.mark.slow
def test_scripts_play_their_seat_and_waiting_costs_both_players():
    config = tiny(
        champion,
        num_envs=4,
        game=fj.GameConfig(max_t=10),
        exploring_starts=0.0,
        scripted_share=0.0,
        handover_prob=0.0,
        ambush_gaps=(0, 0),
        timeout_cost=4.0,
        gamma=0.5,
        gae_lambda=0.0,
    )

    def rollout(key):
        games = champion.new_games(config, key)._replace(
            script=jnp.int32([champion.MIRROR, 1, 1, 2]),
            script_is_p2=jnp.bool([True, True, False, True]),
        )
        return champion.collect(config, always(fj.Action.BACK), games, key)

    _, batch, own = jax.device_get(jax.jit(rollout)(KEY))
    earlier_choice = batch.obs[..., 98:104]
    assert (earlier_choice[2:10, :3].argmax(-1) == [[1, 1], [1, 0], [0, 1]]).all()
    assert (earlier_choice[2:10, 3, 1].argmax(-1) == fj.Action.FORWARD).any()  # the bot walks in
    assert (own[:10] == [[True, True], [True, False], [False, True], [True, False]]).all()
    assert own[10:].all() and not earlier_choice[10].any()  # new games, and a blank memory
    assert_allclose(batch.target, -(1 - 0.5) * 4 * config.reward_scale)


@pytest.mark.parametrize(("gap", "stay"), [(4.0, 0.9), (2.75, 0.9 * 0.75), (1.5, 0)])
def test_scripts_hand_over_by_chance_or_when_the_fighters_are_near(gap, stay):
    config = tiny(champion, handover_prob=0.1, ambush_gaps=(2.0, 3.0))
    state, _ = config.env.reset(num_envs=4000)
    state = state.replace(p2=state.p2.replace(x=gap - 2))
    games = champion.Games(state, (), np.ones(4000, int), True, (), np.linspace(2, 3, 4000))
    script = champion.hand_over(config, games, KEY).script
    assert float((script != champion.MIRROR).mean()) == pytest.approx(stay, abs=0.02)


@pytest.mark.slow
def test_the_explorer_sees_nothing_of_what_is_private_to_its_victim():
    config = tiny(explorer, rollout_length=2, exploring_starts=1.0, charged_starts=1.0)
    victim = fj.agents.load("noop")
    games = jax.jit(explorer.new_games, static_argnums=1)(victim, config, KEY)
    assert (games.state.p1.charge > 0).tolist() == [True, False] * 4
    assert (games.state.p2.charge > 0).tolist() == [False, True] * 4

    # In the even games, the victim gets a charge and other delayed actions, which show no move.
    state = games.state.replace(p2=games.state.p2.replace(charge=20)).holding(3, 3)
    collect = jax.jit(explorer.collect, static_argnums=1)
    plain, changed = (
        collect(victim, config, remembering().params, g, KEY)[1]
        for g in (games, games._replace(state=state))
    )
    chex.assert_trees_all_equal(*(jax.tree.map(lambda x: x[:, ::2], b) for b in (plain, changed)))
    assert (plain.obs[:, 1::2] != changed.obs[:, 1::2]).any()  # its own charge, it does see


@pytest.mark.slow
@pytest.mark.parametrize(("script", "least"), [("noop", 0.99), ("random", 0.95), ("bot", 0.8)])
def test_the_shipped_champion_meets_its_targets(env, script, least):
    match = play(env, fj.agents.load("champion"), fj.agents.load(script), KEY, 2000)
    assert summarize(match)["win_rate"] >= least


@pytest.mark.slow
def test_the_quick_champion_learns(footsies, env):
    footsies("train", "champion", "--preset=quick", "--eval-games=0")
    match = play(env, fj.agents.load("runs/champion"), fj.agents.load("random"), KEY, 1000)
    assert summarize(match)["win_rate"] > 0.8


@pytest.mark.slow
def test_the_explorer_from_the_command_line(footsies):
    flags = "--attacker=explorer", *TINY_FLAGS, "--games=6", "--eval-games=0", "--json"
    assert json.loads(footsies("exploit", "champion", *flags).out)["games"] == 6
    assert type(fj.agents.load("runs/explorer-champion")) is fj.agents.MemoryPolicy


@pytest.mark.slow
def test_the_explorer_beats_the_bot_from_the_usual_start(env):
    bot = fj.agents.load("bot")
    config = dataclasses.replace(explorer.PRESETS["quick"], total_timesteps=1_500_000)
    policy, _ = jax.jit(functools.partial(explorer.against(bot).train, config))(KEY)
    assert summarize(play(env, policy, bot, KEY, 200))["win_rate"] > 0.9
