"""A protocol's folder after some of its weights are deleted, with real matches and real runs."""

import json
import shutil

import pytest
from helpers import ROOT

from footsies_jax.benchmark.paper import figures
from footsies_jax.benchmark.paper.match_log import MatchLog
from footsies_jax.benchmark.paper.protocol import Pairing, Run
from footsies_jax.cli import reproduce

AS_RUN = ["--seeds=5", "--best-responses=1", "--study-seeds=3", "--bfloat16"]


@pytest.fixture
def out(tmp_path, monkeypatch):
    """Its report was written while every run still had its weights."""
    speed = {"backend": "cpu", "flops_per_second": 1e11}
    monkeypatch.setattr(reproduce.workers, "measure", lambda *_, **__: speed)
    monkeypatch.setattr(reproduce, "_start", lambda _, run, *__: pytest.fail(f"trained {run.name}"))
    monkeypatch.setattr(figures, "FIGURES", {})
    weights = shutil.ignore_patterns("*.safetensors")
    return shutil.copytree(ROOT / "results/paper", tmp_path / "out", ignore=weights)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes().replace(b"\r\n", b"\n") for path in files}


@pytest.mark.parametrize("flags", [["--report-only"], AS_RUN])
def test_the_report_is_rebuilt_without_weights(footsies, out, flags):
    assert not list(out.rglob("*.safetensors"))
    before = contents(out)
    (out / "report.md").unlink()
    footsies("reproduce", "--out", out, *flags)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("more", "match"),
    [
        ("--seeds=6", "96 games of ppo-0 v ppo-sched-5"),
        ("--best-responses=2", "1,000 games of ppo-0 v ppo-0-response-1"),
        ("--final-games=2000", "2,000 games of ppo-0 v random"),
    ],
)
def test_a_plan_that_needs_deleted_weights_is_refused_first(footsies, out, more, match):
    before = contents(out)
    flags = [flag for flag in AS_RUN if flag.split("=")[0] != more.split("=")[0]]
    with pytest.raises(SystemExit, match=f"needs {match}.* has been deleted. Restore"):
        footsies("reproduce", "--out", out, *flags, more)
    assert contents(out) == before


def test_without_its_matches_the_report_is_left_alone(footsies, out):
    (out / "matches.json").unlink()
    before = contents(out)
    with pytest.raises(SystemExit, match="ppo-0 v random"):
        footsies("reproduce", "--out", out, "--report-only")
    assert contents(out) == before


def test_a_match_on_record_does_not_stand_for_other_weights(footsies, out):
    shutil.copy(ROOT / "tests/stored/v1/ppo/policy.safetensors", out / "runs/ppo-0")
    with pytest.raises(SystemExit, match="ppo-0 v ppo-0-response-0"):
        footsies("reproduce", "--out", out, "--report-only")


def test_a_run_that_stopped_while_writing_its_policy_is_resumed(footsies, out):
    (out / "runs/charge-0/checkpoints/24999936").mkdir(parents=True)
    with pytest.raises(pytest.fail.Exception, match="trained charge-0"):
        footsies("reproduce", "--out", out, *AS_RUN)


def test_loading_says_that_the_weights_are_gone(footsies, out):
    with pytest.raises(SystemExit, match=r"finished, but its policy\.safetensors has been deleted"):
        footsies("evaluate", out / "runs/ppo-0", "bot")


def test_a_match_outlives_the_weights_that_played_it(tmp_path):
    run = Run("ppo-0", "ppo", 0)
    pairing, folder = Pairing(run, "noop", 4), run.folder(tmp_path)
    ignore = shutil.ignore_patterns("checkpoints")
    shutil.copytree(ROOT / "tests/stored/v1/ppo", folder, ignore=ignore)
    played = MatchLog(tmp_path).play([pairing])[pairing]
    run.policy(tmp_path).unlink()
    assert played["games"] == 4
    assert MatchLog(tmp_path).play([pairing]) == {pairing: json.loads(json.dumps(played))}
