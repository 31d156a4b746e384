"""JAX's compilation cache, which makes a command's second start quick."""

import contextlib
import glob
import re
from pathlib import Path

import jax
import platformdirs

UNREADABLE = r"Error reading persistent compilation cache entry for '([^']+)'"


def enable() -> None:
    """Keep compiled programs in the user's cache folder, unless JAX has been given another."""
    if jax.config.jax_compilation_cache_dir is None:
        with contextlib.suppress(OSError, RuntimeError):  # a read-only home only costs time
            folder = platformdirs.user_cache_dir(
                "footsies-jax", appauthor=False, ensure_exists=True
            )
            jax.config.update("jax_compilation_cache_dir", folder)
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
