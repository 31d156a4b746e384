"""The small game's rules, against the standard game's and against values worked out by hand."""

import json

import chex
import jax
import numpy as np
import pytest
from helpers import network_policy, play, situation
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import Action, Move
from footsies_jax.baselines import ppo
from footsies_jax.replays.replay import Player

SMALL = fj.make(small=True)
pytestmark = pytest.mark.xdist_group("small")


def test_it_sets_its_own_timing_and_refuses_another():
    assert (SMALL.config.frame_skip, SMALL.config.action_delay, SMALL.obs_size) == (6, 6, 85)
    assert fj.make().replace(small=True) == SMALL and SMALL.replace(small=False) == fj.make()
    assert ppo.Config(game=fj.GameConfig(small=True)).env == SMALL
    for wrong in dict(frame_skip=4), dict(action_delay=12), dict(use_special_charge_action=True):
        with pytest.raises(ValueError, match=f"The small game has {next(iter(wrong))}="):
            fj.make(small=True, **wrong)


def test_a_walk_ends_on_the_grid_and_at_the_wall():
    """Six frames forward are 0.22, and back 0.18. A fighter's centre stops 0.7 from the wall."""
    states = [
        state for state, _ in play(SMALL, situation(SMALL), [Action.FORWARD] * 5, Action.BACK)
    ]
    assert_allclose([state.p1.x for state in states], [-2, -1.8, -1.6, -1.4, -1.2], atol=1e-6)
    assert_allclose([state.p2.x for state in states[:2]], [2, 2.2], atol=1e-6)
    assert abs(states[-1].p2.x - 2.3) == pytest.approx(0.1, abs=1e-6)
    assert {(int(s.p1.move), int(s.p1.frame), int(s.p1.guard)) for s in states} == {
        (Move.STAND, 0, 1)
    }


def test_a_held_attack_is_pressed_anew_and_never_charges():
    near = situation(SMALL, p1=dict(x=0.0))
    history = play(SMALL, near, [Action.ATTACK] * 7)
    assert any(ts.reward[0] == 10 for _, ts in history)  # the second press follows up the kick
    assert not any(state.p1.charge for state, _ in history)


@pytest.mark.slow
def test_away_from_the_walls_a_step_is_the_standard_games_rounded():
    standard, rng = fj.make(frame_skip=6, action_delay=6), np.random.default_rng(0)
    state, _ = SMALL.reset(num_envs=256)
    for actions in rng.choice(6, (12, 256, 2), p=[0.1, 0.1, 0.5, 0.1, 0.1, 0.1]):
        (want, _), (state, ts) = standard.step(state, actions), SMALL.step(state, actions)
        for ours, theirs in zip(state.fighters, want.fighters, strict=True):
            is_inside = ~ts.done & (abs(want.p1.x) < 2.2) & (abs(want.p2.x) < 2.2)
            is_busy = is_inside & (ours.move != Move.STAND)
            assert_allclose(ours.x[is_inside], theirs.x[is_inside], atol=0.1001)
            for name in "move", "frame", "guard", "stun", "connected":
                assert_array_equal(getattr(ours, name)[is_busy], getattr(theirs, name)[is_busy])
    assert is_busy.any() and (state.p1.guard == 0).any()


@pytest.mark.slow
def test_exploring_starts_are_on_its_grid():
    state = fj.training.exploring_starts(SMALL, jax.random.key(0), 200, share=1.0, charged=1.0)
    for fighter in state.fighters:
        assert_allclose(fighter.x * 5, np.round(fighter.x * 5), atol=1e-5)
        assert abs(fighter.x).max() < 2.41 and fighter.guard.max() == 1 and not fighter.charge.any()


@pytest.mark.slow
def test_a_replay_is_the_game_that_was_played(tmp_path):
    actions = np.random.default_rng(1).integers(6, size=(60, 2))
    fj.view.Replay.from_actions(SMALL, actions).save(tmp_path / "round.json")
    replay = fj.view.Replay.load(tmp_path / "round.json")
    obs, chosen = fj.view.to_dataset(replay)
    _, want = jax.lax.scan(SMALL.step, SMALL.reset()[0], actions)
    steps = len(chosen) // 2
    assert replay.config.small and steps == want.done.argmax() + 1
    chex.assert_trees_all_equal(obs[1:steps], np.asarray(want.obs[: steps - 1, 0]))

    person = Player("person", np.zeros(60, int), human=True)
    with pytest.raises(ValueError, match="act on every frame"):
        fj.view.to_dataset(fj.view.Replay(replay.config, (person, person)))


@pytest.mark.slow
def test_policies_meet_in_their_own_game_or_get_a_note(footsies):
    fj.agents.save(network_policy(small=True), "mine")

    def evaluate(*args):
        printed = footsies("evaluate", *args, "--games=1", "--max-t=2", "--json")
        return json.loads(printed.out)["settings"], printed.err

    assert evaluate("mine", "bot", "--own-delays")[0]["small"]
    settings, notes = evaluate("mine", "bot", "--no-small")
    assert "small" not in settings and settings["frame_skip"] == 4
    assert notes.count("small") == 1 and "mine was trained with small=True" in notes
    with pytest.raises(SystemExit, match="--small or --no-small"):
        evaluate("mine", "ppo")
    for command in "evaluate mine bot", "train ppo --small", "search ppo --small":
        with pytest.raises(SystemExit, match="The small game has frame_skip=6, not 4"):
            footsies(*command.split(), "--frame-skip=4")
    with pytest.warns(fj.checks.Note, match="made for the small game"):
        mine = fj.agents.load("mine")
        fj.evaluation.play(fj.make(max_t=2), mine, fj.agents.load("bot"), jax.random.key(0), 1)
