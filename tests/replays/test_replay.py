"""A replay's frames and its files."""

import json

import numpy as np
import pytest

from footsies_jax import Action, Move
from footsies_jax.replays.replay import Player
from footsies_jax.view import Replay


def test_a_person_acts_on_the_very_frame(env):
    held = np.array([0, 0, 0, 0, 0, Action.ATTACK, 0])
    replay = Replay(env.config.game, (Player("a", held, human=True), Player("b", np.array([0, 0]))))
    assert replay.frames.state.p1.move.tolist() == [Move.STAND] * 6 + [Move.N_ATTACK] * 2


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
