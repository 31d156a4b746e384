"""What `footsies reproduce` decides before it trains."""

import json
import shutil

import pytest
from helpers import ROOT

from footsies_jax.cli import processes, reproduce

PLAN = ["reproduce", "--out=out", "--seeds=2", "--best-responses=1", "--study-seeds=1"]


@pytest.fixture
def commands(monkeypatch):
    """The commands that would have been run."""
    planned = []

    def train(plan, pending, out, slots):
        planned.extend(" ".join(plan.command(run, out)) for run in pending)

    speed = {"backend": "cpu", "flops_per_second": 1e11}
    monkeypatch.setattr(reproduce.workers, "measure", lambda *_, **__: speed)
    monkeypatch.setattr(reproduce, "_train", train)
    monkeypatch.setattr(reproduce, "Results", lambda *_: None)  # which would play the matches
    monkeypatch.setattr(reproduce, "write_report", lambda _: None)
    return planned


def add_run(out, name, **settings):
    """A finished run of the first release, without its checkpoints."""
    ignore = shutil.ignore_patterns("checkpoints")
    run = shutil.copytree(ROOT / "tests/stored/v1/ppo", out / "runs" / name, ignore=ignore)
    stored = json.loads((run / "config.json").read_text())
    stored["settings"] |= settings
    (run / "config.json").write_text(json.dumps(stored))


def test_a_dry_run_lists_the_main_runs_first(footsies, commands, tmp_path):
    add_run(tmp_path / "out", "ppo-0")
    lines = [line.split() for line in footsies(*PLAN, "--dry-run").out.splitlines()]
    mains = [f"{name}-{seed}" for seed in "01" for name in ("ppo", "ppo-sched", "emagnet", "pfsp")]
    responses = [f"{name}-response-0" for name in mains]
    studies = ["delay0-0", "delay12-0", "charge-0"]
    assert [line[0] for line in lines[:19]] == mains + responses[:4] + studies + responses[4:]
    assert [line[-1] for line in lines[:2]] == ["finished", "do"]
    assert not commands and not (tmp_path / "out/plan.json").exists()


def test_a_released_folder_goes_on_with_a_floor_of_0(footsies, commands, tmp_path):
    footsies(*PLAN)
    assert not any("--advantage-floor" in command for command in commands)
    plan = json.loads((tmp_path / "out/plan.json").read_text())
    del plan["budget"]["advantage_floor"]
    (tmp_path / "out/plan.json").write_text(json.dumps(plan))
    add_run(tmp_path / "out", "ppo-0")
    commands.clear()

    assert "keep their --advantage-floor of 0" in footsies(*PLAN).err
    assert len(commands) == 18 and all("--advantage-floor 0.0" in c for c in commands)
    with pytest.raises(SystemExit, match=r"advantage_floor was 0\.0 and is now 0\.5"):
        footsies(*PLAN, "--advantage-floor=0.5")
    add_run(tmp_path / "out", "pfsp-0", advantage_floor=None)
    with pytest.raises(SystemExit, match="differ in their advantage_floor"):
        footsies(*PLAN)


def test_each_child_gets_a_gpu_of_its_own(monkeypatch):
    monkeypatch.setattr(processes, "_ask_jax", {"local_device_count": "2"}.get)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5, 3")
    slots = reproduce._slots("gpu", None)
    assert [slot.variables["CUDA_VISIBLE_DEVICES"] for slot in slots] == ["5", "3"]
    with pytest.raises(ValueError, match="GPU for each run, jobs must be from 1 to 2"):
        reproduce._slots("gpu", 3)
