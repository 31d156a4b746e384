"""The manual's example of a new algorithm."""

import runpy
import shutil
import sys

import chex
import jax
import pytest
from helpers import ROOT

import footsies_jax as fj

SCRIPT = ROOT / "examples/dqn.py"


def test_it_is_as_short_as_the_manual_says():
    assert len(SCRIPT.read_text("utf-8").splitlines()) < 80


@pytest.mark.slow
@pytest.mark.cpu
@pytest.mark.usefixtures("footsies")
def test_it_learns_and_resumes_to_the_same_policy(env, tmp_path, monkeypatch):
    flags = "--checkpoint-every=3840000 --eval-games=0 --resume"
    monkeypatch.setattr(sys, "argv", ["dqn.py", *flags.split()])
    run = tmp_path / "runs/dqn"

    def trained():
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return fj.agents.load(run, env)  # with no trust, as every command opens it

    unbroken = trained()
    match = fj.evaluation.play(env, unbroken, fj.agents.load("bot"), jax.random.key(0), 2000)
    assert fj.evaluation.summarize(match)["win_rate"] > 0.2  # random wins 13%, and seeds 30% to 64%

    (run / "policy.safetensors").unlink()
    shutil.rmtree(run / "checkpoints/4000000")
    chex.assert_trees_all_equal(trained(), unbroken)
