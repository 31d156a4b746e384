"""What a command's `--out` folder holds after a rival command, or a full disk."""

import errno
import json
import os

import jax
import pytest
from helpers import ROOT

import footsies_jax as fj
from footsies_jax._internal import outputs
from footsies_jax.evaluation import plots


@pytest.mark.parametrize(
    "command", ["score bot --out", "rank bot noop --out", "evaluate bot noop --save-replays"]
)
def test_a_folder_that_another_command_is_filling_is_refused(footsies, tmp_path, command):
    with (
        outputs.reserved(tmp_path / "out", ["other"]),
        pytest.raises(SystemExit, match="Another process is using out"),
    ):
        footsies(*command.split(), "out")


@pytest.mark.slow
def test_after_a_full_disk_the_same_command_works(footsies, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "notes.txt").write_text("mine")
    command = "rank", "noop", "random", "--games=4", "--max-t=40", "--out=."
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="No space left"):
        patch.setattr(plots, "save", full)  # the last of its three files
        footsies(*command)
    footsies(*command)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    ranking = json.loads((tmp_path / "ranking.json").read_text())
    assert ranking["hardware"]["device"] == jax.devices()[0].device_kind


def test_a_refusal_removes_nothing(tmp_path):
    (tmp_path / "b").write_text("mine")
    with (
        pytest.raises(fj.checks.FootsiesError, match="b already exists"),
        outputs.reserved(tmp_path, "ab"),
    ):
        pass
    assert (tmp_path / "b").read_text() == "mine"


def test_a_stored_receipt_still_vouches_for_its_file():
    folder = ROOT / "tests/stored/receipt-1"
    assert outputs.check_replaceable(folder, ["search.md"], "footsies search")
    with pytest.raises(fj.checks.FootsiesError, match="already exists"):
        outputs.check_replaceable(folder, ["search.md"], "another purpose")
