"""`footsies train imitation`, on scripted rounds."""

import dataclasses
import json

import chex
import jax
import numpy as np
import pytest
from helpers import ROOT

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.checks import Note
from footsies_jax.replays.demonstrations import read_rounds
from footsies_jax.replays.documents import MAX_BYTES
from footsies_jax.replays.replay import Player
from footsies_jax.view import Replay

GAME = fj.GameConfig()


def persons_round(frames, action=Action.BACK, game=GAME, **details):
    players = Player("Player 1", np.full(frames, action), True), Player("bot", np.zeros(99, int))
    return Replay(game, players, details)


def test_what_cannot_be_used_is_named_and_skipped(tmp_path):
    for name in "ab":
        persons_round(40).save(tmp_path / f"{name}.json")
    persons_round(3).save(tmp_path / "over before a decision.json")
    persons_round(40, game=fj.GameConfig(action_delay=12)).save(tmp_path / "slower.json")
    (tmp_path / "cut.json").write_text((tmp_path / "a.json").read_text()[:99])
    (tmp_path / "other.json").write_text("[1]")
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.warns(Note) as notes:
        rounds = read_rounds([tmp_path, tmp_path / "a.json", tmp_path / "missing.json"], None)
    assert (len(rounds), rounds.decisions, rounds.game) == (2, 2 * (10 - 2), GAME)
    for name, note in zip(["cut", "huge", "other", "missing", "slower"], notes, strict=True):
        assert f"{name}.json" in str(note.message)


def test_a_round_in_two_downloads_counts_once_and_is_on_one_side_of_the_split(tmp_path):
    for n in range(10):
        persons_round(12, id=n).save(tmp_path / f"early-{n}.json")
        persons_round(40, id=n).save(tmp_path / f"late-{n}.json")
    parts = read_rounds([tmp_path], None).split(0.2)
    learned, held_out = ([replay.details["id"] for replay, _ in part.seats] for part in parts)
    assert len(held_out) == 2 and sorted(learned + held_out) == [*range(10)]
    assert parts[1].decisions == 2 * 8


def test_whose_seats_are_imitated(env, tmp_path):
    def seats(player=None):
        return [seats for _, seats in read_rounds([tmp_path], player).seats]

    Replay.from_actions(env, [[0, 0]], ("bot", "random")).save(tmp_path / "a.json")
    with pytest.warns(Note, match="--player"):
        assert seats() == [[0, 1]]
    persons_round(40).save(tmp_path / "b.json")
    assert (seats(), seats("bot")) == ([[0]], [[0], [1]])
    with pytest.raises(ValueError, match="bot"):
        seats("bott")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name the replays"),
        (["missing"], "no usable replay"),
        (["a.json", "--action-delay", 0], "the replays' own"),
        (["a.json", "--held-out", 2], "held_out"),
        (["a.json", "--batch-size", 0], "batch_size"),
    ],
)
def test_refusals_come_before_any_work(footsies, capsys, tmp_path, arguments, message):
    persons_round(40).save(tmp_path / "a.json")
    with pytest.raises(SystemExit) as stop:
        footsies("train", "imitation", *arguments)
    assert message in f"{stop.value} {capsys.readouterr().err}"
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_held_out_rounds_are_not_learned_and_a_run_keeps_to_its_replays(footsies, tmp_path):
    """Of two rounds that share no action, the clone can know only one."""
    game = dataclasses.replace(GAME, action_delay=12)
    for action in (Action.BACK, Action.FORWARD):
        persons_round(200, action, game).save(tmp_path / f"rounds/{action}.json")
    command = "train", "imitation", "rounds", "--eval-games", 0, "--json", "--resume"
    result = json.loads(footsies(*command).out)
    assert (result["held_out_decisions"], result["accuracy"]) == (50 - 3, 0)
    assert fj.training.read_metrics("runs/imitation")[-1]["accuracy"] == 1
    assert fj.agents.load(result["policy"]).config == game
    assert json.loads(footsies(*command).out) == result
    with pytest.raises(SystemExit, match="replays"):
        footsies(*command, "--player", "bot")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["ppo", "champion"])
def test_starting_from_a_policy_with_or_without_a_memory(footsies, tmp_path, source):
    persons_round(40).save(tmp_path / "a.json")
    flags = "--init-from", source, "--learning-rate", 0, "--eval-games", 0
    assert "No round was held out" in footsies("train", "imitation", "a.json", *flags).out
    clone, original = fj.agents.load("runs/imitation"), fj.agents.load(source)
    assert type(clone) is type(original)
    chex.assert_trees_all_equal(clone.params, original.params)


@pytest.mark.slow
def test_a_clone_of_bot_plays_like_bot(footsies, env):
    footsies("evaluate", "bot", "random", "--games", 400, "--save-replays", "a", "--replays", 400)
    command = "train", "imitation", "a", "--player", "bot", "--eval-games", 0, "--json"
    result = json.loads(footsies(*command).out)
    assert result["accuracy"] > 0.8 > result["last_action_accuracy"] + 0.1

    def style(name):
        players = fj.agents.load(name), fj.agents.load("random")
        summary = fj.evaluation.summarize(
            fj.evaluation.play(env, *players, jax.random.key(1), 2000)
        )
        return summary["win_rate"], summary["episode_length"], summary["move_uses"]

    (wins, length, uses), clone = style("bot"), style(result["policy"])
    assert clone[0] == pytest.approx(wins, abs=0.05)
    assert clone[1] == pytest.approx(length, rel=0.1)
    assert clone[2] == pytest.approx(uses, rel=0.15, abs=0.05)


def test_stored_rounds_of_the_release_and_of_the_page_are_read():
    stored = ROOT / "tests/stored/v1"
    rounds = read_rounds([stored / "rounds.json"], None)
    results = [
        (replay.details["result"], replay.frames.state.p1.alive[-1]) for replay, _ in rounds.seats
    ]
    assert results == [("abandoned", True), ("knockout", False)]
    name = Replay.load(stored / "replay.json").players[0].name
    assert len(read_rounds([stored / "replay.json"], name)) == 1
