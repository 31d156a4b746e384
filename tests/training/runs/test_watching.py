"""Looking at a run while it goes on, and at its past."""

import json
import os
import shutil
import struct
import sys
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, python, tiny

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.baselines import ppo
from footsies_jax.training.runs import dashboards
from footsies_jax.training.runs.folder import RunFolder

pytestmark = pytest.mark.xdist_group("watching")


class State(NamedTuple):
    learner: Any
    games: Any


def init(config, key):
    shapes = jax.eval_shape(lambda key: training.Learner.create(config, key), key)
    learner = jax.tree.map(lambda x: jnp.full(x.shape, 100 * key[1], x.dtype), shapes)
    return State(learner, jnp.zeros(config.num_envs))


def update(config, state, index):
    return jax.tree.map(lambda x: x + 1, state), {"index": index.astype(float)}


COUNTING = training.Algorithm("counting", ppo.PRESETS, init, update)
"""Every weight is a hundred times the seed, plus the number of updates."""


def train(out, callback=None, **options):
    every = dict(eval_every=256, checkpoint_every=512, eval_games=0)
    options = training.RunOptions(out=out, seed=1, seeds=2, resume=True, **every, **options)
    training.run(COUNTING, tiny(ppo), options, callback)


def stop_at_768(row):
    if (row["timesteps"], row["seed"]) == (768, 2):
        raise InterruptedError


def weight(source):
    return fj.agents.load(source).params["params"]["policy"]["bias"][0]


@pytest.fixture(scope="module")
def stopped_once(tmp_path_factory):
    out = tmp_path_factory.mktemp("stopped")
    with pytest.raises(InterruptedError):
        train(out, stop_at_768, keep_policies=True)
    return out


@pytest.fixture
def stopped(stopped_once, tmp_path):
    return shutil.copytree(stopped_once, tmp_path / "my run")


def test_a_callback_gets_each_new_row_and_loses_nothing_by_raising(stopped):
    rows = []
    train(stopped, rows.append)
    logs = [training.read_metrics(stopped / f"seed_{seed}") for seed in (1, 2)]
    assert rows == [{"seed": s, **logs[s - 1][n]} for n in (3, 4, 5) for s in (1, 2)]
    assert [row["index"] for row in logs[1]] == [0.5, 2.5, 4.5, 6.5, 8.5, 10.5]


def test_a_policy_is_kept_for_each_row(stopped):
    kept = {path.stem: weight(path) for path in (stopped / "seed_2/policies").iterdir()}
    assert kept == {"0256": 202, "0512": 204, "0768": 206}


def test_an_unfinished_run_gives_its_newest_sound_policy(stopped):
    with pytest.warns(checks.Note, match="unfinished.* 768 timesteps"):
        assert weight(stopped / "seed_2") == 206
    (stopped / "checkpoints/768/seed_2/policy.safetensors").write_bytes(b"cut")
    with pytest.warns(checks.Note, match="768 gives no policy|unfinished.* 512 timesteps"):
        assert weight(stopped / "seed_2") == 204
    shutil.rmtree(stopped / "checkpoints")
    with pytest.raises(ValueError, match="has no checkpoint"):
        weight(stopped / "seed_2")


def test_a_folder_of_seeds_says_what_to_type(footsies, stopped):
    with pytest.raises(SystemExit, match=r"as in 'my run.seed_1'.*'my run.seed_'\*"):
        footsies("evaluate", "my run", "random")


def test_each_seed_is_found_in_a_checkpoint_without_policy_files(stopped):
    for path in stopped.glob("checkpoints/*/seed_*"):
        shutil.rmtree(path)
    stored = json.loads((stopped / "config.json").read_text())
    del stored["scripts"]  # as the first release wrote it
    (stopped / "config.json").write_text(json.dumps(stored))
    with pytest.warns(checks.Note, match="768 timesteps"):
        assert [weight(stopped / f"seed_{seed}") for seed in (1, 2)] == [106, 206]


@pytest.mark.parametrize("algorithm", ["ppo", "emagnet", "pfsp", "champion"])
def test_an_unfinished_run_of_the_first_release(tmp_path, algorithm):
    stored = ROOT / "tests/stored/v1" / algorithm
    run = shutil.copytree(stored, tmp_path / "run", ignore=shutil.ignore_patterns("policy.*"))
    with pytest.warns(checks.Note, match="1,536 timesteps"):
        chex.assert_trees_all_equal(fj.agents.load(run), fj.agents.load(stored))


@pytest.mark.slow
def test_finding_its_settings_does_not_start_jax(tmp_path):
    """Commands choose their devices afterwards."""
    ignore = shutil.ignore_patterns("policy.*")
    run = shutil.copytree(ROOT / "tests/stored/v1/champion", tmp_path / "run", ignore=ignore)
    code = f"""
import jax, footsies_jax as fj
from footsies_jax.agents.storage import registry
registry.trained_settings({str(run)!r})
fj.configure_cpu(3)
print(jax.device_count("cpu"))
"""
    assert python(code) == "3\n"


def test_without_wandb_nothing_starts(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", None)
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    with pytest.raises(ImportError, match="pip install wandb"):
        train(tmp_path / "run", wandb=True)
    assert not list(tmp_path.iterdir())


def wandb_records(path):
    """The client's log: a 7-byte header, then LevelDB's blocks of 32 KiB, with protocol buffers."""
    from wandb.proto.wandb_internal_pb2 import Record

    data, at, pieces = path.read_bytes(), 7, b""
    while at + 7 <= len(data):
        size, kind = struct.unpack_from("<HB", data, at + 4)
        pieces, at = pieces + data[at + 7 : at + 7 + size], at + 7 + size
        if kind in (1, 4):  # a whole record, or the last piece of one
            yield Record.FromString(pieces)
            pieces = b""
        if (spare := -at % 2**15) < 7:
            at += spare


@pytest.fixture
def wandb(tmp_path, monkeypatch):
    """The real client, offline."""
    for name in [name for name in os.environ if name.startswith("WANDB_")]:
        monkeypatch.delenv(name)
    settings = dict(MODE="offline", ERROR_REPORTING="false")
    settings |= dict.fromkeys(["X_DISABLE_STATS", "X_DISABLE_META", "X_DISABLE_MACHINE_INFO"], "1")
    settings |= dict.fromkeys(["CACHE_DIR", "CONFIG_DIR", "DATA_DIR"], str(tmp_path))
    for name, value in settings.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    yield (wandb := pytest.importorskip("wandb"))
    wandb.teardown()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeds", "want"),
    [([1], {("mine", "Mine")}), ([1, 2], {("mine-1", "Mine/seed_1"), ("mine-2", "Mine/seed_2")})],
)
def test_wandbs_variables_win(wandb, tmp_path, monkeypatch, seeds, want):
    folder = RunFolder(tmp_path / "run", seeds)
    folder.log([{"timesteps": 1}] * len(seeds))
    for name, value in dict(NAME="Mine", RUN_ID="mine", DIR=str(tmp_path), QUIET="false").items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    for _ in range(2):  # and then it is resumed, without the id
        with dashboards.wandb_log(folder, {"algorithm": "counting"}):
            monkeypatch.delenv("WANDB_RUN_ID", raising=False)
        wandb.teardown()
    records = [r for path in tmp_path.glob("wandb/offline-*/*.wandb") for r in wandb_records(path)]
    assert {(r.run.run_id, r.run.display_name) for r in records if r.HasField("run")} == want


@pytest.mark.slow
def test_the_real_wandb_client_gets_every_row(stopped, wandb):
    train(stopped, wandb=True)
    (stopped / "seed_2/policy.safetensors").unlink()
    train(stopped, wandb=True)
    wandb.teardown()

    paths = list(stopped.glob("wandb/offline-run-*/*.wandb"))
    assert len(paths) >= 2 and len({path.name for path in paths}) == 2  # resuming keeps the ids
    for path in paths:
        records = list(wandb_records(path))
        (run,) = [record.run for record in records if record.HasField("run")]
        config = {item.key: json.loads(item.value_json) for item in run.config.update}
        assert (run.project, run.run_group) == ("footsies-jax", "counting")
        assert run.display_name == f"my run/seed_{config['seed']}"
        assert config["settings"]["hidden_size"] == 16
        rows = [
            {item.key or item.nested_key[0]: json.loads(item.value_json) for item in r.history.item}
            for r in records
            if r.HasField("history")
        ]
        assert [row["_step"] for row in rows] == [256, 512, 768, 1024, 1280, 1536]
        np.testing.assert_equal([row["index"] for row in rows], np.arange(0.5, 12, 2))
