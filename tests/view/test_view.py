"""Pictures, replays, the frame-by-frame game and imitation data."""

import itertools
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
from footsies_jax.replays.labels import step_actions
from footsies_jax.replays.replay import Player
from footsies_jax.view import Replay, record, render, to_dataset, to_html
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


def moves_of(replay):
    moves = replay.frames.state.p1.move
    return [move for move, _ in itertools.groupby(moves) if move > Move.BACKWARD]


NONE, BACK, FORWARD, ATTACK = range(4)
GESTURES = {  # as (action, frames), and the moves that come out
    "double tap": (
        [(FORWARD, 44), (NONE, 8), (ATTACK, 4), (NONE, 4), (ATTACK, 4)],
        [Move.N_ATTACK, Move.N_SPECIAL],
    ),
    "quick double tap": (
        [(FORWARD, 44), (NONE, 8), (ATTACK, 1), (NONE, 1), (ATTACK, 1)],
        [Move.N_ATTACK, Move.N_SPECIAL],
    ),
    "press, then move": ([(ATTACK, 1), (ATTACK + FORWARD, 9)], [Move.N_ATTACK]),
    "least charge": ([(ATTACK, 59), (NONE, 1), (BACK, 9)], [Move.N_ATTACK, Move.N_SPECIAL]),
    "too little charge": ([(ATTACK, 58)], [Move.N_ATTACK]),
    "quick dash": ([(FORWARD, 2), (NONE, 1), (FORWARD, 2)], [Move.DASH_FORWARD]),
    "slow dash": ([(BACK, 8), (NONE, 7), (BACK, 3)], [Move.DASH_BACKWARD]),
    "too slow for a dash": ([(BACK, 9), (NONE, 4), (BACK, 3)], []),
}


@pytest.mark.parametrize("gesture", GESTURES)
def test_a_persons_labels_make_the_same_moves_in_every_alignment(env, gesture):
    runs, moves = GESTURES[gesture]
    for wait in range(8, 12):
        held = np.repeat(*zip((NONE, wait), *runs, (NONE, 60), strict=True))
        idle = Player("idle", np.zeros(99, int))
        played = Replay(env.config.game, (Player("person", held, human=True), idle))
        labels = np.pad(to_dataset(played, humans_only=True)[1], (0, 2))
        cloned = Replay(env.config.game, (Player("clone", labels), idle))
        assert moves_of(played) == moves_of(cloned) == moves
        assert played.frames.state.p2.alive[-1] == cloned.frames.state.p2.alive[-1]


def test_mashing_stays_mashing_and_ends_on_time():
    labels = step_actions(np.array([ATTACK, NONE] * 40 + [NONE] * 40), frame_skip=4)
    assert labels[:20].tolist() == [ATTACK, NONE] * 10 and not labels[23:].any()


def test_a_dataset_from_a_file_a_folder_or_the_home_folder(env, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    Replay.from_actions(env, [[1, 2]]).save("~/replays[1]/a.json")
    Replay.from_actions(env, [[3, 4]]).save("~/replays[1]/more/b.json")
    assert to_dataset("~/replays[1]")[1].tolist() == [1, 2, 3, 4]
    assert to_dataset([tmp_path / "replays[1]/more", "~/replays[1]/a.json"])[1][0] == 3
    assert to_dataset(tmp_path / "replays[1]/a.json")[1].tolist() == [1, 2]
    (tmp_path / "empty").mkdir()
    with pytest.raises(ValueError, match="no replays"):
        to_dataset("~/empty")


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
    for action in persons:
        carry, reply = spy.act(carry, jax.random.key(0), obs[seat])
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
    chex.assert_trees_all_equal(
        jax.tree.map(lambda x: x[-1], played.replay().frames.state.fighters), state.fighters
    )


@pytest.mark.slow
def test_recording_a_policy_with_fewer_actions_and_one_without_logits():
    class Kicker(fj.agents.Policy):
        def act(self, carry, key, obs):
            return carry, np.int32(Action.ATTACK)

    env = fj.make(use_special_charge_action=True, max_t=3)
    plain, kicker = record(env, fj.agents.load("noop"), Kicker(), jax.random.key(0)).players
    assert_array_equal(plain.probabilities, np.eye(9)[[0, 0, 0]])
    assert kicker.probabilities is None and kicker.actions.tolist() == [Action.ATTACK] * 3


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
