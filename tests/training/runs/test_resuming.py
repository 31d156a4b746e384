"""A run goes on with what began it, in any folder, whatever its state holds."""

import contextlib
import dataclasses
import errno
import importlib.util
import json
import shutil
import signal
import sys
import warnings

import chex
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, TINY, TINY_FLAGS, tiny

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax._internal import outputs
from footsies_jax.baselines import ppo
from footsies_jax.training.runs import checkpoints, program

RELEASED = ["train", "ppo", *TINY_FLAGS, "--eval-games=0", "--out=run", "--resume"]
FLAGS = [*TINY_FLAGS, "--eval-games=0", "--eval-every=512", "--checkpoint-every=512", "--out=run"]
# It learns nothing, and so compiles in a moment.
SCRIPT = '''
"""Draws numbers."""
from typing import Any, NamedTuple
import jax, jax.numpy as jnp
from footsies_jax import training
from footsies_jax.baselines import ppo

class State(NamedTuple):
    learner: Any
    games: Any
    key: Any
    nothing: Any

def init(config, key):
    shapes = jax.eval_shape(lambda key: training.Learner.create(config, key), key)
    learner = jax.tree.map(jnp.zeros_like, shapes)
    return State(learner, jnp.zeros(config.num_envs), jax.random.key(7), jnp.zeros((3, 0)))

def update(config, state, index):
    key, draw = jax.random.split(state.key)
    metrics = {"draw": jax.random.uniform(draw), "floor": config.least_deviation}
    return state._replace(key=key), metrics

ALGORITHM = training.Algorithm("ppo", ppo.PRESETS, init, update)
'''


@pytest.fixture
def script(footsies, tmp_path, monkeypatch):
    """Writes a script and imports it."""

    def write(name="mine", source=SCRIPT):
        (path := tmp_path / f"{name}.py").write_text(source)
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        exec(compile(source, path, "exec"), module.__dict__)
        return module.ALGORITHM

    return write


@pytest.fixture
def released(footsies, tmp_path):
    return shutil.copytree(ROOT / "tests/stored/v1/ppo", tmp_path / "run")


def cut_short(run):
    """As if killed after the checkpoint before the last."""
    (run / "policy.safetensors").unlink()
    shutil.rmtree(run / "checkpoints/1536")


def column(run, name):
    return [row[name] for row in training.read_metrics(run)]


def edit_config(run, edit):
    stored = json.loads((run / "config.json").read_text())
    edit(stored)
    (run / "config.json").write_text(json.dumps(stored))


def test_typed_keys_and_empty_arrays_resume_in_an_awkward_folder(script, tmp_path, capsys):
    flags, run = [*FLAGS, "--out=run[1]"], tmp_path / "run[1]"
    training.main(script(), flags)
    unbroken = column(run, "draw")
    cut_short(run)
    training.main(script(), [*flags, "--resume"])
    assert column(run, "draw") == unbroken and len(set(unbroken)) == 3
    assert "damaged" not in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a*b?", "50%25 #1", "gs:", "{é}", "a..b", "x.__lock", "a\\b"])
@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses these names")
def test_any_folder_holds_a_checkpoint(tmp_path, name):
    checkpoints.save(tmp_path / name, 1, {"w": np.arange(3)})
    assert checkpoints.restore(tmp_path / name, {"w": np.zeros(3)})["w"].tolist() == [0, 1, 2]
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_checkpoint_holds_any_name_type_and_shape(tmp_path):
    tree = {"a/b.c": np.float32(2), "half": np.ones((2, 1), jnp.bfloat16), "no": np.zeros(2, bool)}
    checkpoints.save(tmp_path, 1, tree)
    chex.assert_trees_all_equal(checkpoints.restore(tmp_path, tree), tree, strict=True)


def test_numpy_settings_and_a_tilde(script, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    config = tiny(ppo, num_envs=np.int64(8), gamma=np.float32(0.5), bfloat16=np.False_)
    options = training.RunOptions(out="~/run", seed=np.int32(3), eval_games=0, eval_every=1536)
    assert training.run(script(), config, options) == [tmp_path / "home/run/policy.safetensors"]
    stored = json.loads((tmp_path / "home/run/config.json").read_text())
    assert (stored["seed"], stored["settings"]["gamma"]) == (3, 0.5)
    fj.agents.save(fj.agents.load("~/run"), "~/copy")
    assert (tmp_path / "home/copy").exists()


@pytest.mark.parametrize("resume", [[], ["--resume"]])
def test_a_smaller_run_may_follow_one_that_had_no_memory(script, tmp_path, monkeypatch, resume):
    def exhaust(*_):
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="Out of memory"):
        patch.setattr(program.Program, "advance", exhaust)
        training.main(script(), [*FLAGS, "--num-envs=16", "--seeds=2"])
    training.main(script(), [*FLAGS, *resume])
    assert column(tmp_path / "run", "update") == [4, 8, 12]
    assert not list(tmp_path.glob("run/seed_*"))


def test_without_file_locks_it_warns_and_goes_on(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    with pytest.warns(checks.Note, match="cannot be locked"), outputs.locked(tmp_path):
        pass


@pytest.mark.parametrize("from_python", [False, True])
def test_a_run_from_before_the_floor_goes_on_without_one(script, tmp_path, from_python):
    run = tmp_path / "run"
    training.main(script(), FLAGS)
    edit_config(run, lambda stored: stored["settings"].pop("advantage_floor"))
    cut_short(run)
    if from_python:
        options = training.RunOptions(out=run, resume=True, eval_games=0, eval_every=512)
        with pytest.warns(checks.Note, match="advantage_floor=0"):
            training.run(script(), tiny(ppo), options)
    else:
        training.main(script(), [*FLAGS, "--resume"])
    assert column(run, "floor") == [0.5, 0.5, 0]


def test_a_changed_default_does_not_stop_a_run_but_a_changed_flag_does(footsies, released):
    edit_config(released, lambda stored: stored["settings"].update(gamma=0.9))
    assert "had already finished" in footsies(*RELEASED).err
    for flag, message in {
        "--gamma=0.995": "gamma was 0.9 and is now 0.995",
        "--advantage-floor=0.5": "advantage_floor was 0.0 and is now 0.5",
        "--seed=1": "seed was 0 and is now 1",
    }.items():
        with pytest.raises(SystemExit, match=message):
            footsies(*RELEASED, flag)


def test_a_run_that_records_no_preset_keeps_its_settings_under_any(footsies, released):
    printed = footsies(*RELEASED, "--preset=quick").err
    assert "records no preset" in printed and "had already finished" in printed


@pytest.mark.parametrize("record", ["differs_from", "chosen"])
def test_from_python_only_a_changed_default_is_set_back(script, tmp_path, record):
    run, before = tmp_path / "run", script()
    training.main(before, [*FLAGS, "--preset=quick"])
    if record == "chosen":  # as the second release wrote it
        edit_config(run, lambda stored: stored.update(chosen=stored.pop("differs_from")["quick"]))
    presets = {name: dataclasses.replace(p, clip_eps=0.15) for name, p in before.presets.items()}
    after = dataclasses.replace(before, presets=presets)

    def resume(preset, **changes):
        options = training.RunOptions(out=run, resume=True, eval_games=0)
        training.run(after, dataclasses.replace(presets[preset], **TINY | changes), options)

    with pytest.warns(checks.Note, match="began with: clip_eps=0.3|had already finished") as notes:
        resume("quick")
    assert len(notes) == 2
    for preset, changes, message in [
        ("quick", {"clip_eps": 0.1}, "clip_eps was 0.3 and is now 0.1"),
        ("quick", {"gamma": presets["paper"].gamma}, "gamma was 0.97 and is now 0.995"),
        ("quick", {"hidden_size": presets["quick"].hidden_size}, "hidden_size was 16"),
        ("paper", {}, "gamma was 0.97 and is now 0.995"),
    ]:
        with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=message):
            resume(preset, **changes)
    with pytest.raises(SystemExit, match="began with the preset quick, not paper"):
        training.main(after, [*FLAGS, "--resume", "--preset=paper"])


def test_settings_that_a_script_has_gained_or_lost_do_not_stop_a_run(footsies, released):
    edit_config(released, lambda stored: stored["settings"].update(gone=1))
    edit_config(released, lambda stored: stored["settings"].pop("adam_eps"))
    assert "had already finished" in footsies(*RELEASED).err
    with pytest.raises(SystemExit, match=r"adam_eps was 1e-05 and is now 0\.1"):
        footsies(*RELEASED, "--adam-eps=0.1")


def test_a_run_belongs_to_its_script(script, footsies, tmp_path, capsys):
    resume, edited = [*FLAGS, "--resume"], SCRIPT.replace("uniform", "normal")
    training.main(script(), FLAGS)
    training.main(script(source=SCRIPT.replace("Draws", "Makes") + "# a comment"), resume)
    assert "had already finished; nothing was trained" in capsys.readouterr().err
    with pytest.raises(SystemExit, match=r"code of mine\.py, not by that of copy_\.py"):
        training.main(script("copy_", edited), resume)
    with pytest.raises(SystemExit, match="not by that of footsies-jax"):
        footsies("train", "ppo", *resume)
    with pytest.raises(SystemExit, match="already finished, under other code"):
        training.main(script(source=edited), resume)

    (tmp_path / "run/policy.safetensors").unlink()
    training.main(script(source=edited), resume)
    assert "The code of mine.py has changed" in capsys.readouterr().err
    assert len(json.loads((tmp_path / "run/config.json").read_text())["scripts"]) == 2


def test_a_run_belongs_to_the_modules_that_its_script_imports(script, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = SCRIPT + "def unused(): import outer_helper"
    (tmp_path / "outer_helper.py").write_text("import inner_helper")
    (tmp_path / "inner_helper.py").write_text("RATE = 1")
    training.main(script(source=source), FLAGS)
    (tmp_path / "inner_helper.py").write_text("RATE = 2")
    with pytest.raises(SystemExit, match=r"under other code than inner_helper\.py"):
        training.main(script(source=source), [*FLAGS, "--resume"])


def test_a_run_records_its_hardware_and_goes_on_with_other_hardware(script, tmp_path):
    training.main(script(), FLAGS)
    begun = json.loads((tmp_path / "run/config.json").read_text())["hardware"]
    assert begun == json.loads((tmp_path / "run/summary.json").read_text())["hardware"]
    edit_config(tmp_path / "run", lambda stored: stored["hardware"].update(backend="tpu"))
    cut_short(tmp_path / "run")
    training.main(script(), [*FLAGS, "--resume"])
    assert column(tmp_path / "run", "update") == [4, 8, 12]


@pytest.mark.parametrize("named", ["theirs.py:agent", "theirs:agent", "theirs.py:agent@0.5"])
@pytest.mark.parametrize("from_python", [False, True])
def test_code_that_only_a_runs_folder_names_is_not_run(released, tmp_path, named, from_python):
    (tmp_path / "theirs.py").write_text("open('ran', 'w').close()")
    edit_config(released, lambda stored: stored["settings"].update(init_from=named))
    (released / "policy.safetensors").unlink()
    shutil.rmtree(released / "checkpoints")
    with pytest.raises((SystemExit, ValueError), match="names the code"):
        if from_python:
            options = training.RunOptions(out=released, resume=True, eval_games=0)
            with pytest.warns(checks.Note, match="keeps the settings"):
                training.run(ppo.ALGORITHM, tiny(ppo), options)
        else:
            training.main(ppo.ALGORITHM, RELEASED[2:])
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "exits", "code"),
    [
        ("SIGUSR1", True, 7),
        ("SIGUSR2", True, 7),
        ("SIGTERM", True, 7),
        ("SIGTERM", False, 143),
        ("SIGUSR1", False, None),
    ],
)
def test_a_launchers_handler_is_called_once_there_is_a_checkpoint(
    script, tmp_path, name, exits, code
):
    number, seen = getattr(signal, name), []

    def handler(*_):
        seen.append([path.name for path in tmp_path.glob("run/checkpoints/*")])
        if exits:
            sys.exit(7)

    def signal_once(row):
        if row["timesteps"] == 512:
            signal.raise_signal(number)

    options = training.RunOptions(out="run", eval_games=0, eval_every=512)
    usual = signal.signal(number, handler)
    try:
        with pytest.raises(SystemExit, match=str(code)) if code else contextlib.nullcontext():
            training.run(script(), tiny(ppo), options, signal_once)
    finally:
        assert signal.signal(number, usual) is handler
    assert seen == [["512"]] and (tmp_path / "run/policy.safetensors").exists() == (not code)
