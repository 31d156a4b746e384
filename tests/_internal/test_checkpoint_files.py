"""Checkpoints' arrays, in today's format and in Orbax's."""

import json
import shutil
import sys

import chex
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT

import footsies_jax as fj
from footsies_jax._internal import checkpoint_files
from footsies_jax._internal.extras import MissingExtraError
from footsies_jax.training.runs import checkpoints

STORED = ROOT / "tests/stored"
ORBAX = STORED / "v1/ppo/checkpoints/1536"
DTYPES = "bool", "int4", "uint8", "int64", "float8_e4m3fn", "bfloat16", "float16", "complex128"
SHAPES = {
    "scalar": lambda x: x[1, ...],
    "empty": lambda x: x.reshape(2, 3)[:, :0],
    "transposed": lambda x: x.reshape(2, 3).T,
}
ARRAYS = {
    f"{dtype} {name}": shaped(np.arange(6).astype(jnp.dtype(dtype)))
    for dtype in DTYPES
    for name, shaped in SHAPES.items()
}


def assert_same(got, want):
    def described(arrays):
        return {name: (a.dtype, a.shape, a.tolist()) for name, a in arrays.items()}

    assert described(got) == described(want)


def test_every_type_and_shape_comes_back(tmp_path):
    checkpoint_files.write(tmp_path, ARRAYS)
    assert_same(checkpoint_files.read(tmp_path), ARRAYS)


def test_a_stored_checkpoint_of_version_2():
    assert_same(checkpoint_files.read(STORED / "v2/checkpoint"), ARRAYS)


@pytest.mark.parametrize("name", ["run[1]", "50%25 #1", "a..b", "x.__lock"])
def test_an_orbax_checkpoint_opens_in_any_folder(tmp_path, name):
    arrays = checkpoint_files.read(shutil.copytree(ORBAX, tmp_path / name))
    kernel = fj.agents.load(STORED / "v1/ppo").params["params"]["policy"]["kernel"]
    chex.assert_trees_all_equal(
        arrays["progress-state-learner-params-params-policy-kernel"][0], kernel
    )


@pytest.mark.parametrize("damage", ["checksum", "arrays"])
def test_damage_to_an_orbax_checkpoint_is_noticed(tmp_path, capsys, damage):
    path = shutil.copytree(ORBAX, tmp_path / "1536")
    if damage == "checksum":
        manifest = json.loads((path / "manifest.json").read_text())
        (path / "manifest.json").write_text(json.dumps(manifest | {"sha256": "0"}))
    else:
        largest = max(path.rglob("d/*"), key=lambda file: file.stat().st_size)
        largest.write_bytes(largest.read_bytes()[:100])
    with pytest.raises(ValueError, match=r"Every checkpoint .* is damaged"):
        checkpoints.restore(tmp_path, {})
    assert "1536 is damaged" in " ".join(capsys.readouterr().err.split())


def test_a_missing_extra_is_not_taken_for_damage(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorstore", None)
    ignore = shutil.ignore_patterns("policy.*")
    run = shutil.copytree(STORED / "v1/ppo", tmp_path / "run", ignore=ignore)
    with pytest.raises(MissingExtraError, match="old-checkpoints"):
        checkpoints.restore(run / "checkpoints", {})
    with pytest.raises(MissingExtraError, match="old-checkpoints"):
        fj.agents.load(run)
