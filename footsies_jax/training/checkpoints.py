"""Orbax checkpoints that appear whole or not at all, and that notice damage."""

import hashlib
import logging
import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np

from footsies_jax import console, files
from footsies_jax.checks import FootsiesError

VERSION = 1
KEPT = 2  # so that one is left if the newest is damaged


def save(folder: Path, timesteps: int, tree: Any) -> None:
    """Store a pytree of host arrays, which therefore opens on any number of devices."""
    arrays = _by_name(tree)
    partial, final = folder / "partial", folder / str(timesteps)
    shutil.rmtree(partial, ignore_errors=True)
    try:
        manifest = {**files.header("checkpoint", VERSION), "sha256": _digest(arrays)}
        files.write_json(partial / "manifest.json", manifest)
        # Find out first whether it fits: Orbax floods the terminal when it runs out of room.
        files.write_atomically(
            partial / "room", bytes(2**18 + sum(a.nbytes for a in arrays.values()))
        )
        (partial / "room").unlink()
        _checkpointer().save((partial / "arrays").absolute(), arrays)
        shutil.rmtree(final, ignore_errors=True)  # only a damaged one can be in the way
        partial.rename(final)
    except Exception as error:  # Orbax reports a full disk with several types
        shutil.rmtree(partial, ignore_errors=True)
        raise FootsiesError(
            f"Could not write a checkpoint in {folder} ({_brief(error)}). Earlier ones are intact: "
            "check that the disk has space, then run the same command with --resume."
        ) from error
    for old in [path for path in _newest_first(folder) if int(path.name) <= timesteps][KEPT:]:
        old.rename(partial)  # so that a kill cannot leave half of it under its own name
        shutil.rmtree(partial)


def restore(folder: Path, template: Any) -> Any | None:
    """The newest sound checkpoint, shaped as `template`; None if none was ever written."""
    found = _newest_first(folder)
    for path in found:
        try:
            arrays = _read(path)
        except files.NewerFormatError:
            raise
        except Exception as error:  # damage surfaces as almost any type
            console.err.print(f"warning: The checkpoint {path} is damaged ({_brief(error)}).")
        else:
            return _fill(template, arrays, path)
    if found:
        raise FootsiesError(
            f"Every checkpoint in {folder} is damaged. Restore one from a backup, or move that "
            "folder away and run the same command to start over."
        )
    return None


def _read(path: Path) -> dict[str, np.ndarray]:
    manifest = files.read_document(path / "manifest.json", "checkpoint", VERSION)
    arrays = _checkpointer().restore((path / "arrays").absolute())
    if _digest(arrays) != manifest["sha256"]:
        raise FootsiesError("its checksum differs")
    return arrays


def _fill(template: Any, arrays: dict[str, np.ndarray], path: Path) -> Any:
    wanted = _by_name(template)
    if {k: v.shape for k, v in wanted.items()} != {k: v.shape for k, v in arrays.items()}:
        raise FootsiesError(
            f"The checkpoint {path} does not fit this algorithm's state. "
            "Resume with the script that wrote it, or choose another --out."
        )
    return jax.tree.unflatten(jax.tree.structure(template), [arrays[name] for name in wanted])


def _by_name(tree: Any) -> dict[str, np.ndarray]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="-"): np.asarray(leaf)
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()


def _newest_first(folder: Path) -> list[Path]:
    numbered = [path for path in folder.glob("*") if path.name.isdecimal()]
    return sorted(numbered, key=lambda path: -int(path.name))


def _brief(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0][:200]


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # slow to import

    logging.getLogger("absl").setLevel(logging.CRITICAL)  # its errors are reported above
    chief_only = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=chief_only)
    return ocp.Checkpointer(handler, multiprocessing_options=chief_only)
