"""Pictures, a replay's page, and the game as the server runs it."""

import chex
import jax
import numpy as np
import pytest
from helpers import situation
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax import Move
from footsies_jax.evaluation.reactions import frame_data
from footsies_jax.step import as_a_step_ends
from footsies_jax.view import Replay, render, to_html
from footsies_jax.view.playing.hosted import HostedRound
from footsies_jax.view.playing.opponents import Opponent


def pictures(env, **p1):
    state, _ = env.reset(num_envs=len(next(iter(p1.values()))))
    p1 = state.p1.replace(**{name: np.array(values) for name, values in p1.items()})
    return np.asarray(render(state.replace(p1=p1), height=60))


def test_every_move_and_phase_looks_different(env):
    poses = [(move, 0) for move in Move]
    for move, (startup, active, recovery) in frame_data().items():
        poses += [(move, startup), (move, startup + active + recovery // 2)]
    moves, frames = zip(*poses, strict=True)
    images = pictures(env, move=moves, frame=frames).astype(int)
    assert images.shape == (len(poses), 60, 180, 3)
    differing_pixels = (abs(images[:, None] - images).max(-1) > 30).sum((-1, -2))
    assert differing_pixels[np.triu_indices(len(poses), 1)].min() > 20


def test_a_picture_shows_position_and_guard_but_not_the_charge(env):
    plain, moved, worn, charged = pictures(
        env, x=[-2, -4, -2, -2], guard=[3, 3, 1, 3], charge=[0, 0, 0, 60]
    )
    is_suit = (moved == (46, 132, 226)).all(-1)
    assert np.nonzero(is_suit)[1].mean() == pytest.approx((5.4 - 4) / 10.8 * 180, abs=3)
    assert (plain != worn).any()
    assert_array_equal(plain, charged)


def test_the_strike_box_is_drawn_where_it_is(env):
    image = np.asarray(
        render(situation(env, {"move": Move.N_ATTACK, "frame": 4}), height=180, boxes=True)
    )
    columns = np.nonzero((image == (255, 30, 30)).all(-1))[1]
    assert (np.array([columns.min(), columns.max()]) / 50 - 5.4).tolist() == pytest.approx(
        [-2, -0.2], abs=0.04
    )


def test_drawing_promotes_no_ranks(env):
    state, _ = env.reset(num_envs=2)
    with jax.numpy_rank_promotion("raise"):
        shape = jax.eval_shape(lambda state: render(state, height=8, boxes=True), state).shape
    assert shape == (2, 8, 24, 3)


class Spy(fj.agents.Policy):
    """Chooses by a hash of all that it has seen, so any difference in what or when shows."""

    def init(self):
        return np.uint32(0)

    def logits(self, carry, obs):
        bits = jax.lax.bitcast_convert_type(obs, np.uint32)
        carry = carry * 31 + (bits * np.arange(1, 171, 2, dtype=np.uint32)).sum()
        return carry, jax.numpy.where(np.arange(6) == (carry >> 7) % 6, 0, -np.inf)


@pytest.mark.parametrize("seat", [0, 1])
def test_in_play_the_agent_sees_decides_and_is_delayed_as_in_training(seat):
    env, spy = fj.make(auto_reset=False, max_t=150), Spy()
    persons = np.random.default_rng(seat).integers(6, size=150)
    order = slice(None, None, -1 if seat else 1)

    (state, obs), carry, chosen = env.reset(), spy.init(), []
    act = jax.jit(spy.act)
    for action in persons:
        carry, reply = act(carry, jax.random.key(0), obs[seat])
        state, ts = env.step(state, [reply, action][order])
        obs = ts.obs
        chosen.append(int(reply))
        if ts.done:
            break

    played = HostedRound(Opponent("spy", env.config.game, spy), 1 - seat, seed=0)
    for held in np.repeat(np.pad(persons, (2, 0)), 4):  # the person makes up the delay
        played.frame([held, held])
        if played.view["over"]:
            break
    assert len(set(chosen)) == 6
    assert played.replay().players[seat].actions.tolist() == chosen
    last = jax.tree.map(lambda x: x[-1], played.replay().frames.state)
    chex.assert_trees_all_equal(as_a_step_ends(env.config, last).fighters, state.fighters)


def test_a_name_stays_text_in_the_page_and_the_notebook(env):
    replay = Replay.from_actions(env, [[0, 0]], names=('</script><b x="', "{{ style.css }}"))
    page = to_html(replay)
    assert page.count("</script>") == 2 and "{{ style.css }}" in page
    assert replay._repr_html_().count("<") == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("actions", "result"),
    [((0, 5), "b (right) wins"), ((5, 5), "Double knockout"), ((0, 0), "Time is up")],
)
def test_a_page_says_how_the_round_ended(actions, result):
    charge_and_release = np.repeat([actions, (0, 0)], 18, axis=0)
    replay = Replay.from_actions(fj.make(max_t=35), charge_and_release, names="ab")
    assert result in fj.view.to_html(replay)
    assert result not in fj.view.to_html(replay, stop=len(replay.frames.frame) - 1)
