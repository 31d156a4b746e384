"""Finds runs, and reads their folders: the settings, the metrics and the policy, finished or not.

A run here is the folder of one seed. Seeds that trained together share their parent's settings and
checkpoints, which makes that folder their `owner`.
"""

import functools
import json
import os
import re
import shlex
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from footsies_jax import checks
from footsies_jax._internal import checkpoint_files, files
from footsies_jax.agents.storage import old_runs, policy_files, saving
from footsies_jax.checks import FootsiesError

Document = dict[str, Any]

VERSION = 1
CONFIG, METRICS, SUMMARY = "config.json", "metrics.jsonl", "summary.json"
POLICY = "policy.safetensors"
PACKAGED = "footsies-jax"  # what a run records as the name of a script in the package
DEPTH = 3  # of the folders in which runs are looked for
_PARTS = "checkpoints", "policies", "tensorboard", "wandb"  # of a run, so they hold no other
_NOT_THE_METHOD = "format version seed seeds eval_games preset differs_from scripts hardware"


def find(folder: Path, depth: int = DEPTH) -> list[Path]:
    """`folder` if it is a run, and then the runs within it, whatever their names."""
    inside = [] if not depth else in_order(p for p in folder.glob("[!.]*") if p.is_dir())
    parts = _PARTS if has_config(owner(folder)) or (folder / POLICY).exists() else ()
    found = [run for path in inside if path.name not in parts for run in find(path, depth - 1)]
    policies = [path.name for path in folder.glob("*.safetensors")]
    if has_config(owner(folder)):
        is_run = owner(folder) != folder or config(folder).get("seeds", 1) == 1
    else:  # it has been copied without its settings, or comes from a user's own loop
        is_run = policies == [POLICY] or (not policies and (folder / METRICS).exists())
    is_empty_seed = not (found or policies) and re.fullmatch(r"seed_\d+", folder.name)
    return [folder] * bool(is_run or is_empty_seed) + found


def in_order(paths: Iterable[Path]) -> list[Path]:
    """With seed_2 before seed_10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def folder_of(source: files.PathLike) -> Path | None:
    """The folder of the run that `source` names, itself or by its final policy."""
    path = files.as_path(source)
    folder = path.parent if path.name == POLICY else path
    return folder if os.path.isdir(folder) and has_config(owner(folder)) else None  # noqa: PTH112


def owner(folder: Path) -> Path:
    """Where the settings and checkpoints of `folder` are."""
    whole = folder.resolve()
    is_seed = re.fullmatch(r"seed_\d+", whole.name) and not has_config(folder)
    return whole.parent if is_seed else folder


def read_config(path: Path) -> Document:
    """The `config.json` at `path`, in today's form."""
    stored = files.read_document(path, "run", VERSION)
    history = stored.get("scripts", [])
    tables = stored.get("settings"), stored.get("differs_from", {})
    is_sound = all(isinstance(table, dict) for table in tables) and isinstance(history, list)
    if not (is_sound and all(map(_is_script, history))):
        raise FootsiesError(f"{path} is damaged. Restore it, or choose another --out.")
    return old_runs.upgraded(stored, is_packaged=not own_scripts(stored))


def config(folder: Path) -> Document:
    """A run's settings and origin. It is empty if there are none, or only a user's own."""
    return read_config(owner(folder) / CONFIG) if has_config(owner(folder)) else {}


def summary(folder: Path) -> Document:
    """A finished run's length and cost. It is empty until then."""
    path = owner(folder) / SUMMARY
    is_ours = has_config(path.parent) and path.exists()
    return files.read_document(path, "run summary", VERSION) if is_ours else {}


def seed(folder: Path) -> int:
    is_own = owner(folder) == folder
    return (
        config(folder).get("seed", 0)
        if is_own
        else int(folder.resolve().name.removeprefix("seed_"))
    )


def method(folder: Path) -> str:
    """The same for runs of the same script with the same settings, whatever their seeds."""
    if not (stored := config(folder)):
        return str(owner(folder).resolve())
    kept = {key: value for key, value in stored.items() if key not in _NOT_THE_METHOD.split()}
    return json.dumps([kept, own_scripts(stored)], sort_keys=True)


def own_scripts(config: Document) -> list[dict[str, str]]:
    """The user's scripts among those that a run's `config.json` records."""
    return [script for script in config.get("scripts", ()) if script["name"] != PACKAGED]


def read_metrics(folder: files.PathLike) -> list[Document]:
    """The rows of a run's `metrics.jsonl`."""
    path = files.as_path(folder) / METRICS
    if not path.exists():
        return []
    try:
        lines = filter(str.strip, path.read_text("utf-8-sig").splitlines())
        return sorted(map(json.loads, lines), key=lambda row: row["timesteps"])
    except (ValueError, KeyError, TypeError) as error:
        raise FootsiesError(f"{path} is damaged ({error}). Mend or remove that line.") from None


def policy_file(folder: Path) -> Path:
    """The final policy, or else that of the newest sound checkpoint, with a note."""
    if (folder / POLICY).exists():
        return folder / POLICY
    if (found := find(folder, depth=1)) and folder not in found:
        raise FootsiesError(
            f"{folder} holds a policy for each seed. Name one, as in {shlex.quote(str(found[0]))}, "
            f"or give a command that takes several {shlex.quote(str(folder / 'seed_'))}*"
        )
    if not config(folder):
        raise FootsiesError(f"There is no run in {folder}, and no policy file {POLICY}.")
    if is_pruned(folder):
        raise FootsiesError(
            f"The run in {folder} finished, but its {POLICY} has been deleted, and it has no "
            "checkpoint. Restore the file, or train the run again with another --out."
        )
    for checkpoint in checkpoint_files.newest_first(owner(folder) / "checkpoints"):
        try:
            path = _in_checkpoint(checkpoint, folder)
        except checkpoint_files.NOT_DAMAGE:
            raise
        except Exception as error:
            checks.note(f"The checkpoint {checkpoint} gives no policy: {files.brief(error)}")
        else:
            checks.note(
                f"The run in {folder} is unfinished. This is its policy at the checkpoint of "
                f"{int(checkpoint.name):,} timesteps."
            )
            return path
    raise FootsiesError(
        f"The run in {folder} is unfinished, and has no checkpoint to take a policy from. Wait "
        "for one, or if it has stopped, add --resume to the command that began it."
    )


def is_pruned(folder: Path) -> bool:
    """Whether a run reached its end, and its policy and checkpoints were deleted since."""
    run = owner(folder)
    has_weights = (folder / POLICY).exists() or checkpoint_files.newest_first(run / "checkpoints")
    return (run / SUMMARY).exists() and not has_weights


def has_config(folder: Path) -> bool:
    """Users have files of that name too. One of ours counts even if it is damaged."""
    path = folder / CONFIG
    try:
        return path.is_file() and bool(files.read_document(path, "run", VERSION))
    except files.OtherFormatError:
        return False
    except FootsiesError:
        return (folder / "checkpoints").exists() or (folder / SUMMARY).exists()


def _is_script(record: Any) -> bool:
    is_whole = isinstance(record, dict) and {"name", "sha256"} <= set(record)
    return is_whole and isinstance(record.get("imports", {}), dict)


def _in_checkpoint(checkpoint: Path, folder: Path) -> Path:
    path = checkpoint / folder.resolve().relative_to(owner(folder).resolve()) / POLICY
    if path.exists():
        policy_files.read_config(path)
        return path
    if own_scripts(stored := config(folder)):
        raise FootsiesError(f"Its {POLICY} is missing.")
    policy = old_runs.policy_in(checkpoint, stored["settings"], seed(folder) - stored["seed"])
    path = Path(tempfile.mkdtemp(dir=_scratch().name), POLICY)
    saving.save(policy, path)
    return path


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """A folder that lasts as long as this process."""
    return tempfile.TemporaryDirectory()
