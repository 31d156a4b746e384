import json
import shutil
import types

import numpy as np
import pytest
from helpers import TINY_FLAGS, network_policy
from PIL import Image

import footsies_jax as fj
from footsies_jax import cli
from footsies_jax.cli import reproduce
from footsies_jax.cli.bench import workers


def test_evaluate_counts_every_game(footsies):
    report = json.loads(footsies("evaluate", "random", "noop", "--games=101", "--json").out)
    assert [report[key] for key in ("wins", "losses", "draws", "timeouts")] == [101, 0, 0, 0]
    assert report["intervals"]["wins"] == pytest.approx([101 / (101 + 3.8415), 1], abs=1e-4)


def test_evaluate_shows_the_wins_from_each_seat(footsies):
    table = footsies("evaluate", "random", "noop", "--games=101").out
    assert "wins 51 as P1 and 50 as P2" in table


@pytest.mark.slow
def test_the_matrix_and_names_that_look_like_markup(footsies, tmp_path):
    fj.agents.save(network_policy(), tmp_path / "[red]x")
    command = ["evaluate", "random", "noop", "[red]x", "--games=8"]
    matrix = np.array(json.loads(footsies(*command, "--json").out)["mean_return"], float)
    assert (matrix[0, 1], matrix[1, 0]) == (10, -10)
    assert "3 [red]x" in footsies(*command).out


def test_a_name_that_hides_a_run_is_noted(footsies, tmp_path):
    fj.agents.save(network_policy(), tmp_path / "random/policy.safetensors")
    notes = footsies("evaluate", "random", "noop", "--games=101").err
    assert notes.count("For yours, write ./random") == 1 and "./noop" not in notes


def test_train_describes_each_algorithm(footsies):
    assert "pfsp         Prioritised fictitious self-play" in footsies("train", "--help").out


@pytest.mark.slow
def test_policies_trained_with_other_settings(footsies, tmp_path):
    for name, settings in {
        "plain": {},
        "slow": {"action_delay": 12},
        "charge": {"use_special_charge_action": True},
    }.items():
        fj.agents.save(network_policy(**settings), tmp_path / name)
    with pytest.raises(SystemExit, match=r"plain with 8, slow with 12.*--action-delay"):
        footsies("evaluate", "plain", "slow")
    printed = footsies("evaluate", "slow", "charge", "--action-delay=12", "--games=2", "--json")
    assert "charge was trained with action_delay=8 and plays here with 12" in printed.err
    assert json.loads(printed.out)["settings"]["use_special_charge_action"]


@pytest.mark.slow
def test_evaluate_saves_replays_that_replay_draws(footsies, tmp_path):
    command = ["evaluate", "bot", "random", "--games=2", "--save-replays=r"]
    footsies(*command)
    replay = fj.view.Replay.load(tmp_path / "r/game-1.json")
    assert [player.name for player in replay.players] == ["random", "bot"]
    np.testing.assert_allclose(replay.players[0].probabilities, 1 / 6, atol=1e-3)
    assert not (replay.frames.state.p1.alive[-1] and replay.frames.state.p2.alive[-1])
    with pytest.raises(SystemExit, match="already exists"):
        footsies(*command)

    footsies("replay", "r/game-1.json")
    assert "<canvas" in (tmp_path / "r/game-1.html").read_text()
    footsies("replay", "r/game-1.json", "--out=a.gif", "--height=120", "--start=10", "--stop=22")
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.size, gif.n_frames, gif.info["duration"]) == ((360, 120), 12, 20)


@pytest.mark.slow
def test_exploit_takes_the_victims_settings_and_notices_a_swapped_victim(footsies, tmp_path):
    fj.agents.save(network_policy(action_delay=4), tmp_path / "victim")
    command = [
        "exploit",
        "victim",
        *TINY_FLAGS,
        "--games=6",
        "--eval-games=6",
        "--json",
        "--resume",
    ]
    report = json.loads(footsies(*command).out)
    assert sum(report[key] for key in ("wins", "losses", "draws", "timeouts")) == 6
    assert fj.agents.load(tmp_path / "runs/best-response-victim").config.action_delay == 4
    fj.agents.save(network_policy(seed=1, action_delay=4), tmp_path / "victim")
    with pytest.raises(SystemExit, match="victim was"):
        footsies(*command)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("trian", "did you mean 'train'"),
        ("train pop", "did you mean 'ppo'"),
        ("train PPO", "did you mean 'ppo'"),
        ("train ppo --coordinator here --num-processes 2 --process-id 0", "must be HOST:PORT"),
        ("train --preset quick", "Name the algorithm"),
        ("train ppo --preset quik", "did you mean 'quick'"),
        ("train ppo --action-delay 6", "multiple of frame_skip"),
        ("train ppo --num-envs 0", "num_envs must be from 1"),
        ("train ppo --total-timesteps 1.5", "not a whole number"),
        ("train ppo --seed -1", "seed must be from 0"),
        ("train ppo --process-id 1", "Give all of"),
        ("train emagnet --magnet-rate 2", "magnet_rate must be"),
        ("evaluate random", "number of policies must be from 2"),
        ("evaluate randon noop", "Did you mean 'random'"),
        ("evaluate random noop --games 1e12", "games must be from 1"),
        ("exploit nowhere", "neither a policy file nor a known name"),
        ("exploit bot --attacker search", "invalid choice"),
        ("exploit bot --attacker explorer --charged-starts 2", "charged_starts must be"),
        ("train champion --ambush-gaps 3 2", "first of ambush_gaps must be"),
        ("replay nothing.json", "no replay file"),
        ("reproduce --seeds 0", "seeds must be from 1"),
        ("reproduce --report-only", "no plan file"),
        ("bench --games 0", "games must be from 1"),
        ("play bot --port 99999", "port must be from 0"),
    ],
)
def test_bad_commands_name_the_cause_and_write_nothing(
    footsies, capsys, tmp_path, command, message
):
    with pytest.raises(SystemExit) as stopped:
        footsies(*command.split())
    assert stopped.value.code
    assert message in f"{stopped.value.code} {capsys.readouterr().err}"
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_tiny_reproduction(footsies, tmp_path, monkeypatch):
    """One run and its best response are real processes. The rest would only repeat that."""
    start, out = reproduce._start, tmp_path / "out"

    def start_cheaply(plan, run, *where):
        if run.name in ("ppo-0", "ppo-0-response-0"):
            started.append(start(plan, run, *where))
            return started[-1]
        print("started", run.name)
        if run.victim:  # the same command, against the same network
            started[-1].wait()
            shutil.copytree(out / "runs/ppo-0-response-0", run.folder(out))
        else:
            started[0].wait()  # so that its response is the first to be ready
            cli.main(plan.command(run, out))
        return types.SimpleNamespace(poll=lambda: 0, returncode=0)

    started = []
    monkeypatch.setattr(reproduce, "_start", start_cheaply)
    command = ["reproduce", "--preset=quick", "--total-timesteps=16384", "--out=out"]
    command += ["--seeds=1", "--best-responses=1", "--games=4", "--final-games=4", "--eval-games=4"]
    output = footsies(*command).out
    assert output.index("Estimated time") < output.index("started")
    assert output.count("finished") == 4 + 3 + 4
    report = (out / "report.md").read_text()
    assert "seeds of each algorithm: 1 instead of 5" in report and "Not run" not in report
    assert len(list((out / "figures").glob("*.png"))) == 7

    assert "started" not in footsies(*command).out
    assert (out / "report.md").read_text() == report
    with pytest.raises(SystemExit, match="total_timesteps was 16384"):
        footsies(*command, "--total-timesteps=9000")


@pytest.mark.slow
def test_bench_reports_each_size(footsies, tmp_path, monkeypatch):
    measure = workers.measure

    def measure_once(*args, **arguments):
        return measure(*args, **arguments | {"repeats": 1})

    monkeypatch.setattr(workers, "measure", measure_once)
    printed = footsies("bench", "--games=48", "--json", "--plot=p.png")
    assert printed.err.index("step / copy, 4,096") < printed.err.index("measuring wrappers")
    report = json.loads(printed.out)
    assert [row["games"] for row in report["batches"]] == [48, 4096]
    row, figures = report["batches"][1], report["figures"]
    assert figures["step / copy, 4,096 games"] == row["step_seconds"] / row["copy_seconds"]
    assert figures["five wrappers against random / step"] > 0
    assert figures["µs for the PettingZoo adapter's step, 48 games"] > 0
    assert Image.open(tmp_path / "p.png").format == "PNG"
