"""The rules, one at a time, against the paper's figures and values worked out by hand."""

import jax
import numpy as np
import pytest
from helpers import play, situation
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax import Action, Move
from footsies_jax.evaluation.reactions import frame_data

FRAMES = fj.make(frame_skip=1, action_delay=0, auto_reset=False)
STEPS = fj.make(action_delay=0, auto_reset=False)
CLOSE = {"p1": {"x": -0.8}, "p2": {"x": 0.8}}


@pytest.mark.parametrize(
    ("move", "charge", "action", "paper"),
    [
        (Move.N_ATTACK, 0, Action.ATTACK, (4, 2, 16)),
        (Move.B_ATTACK, 0, Action.FORWARD_ATTACK, (3, 3, 15)),
        (Move.N_SPECIAL, 60, Action.NONE, (11, 4, 29)),
        (Move.B_SPECIAL, 60, Action.FORWARD, (2, 6, 47)),
    ],
)
def test_frame_data(move, charge, action, paper):
    """Whiff the attack, and at each frame fork a game with the opponent placed within reach."""
    state, strikes = situation(FRAMES, {"x": -4.0, "charge": charge}, {"x": 4.0}), []
    while True:
        forked, _ = FRAMES.step(state.replace(p2=state.p2.replace(x=state.p1.x + 1.6)), [action, 0])
        state, _ = FRAMES.step(state, [action, 0])
        if state.p1.move != move:
            break
        strikes.append(bool(forked.p1.connected))
        action = Action.NONE
    startup, active = strikes.index(True), sum(strikes)
    assert (startup, active, len(strikes) - startup - active) == paper
    assert frame_data()[move] == paper


def test_the_fourth_block_breaks_the_guard():
    state = situation(STEPS, p2={"x": 4.3})
    for guard_after, breaks in [(2, False), (1, False), (0, False), (0, True)]:
        state = state.replace(p1=state.p1.replace(x=2.5))
        history = play(STEPS, state, [Action.ATTACK] + [Action.NONE] * 11, Action.BACK)
        moves = {int(state.p2.move) for state, _ in history}
        state = history[-1][0]
        assert Move.GUARD_CROUCH in moves
        assert (state.p2.guard, Move.GUARD_BREAK in moves) == (guard_after, breaks)


@pytest.mark.parametrize(
    ("held", "release", "move"),
    [
        (15, Action.NONE, Move.N_SPECIAL),
        (15, Action.BACK, Move.B_SPECIAL),
        (14, Action.NONE, Move.STAND),
    ],
)
def test_fifteen_held_steps_give_a_special(held, release, move):
    state, _ = play(STEPS, situation(STEPS), [Action.ATTACK] * held + [release])[-1]
    assert state.p1.move == move


def test_a_charge_that_was_set_is_kept_through_the_delay_by_holding(env):
    charged = situation(env, {"charge": 60})
    released, _ = env.step(charged, [Action.BACK, 0])
    assert released.p1.move == Move.N_SPECIAL
    history = play(env, charged.holding(p1=Action.ATTACK), [Action.BACK] * 3)
    assert [state.p1.move for state, _ in history] == [Move.STAND, Move.STAND, Move.B_SPECIAL]


def test_a_cancelled_hit_knocks_out_and_a_cancelled_whiff_does_nothing():
    presses = [Action.ATTACK, Action.NONE, Action.ATTACK] + [Action.NONE] * 40
    hit = play(FRAMES, situation(FRAMES, **CLOSE), presses)
    assert sum(ts.reward for _, ts in hit).tolist() == [10, -10]
    assert all(
        state.p1.move != Move.N_SPECIAL for state, _ in play(FRAMES, situation(FRAMES), presses)
    )


def test_a_double_knockout_pays_nobody():
    state = situation(STEPS, *({**side, "charge": 60} for side in CLOSE.values()))
    state, ts = play(STEPS, state, [Action.NONE] * 3)[-1]
    assert (state.p1.alive, state.p2.alive, ts.terminated) == (False, False, True)
    assert ts.reward.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((0.0, 1.0), (-0.2, 1.2)),
        ((1.0, 0.0), (1.2, -0.2)),
        ((1.0, 1.0), (1, 1)),
        ((-4.9, 4.9), (-4.3, 4.3)),
    ],
)
def test_pushing(before, after):
    state, _ = FRAMES.step(situation(FRAMES, {"x": before[0]}, {"x": before[1]}), [0, 0])
    assert (float(state.p1.x), float(state.p2.x)) == pytest.approx(after, abs=1e-6)


def test_a_charge_action_holds_the_button_until_it_is_chosen_again():
    env = STEPS.replace(use_special_charge_action=True)
    actions = [Action.SPECIAL_CHARGE] + [Action.NONE] * 14 + [Action.BACK_SPECIAL_CHARGE]
    (held, _), (released, _) = play(env, situation(env), actions)[-2:]
    assert (held.p1.charge, held.seats[0].charging) == (60, True)
    assert (released.p1.move, released.seats[0].charging) == (Move.B_SPECIAL, False)


@pytest.mark.parametrize("delay", [8, 9, 21])
def test_a_long_delay_only_shifts_the_actions(delay):
    actions = np.random.default_rng(delay).integers(6, size=(120, 2))

    def positions(env, actions):
        return jax.lax.scan(env.step, env.reset()[0], actions)[1].obs[:, 0, :30]

    shifted = np.concatenate([np.zeros((delay, 2), int), actions[:-delay]])
    assert_array_equal(
        positions(STEPS.replace(action_delay=4 * delay), actions), positions(STEPS, shifted)
    )


def test_two_guard_points_in_one_step_are_paid_once():
    """A kick and its follow-up both land, so the budget of 1 is down by one payment of 0.25."""
    env = STEPS.replace(
        frame_skip=40, win_reward_scaling_coeff=1, guard_break_reward=0.25, use_reward_budget=True
    )
    state = situation(env, {"x": -0.8, "move": Move.N_ATTACK, "cancel_queued": True}, {"x": 0.8})
    state, ts = env.step(state, [0, 0])
    assert (state.p2.guard, state.p2.alive) == (1, False)
    assert ts.reward.tolist() == [0.25 + 0.75, -1]
