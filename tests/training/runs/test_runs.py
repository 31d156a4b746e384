"""On a CPU, runs end the same however they were interrupted. Failures keep the last good state."""

import dataclasses
import errno
import json
import os
import shutil
import signal

import jax.numpy as jnp
import pytest
from helpers import TINY_FLAGS, tiny

from footsies_jax import training
from footsies_jax._internal import files, outputs
from footsies_jax.baselines import ppo
from footsies_jax.training.runs import checkpoints, program

TRAIN = [
    "train",
    "ppo",
    *TINY_FLAGS,
    "--checkpoint-every=512",
    "--eval-every=256",
    "--eval-games=4",
]
pytestmark = pytest.mark.xdist_group("runs")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    training.run(
        ppo.ALGORITHM,
        tiny(ppo),
        training.RunOptions(out=out, checkpoint_every=512, eval_every=256, eval_games=4),
    )
    return out


@pytest.fixture
def unfinished(unbroken, tmp_path):
    """As if killed just before the end: checkpoints at 1024 and 1536, and every row written."""
    run = shutil.copytree(unbroken, tmp_path / "runs/ppo")
    (run / "policy.safetensors").unlink()
    return run


def assert_same_run(a, b):
    for name in ("policy.safetensors", "metrics.jsonl"):
        assert (a / name).read_bytes() == (b / name).read_bytes()


def test_what_a_run_writes(unbroken):
    rows = training.read_metrics(unbroken)
    assert [row["timesteps"] for row in rows] == [256, 512, 768, 1024, 1280, 1536]
    assert {"loss", "noop/tie_rate", "random/episode_length", "random/uses/B_SPECIAL"} <= set(
        rows[0]
    )
    assert rows[0]["entropy"] == pytest.approx(1.79, abs=0.01)  # a mean, not a sum, near log 6
    assert json.loads((unbroken / "config.json").read_text())["settings"]["game"]["max_t"] == 40
    assert sorted(path.name for path in (unbroken / "checkpoints").iterdir()) == ["1024", "1536"]


@pytest.mark.cpu
def test_sigterm_between_rows_then_resume(footsies, unbroken, tmp_path, monkeypatch):
    advance = program.Program.advance

    def interrupted(self, progress, start, stop):
        if stop == 3:
            os.kill(os.getpid(), signal.SIGTERM)
        return advance(self, progress, start, stop)

    monkeypatch.setattr(program.Program, "advance", interrupted)
    with pytest.raises(SystemExit, match="143"):
        footsies(*TRAIN, "--checkpoint-every=384", "--resume")
    footsies(*TRAIN, "--resume")
    assert_same_run(tmp_path / "runs/ppo", unbroken)


@pytest.mark.slow
@pytest.mark.cpu
def test_emagnet_resumes_with_its_magnet(footsies, tmp_path):
    train = ["train", "emagnet", *TINY_FLAGS, "--checkpoint-every=512", "--eval-games=0"]
    footsies(*train, "--out=whole")
    last = shutil.ignore_patterns("policy.safetensors", "1536")
    shutil.copytree(tmp_path / "whole", tmp_path / "broken", ignore=last)
    footsies(*train, "--out=broken", "--resume")
    assert_same_run(tmp_path / "broken", tmp_path / "whole")


def flip_a_byte(checkpoint):
    path = checkpoint / "arrays.safetensors"
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)


@pytest.mark.cpu
def test_a_damaged_checkpoint_falls_back_to_the_one_before(footsies, unbroken, unfinished):
    pytest.importorskip("tensorboardX")
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    flip_a_byte(unfinished / "checkpoints/1536")
    assert "1536 is damaged" in footsies(*TRAIN, "--resume", "--tensorboard").err
    assert_same_run(unfinished, unbroken)
    events = EventAccumulator(str(unfinished / "tensorboard")).Reload().Scalars("loss")
    assert [event.step for event in events] == [256, 512, 768, 1024, 1280, 1536]
    assert events[-1].value == pytest.approx(training.read_metrics(unbroken)[-1]["loss"])


def test_with_every_checkpoint_damaged_nothing_is_touched(footsies, unbroken, unfinished):
    for checkpoint in (unfinished / "checkpoints").iterdir():
        (checkpoint / "manifest.json").write_text("{")
    with pytest.raises(SystemExit, match=r"Every checkpoint .* is damaged"):
        footsies(*TRAIN, "--resume")
    assert training.read_metrics(unfinished) == training.read_metrics(unbroken)


@pytest.mark.cpu
def test_with_no_checkpoint_it_starts_over(footsies, unbroken, unfinished):
    shutil.rmtree(unfinished / "checkpoints")
    footsies(*TRAIN, "--resume")
    assert_same_run(unfinished, unbroken)


def test_refusals(footsies, unfinished):
    with pytest.raises(SystemExit, match=r"already holds a run\. Add --resume"):
        footsies(*TRAIN)
    with pytest.raises(SystemExit, match="action_delay was 8 and is now 4"):
        footsies(*TRAIN, "--resume", "--action-delay=4")
    with outputs.locked(unfinished), pytest.raises(SystemExit, match="Another process is using"):
        footsies(*TRAIN, "--resume")


def test_a_full_disk_keeps_what_was_there(tmp_path, monkeypatch):
    checkpoints.save(tmp_path, 1, {"w": jnp.ones(3)})
    files.write_atomically(tmp_path / "log", "old")

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match=r"No space left.*Earlier ones are intact"):
        checkpoints.save(tmp_path, 2, {"w": jnp.zeros(3)})
    with pytest.raises(OSError, match="No space left"):
        files.write_atomically(tmp_path / "log", "new")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["1", "log"]
    assert (tmp_path / "log").read_text() == "old"
    assert checkpoints.restore(tmp_path, {"w": jnp.zeros(3)})["w"].tolist() == [1, 1, 1]


def test_a_nan_keeps_the_last_good_state(tmp_path):
    def update(config, state, index):
        return state, {"loss": jnp.where(index == 5, jnp.nan, 1.0)}

    options = training.RunOptions(out=tmp_path, eval_every=256, eval_games=0)
    with pytest.raises(ValueError, match="NaN or infinite after 512 timesteps"):
        training.run(dataclasses.replace(ppo.ALGORITHM, update=update), tiny(ppo), options)
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["512"]
    assert [row["loss"] for row in training.read_metrics(tmp_path)] == [1, 1]
    assert not (tmp_path / "policy.safetensors").exists()


@pytest.mark.slow
def test_several_seeds_match_single_runs(footsies, unbroken, tmp_path):
    footsies(*TRAIN, "--seeds=2")
    first, second = (
        training.read_metrics(tmp_path / f"runs/ppo/seed_{n}")[0]["loss"] for n in (0, 1)
    )
    assert first == pytest.approx(training.read_metrics(unbroken)[0]["loss"], rel=1e-4)
    assert second != pytest.approx(first, rel=1e-4)
