"""Observations and actions out of replays."""

import itertools

import numpy as np
import pytest
from helpers import recording, unpadded
from numpy.testing import assert_array_equal

from footsies_jax import Move
from footsies_jax.replays.labels import step_actions
from footsies_jax.replays.replay import Player
from footsies_jax.view import Replay, to_dataset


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
