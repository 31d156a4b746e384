"""Pictures, replays, the frame-by-frame game and imitation data."""

import json

import chex
import jax
import numpy as np
import pytest
from helpers import recording, situation, unpadded
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax import Action, Move
from footsies_jax.evaluation.reactions import frame_data
from footsies_jax.view import Replay, render, to_dataset, to_html
from footsies_jax.view.bout import Bout
from footsies_jax.view.replay import Player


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


@pytest.fixture(scope="module")
def first_episode():
    _, arrays = recording()
    steps = arrays["terminated"][:, 0].argmax() + 1
    obs = np.concatenate([arrays["reset_obs"][None], arrays["obs"][: steps - 1, 0]])
    return arrays["actions"][:, 0], unpadded(obs)


def test_a_saved_replay_gives_the_originals_observations(env, first_episode, tmp_path):
    actions, obs = first_episode
    Replay.from_actions(env, actions).save(tmp_path / "a.json")
    seen, chosen = to_dataset([tmp_path / "a.json"])
    assert_array_equal(seen, np.concatenate(obs.swapaxes(0, 1)))
    assert_array_equal(chosen, actions[: len(obs)].T.ravel())


def test_a_persons_labels_are_what_an_agent_must_choose(env, first_episode):
    actions, obs = first_episode
    held = np.repeat(np.pad(actions[:, 0], (2, 0)), 4)
    replay = Replay(
        env.config.game, (Player("person", held, human=True), Player("agent", actions[:, 1]))
    )
    seen, chosen = to_dataset([replay], humans_only=True)
    assert_array_equal(seen, obs[:-2, 0])
    assert_array_equal(chosen, actions[: len(obs) - 2, 0])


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
    for action in persons:
        carry, reply = spy.act(carry, jax.random.key(0), obs[seat])
        state, ts = env.step(state, [reply, action][order])
        obs = ts.obs
        chosen.append(int(reply))
        if ts.done:
            break

    bout = Bout(env.config, (spy, None)[order], ("a", "b"), seed=0)
    for held in np.repeat(np.pad(persons, (2, 0)), 4):  # the person makes up the delay
        if bout.frame([held, held])["over"]:
            break
    assert len(set(chosen)) == 6
    assert bout.last_round.players[seat].actions.tolist() == chosen
    chex.assert_trees_all_equal(
        jax.tree.map(lambda x: x[-1], bout.last_round.frames.state.fighters), state.fighters
    )


def test_a_person_acts_on_the_very_frame(env):
    held = np.array([0, 0, 0, 0, 0, Action.ATTACK, 0])
    replay = Replay(env.config.game, (Player("a", held, human=True), Player("b", np.array([0, 0]))))
    assert replay.frames.state.p1.move.tolist() == [Move.STAND] * 6 + [Move.N_ATTACK] * 2


def test_a_name_stays_text_in_the_page_and_the_notebook(env):
    replay = Replay.from_actions(env, [[0, 0]], names=('</script><b x="', "{{ style.css }}"))
    page = to_html(replay)
    assert page.count("</script>") == 2 and "{{ style.css }}" in page
    assert replay._repr_html_().count("<") == 2


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(version=2), "Upgrade footsies-jax"),
        (lambda d: d.update(version="1"), "version must be a number"),
        (lambda d: d.update(format="x"), "not a footsies-jax replay"),
        (lambda d: d.pop("players"), "lacks 'players'"),
        (lambda d: d["players"].pop(), "number of players"),
        (lambda d: d["players"][0].update(actions="07"), "integers from 0 to 5"),
        (lambda d: d["players"][0].update(actions="0" * 10**6), "number of frames"),
        (lambda d: d["players"][0].update(permille=["nan"] * 2), "probabilities"),
        (lambda d: d["settings"].update(frame_skip=0), "frame_skip must be"),
    ],
)
def test_bad_replays(env, tmp_path, edit, message):
    path = tmp_path / "a.json"
    Replay.from_actions(env, [[0, 0], [1, 1]]).save(path)
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        Replay.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_replay_saved_again_by_a_windows_editor(env, tmp_path, encoding):
    path = tmp_path / "a.json"
    Replay.from_actions(env, [[2, 1]], names=("Zoë", "b")).save(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert Replay.load(path).players[0].name == "Zoë"
