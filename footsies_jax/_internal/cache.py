"""JAX's compilation cache, which makes a command's second start quick."""

import contextlib
import glob
import os
import re
from pathlib import Path

import jax

from footsies_jax._internal import files

UNREADABLE = r"Error reading persistent compilation cache entry for '([^']+)'"


def enable() -> None:
    """Keep compiled programs in the user's cache folder, unless JAX has been given another."""
    if jax.config.jax_compilation_cache_dir is None:
        with contextlib.suppress(OSError, RuntimeError):  # a read-only home only costs time
            home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folder = files.as_path(home) / "footsies-jax"
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


def drop_unreadable(warning: str) -> bool:
    """If JAX warns of an entry that it cannot read, delete it, and say whether that was done.

    A kill can cut an entry short, and JAX never overwrites one. It names only the function, so
    all of that function's entries go.
    """
    found, folder = re.match(UNREADABLE, warning), jax.config.jax_compilation_cache_dir
    if not (found and folder):
        return False
    try:
        entries = list(Path(folder).glob(f"{glob.escape(found[1])}-*-cache"))
        for entry in entries:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(entries)
