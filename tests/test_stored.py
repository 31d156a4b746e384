"""Files that earlier releases wrote still open. Never regenerate them; add a folder per version."""

import json
import shutil
from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from helpers import ROOT, TINY_FLAGS, tiny
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax.baselines import ppo
from footsies_jax.training.runs import runner
from footsies_jax.training.runs.program import Program

V1 = ROOT / "tests/stored/v1"
OWN_FLAGS = {
    "emagnet": ["--magnet-update=epoch"],
    "grandmaster": ["--members=2"],
    "pfsp": ["--pool-size=1", "--snapshot-every=512"],
}
SLOW_SCRIPTS = [pytest.param(name, marks=pytest.mark.slow) for name in ("champion", "grandmaster")]


@pytest.mark.parametrize("algorithm", ["ppo", "emagnet", "pfsp", *SLOW_SCRIPTS])
def test_a_run_resumes_to_the_policy_that_it_wrote(footsies, tmp_path, algorithm):
    """JAX 0.10 wrote PPO's and 0.12 the others', so each version reads the other's files."""
    run = shutil.copytree(
        V1 / algorithm, tmp_path / "run", ignore=shutil.ignore_patterns("policy.*")
    )
    own = OWN_FLAGS.get(algorithm, [])
    footsies("train", algorithm, *TINY_FLAGS, *own, "--eval-games=0", "--out=run", "--resume")
    chex.assert_trees_all_equal(fj.agents.load(run).params, fj.agents.load(V1 / algorithm).params)
    assert fj.training.read_metrics(run) == fj.training.read_metrics(V1 / algorithm)


def test_the_games_in_a_checkpoint_mean_what_they_meant():
    config = tiny(ppo)
    run = runner._Run(ppo.ALGORITHM, config, runner.RunOptions(out=V1 / "ppo"))
    games = run._restore(Program(ppo.ALGORITHM, config, [0], run.mesh)).state.games
    _, ts = jax.lax.scan(config.env.step, games, np.zeros((4, 1, 8, 2), np.int32))
    assert_array_equal(ts.obs, np.load(V1 / "ppo-next-obs.npz")["obs"])


def test_a_replay(tmp_path):
    replay = fj.view.Replay.load(V1 / "replay.json")
    assert not replay.frames.state.p2.alive[-1]
    replay.save(tmp_path / "again.json")
    assert (
        json.loads((tmp_path / "again.json").read_text())["players"]
        == json.loads((V1 / "replay.json").read_text())["players"]
    )


@pytest.mark.parametrize(
    ("version", "name"), [("v2", "mixture"), ("v2", "own-code"), ("v3", "own-code")]
)
def test_a_policy_plays_as_it_did(version, name):
    folder = V1.with_name(version)
    policy = fj.agents.load(folder / f"{name}.safetensors", trust_code=name == "own-code")
    want = np.load(folder / "logits.npz")
    _, logits = jax.lax.scan(policy.logits, policy.init(), want["obs"])
    np.testing.assert_allclose(logits, want[name], atol=1e-4)


def test_an_environments_settings_in_version_2_need_no_trust():
    policy = fj.agents.load(V1.with_name("v2") / "env-config.safetensors")
    assert policy.config == fj.make(action_delay=12).config


def test_a_policy_of_version_2_is_saved_again_without_its_unused_settings(tmp_path):
    """Its network has an initialiser as a field."""
    path = V1.with_name("v2") / "initialiser.safetensors"
    policy = fj.agents.load(path, trust_code=True)
    fj.agents.save(fj.agents.tempered(policy, 2), tmp_path / "again")
    again = fj.agents.load(tmp_path / "again", trust_code=True)
    chex.assert_trees_all_equal(again.policy.params, policy.params)
    assert b"not-a-key" in path.read_bytes()
    assert b"not-a-key" not in (tmp_path / "again").read_bytes()


def test_every_policy_that_ships_opens():
    paths = sorted(Path(fj.__file__).parent.rglob("*.safetensors"))
    assert {"shipped", "frozen"} == {path.parent.name for path in paths}
    for path in paths:
        leaves = jax.tree.leaves(fj.agents.load(path))
        assert all(np.asarray(leaf).dtype != np.float16 for leaf in leaves)
