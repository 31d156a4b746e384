"""A checkpoint's folder of named arrays, which training writes and a policy can be read from."""

import contextlib
import hashlib
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError

VERSION = 1
Arrays = dict[str, np.ndarray]
# Orbax reads a path as a pattern and as a URL, so it is given only those that cannot be either.
_PLAIN_PATH = re.compile(r"([A-Za-z]:)?(/[\w~+=,@ -]*(\.[A-Za-z0-9][\w~+=,@ -]*)*)+", re.ASCII)


def newest_first(folder: Path) -> list[Path]:
    """The checkpoints in `folder`, each named after its timesteps."""
    numbered = [path for path in folder.glob("*") if path.name.isdecimal()]
    return sorted(numbered, key=lambda path: -int(path.name))


def write(path: Path, arrays: Arrays) -> None:
    """Arrays of size zero are left out, because Orbax refuses them."""
    import orbax.checkpoint as ocp  # slow to import

    arrays = {name: array for name, array in arrays.items() if array.size}
    manifest = {**files.header("checkpoint", VERSION), "sha256": _digest(arrays)}
    files.write_json(path / "manifest.json", manifest)
    # Find out first whether it fits: Orbax floods the terminal when it runs out of room.
    files.write_atomically(path / "room", bytes(2**18 + sum(a.nbytes for a in arrays.values())))
    (path / "room").unlink()

    logging.getLogger("absl").setLevel(logging.CRITICAL)  # its errors are raised as well
    chief_only = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    handler = ocp.PyTreeCheckpointHandler(
        use_ocdbt=True, use_zarr3=False, multiprocessing_options=chief_only
    )
    with _plain_path(path / "arrays") as target:
        ocp.Checkpointer(handler, multiprocessing_options=chief_only).save(target, arrays)


def read(path: Path) -> Arrays:
    """The arrays of a sound checkpoint. Damage surfaces as an exception of almost any type.

    This calls Orbax's store directly. Orbax itself starts JAX, and after damage leaves reads
    in flight that print tracebacks.
    """
    import tensorstore

    manifest = files.read_document(path / "manifest.json", "checkpoint", VERSION)
    root = path / "arrays"
    if not (root / "manifest.ocdbt").exists():  # as release 0.1.0 left a folder such as run[1]
        root /= "ocdbt.process_0"
    with _plain_path(root) as source:
        base = {"driver": "file", "path": f"{source.as_posix()}/"}
        store = tensorstore.KvStore.open({"driver": "ocdbt", "base": base}).result()
        arrays = {}
        for key in store.list().result():
            name, _, part = key.decode().rpartition("/")
            if part == ".zarray":
                opening = tensorstore.open({"driver": "zarr"}, kvstore=store / f"{name}/")
                arrays[name] = opening.result().read().result()
    if _digest(arrays) != manifest["sha256"]:
        raise FootsiesError("its checksum differs")
    return arrays


@contextlib.contextmanager
def _plain_path(path: Path) -> Iterator[Path]:
    """`path`, or a stand-in: a copy if it exists, and otherwise a place to write it."""
    path = path.resolve()
    if _PLAIN_PATH.fullmatch(path.as_posix()):
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        if path.exists():
            yield shutil.copytree(path, Path(scratch, "arrays"))
        else:
            yield Path(scratch, "arrays")
            shutil.move(Path(scratch, "arrays"), path)


def _digest(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()
