"""Checkpoints that appear whole or not at all, and that notice damage.

An array is stored under the names of the fields that lead to it. So renaming a field of a script's
state, of `Learner` or of `fj.State` strands every unfinished run; `tests/stored` would notice.
"""

import errno
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from footsies_jax._internal import checkpoint_files, console, files
from footsies_jax._internal.checkpoint_files import newest_first
from footsies_jax.agents.storage import old_runs
from footsies_jax.checks import FootsiesError

KEPT = 2  # so that one is left if the newest is damaged


def save(
    folder: Path, timesteps: int, tree: Any, add: Callable[[Path], None] | None = None
) -> None:
    """Store a pytree of host arrays, which therefore opens on any number of devices.

    `add` may write more files into the checkpoint before it appears.
    """
    partial, final = folder / "partial", folder / str(timesteps)
    shutil.rmtree(partial, ignore_errors=True)
    try:
        checkpoint_files.write(partial, _by_name(tree))
        if add:
            add(partial)
        shutil.rmtree(final, ignore_errors=True)  # only a damaged one can be in the way
        partial.rename(final)
    except Exception as error:
        shutil.rmtree(partial, ignore_errors=True)
        is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise FootsiesError(
            f"Could not write a checkpoint in {folder} ({files.brief(error)}). "
            f"Earlier ones are intact: {'free some disk space' if is_full else 'put that right'}, "
            "then run the same command with --resume."
        ) from error
    for old in [path for path in newest_first(folder) if int(path.name) <= timesteps][KEPT:]:
        old.rename(partial)  # so that a kill cannot leave half of it under its own name
        shutil.rmtree(partial)


def restore(folder: Path, template: Any) -> Any | None:
    """The newest sound checkpoint, shaped as `template`; None if none was ever written."""
    found = newest_first(folder)
    for path in found:
        try:
            arrays = checkpoint_files.read(path)
        except checkpoint_files.NOT_DAMAGE:
            raise
        except Exception as error:
            console.err.print(f"warning: The checkpoint {path} is damaged ({files.brief(error)}).")
        else:
            return _fill(template, arrays, path)
    if found:
        raise FootsiesError(
            f"Every checkpoint in {folder} is damaged. Restore one from a backup, or move that "
            "folder away and run the same command to start over."
        )
    return None


def _fill(template: Any, arrays: dict[str, np.ndarray], path: Path) -> Any:
    wanted = _by_name(template)
    arrays = old_runs.upgraded_arrays(arrays, wanted)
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
