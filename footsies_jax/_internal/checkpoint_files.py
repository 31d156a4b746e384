"""A checkpoint's folder of named arrays, which training writes and a policy can be read from.

Version 2 is one safetensors file, and a manifest with its checksum. Version 1 was Orbax's format.
"""

import hashlib
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import safetensors.numpy

from footsies_jax._internal import extras, files
from footsies_jax.checks import FootsiesError

VERSION = 2
NOT_DAMAGE = files.NewerFormatError, extras.MissingExtraError
"""What `read` raises for a sound checkpoint. Any other exception, of any type, means damage."""

Arrays = dict[str, np.ndarray]


def newest_first(folder: Path) -> list[Path]:
    """The checkpoints in `folder`, each named after its timesteps."""
    numbered = [path for path in folder.glob("*") if path.name.isdecimal()]
    return sorted(numbered, key=lambda path: -int(path.name))


def write(path: Path, arrays: Arrays) -> None:
    """Types that safetensors lacks, such as bfloat16, are stored as uint8[..., itemsize]."""
    arrays = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    dtypes = {name: a.dtype.name for name, a in arrays.items() if not _is_standard(a.dtype)}
    as_bytes = {name: arrays[name][..., None].view(np.uint8) for name in dtypes}
    content = safetensors.numpy.save(arrays | as_bytes)
    files.write_atomically(path / "arrays.safetensors", content)
    manifest = {"sha256": hashlib.sha256(content).hexdigest(), "dtypes": dtypes}
    files.write_json(path / "manifest.json", files.header("checkpoint", VERSION) | manifest)


def read(path: Path) -> Arrays:
    manifest = files.read_document(path / "manifest.json", "checkpoint", VERSION)
    if manifest["version"] == 1:
        arrays = _read_orbax(path / "arrays")
        _verify(b"".join(n.encode() + arrays[n].tobytes() for n in sorted(arrays)), manifest)
        return arrays
    content = (path / "arrays.safetensors").read_bytes()
    _verify(content, manifest)
    arrays = safetensors.numpy.load(content)
    for name, dtype in manifest["dtypes"].items():
        arrays[name] = arrays[name].view(jnp.dtype(dtype)).squeeze(-1)
    return arrays


def _is_standard(dtype: np.dtype) -> bool:
    return issubclass(dtype.type, np.bool_ | np.integer | np.floating)


def _verify(content: bytes, manifest: dict[str, object]) -> None:
    if hashlib.sha256(content).hexdigest() != manifest["sha256"]:
        raise FootsiesError("its checksum differs")


def _read_orbax(folder: Path) -> Arrays:
    """From a copy in memory, since tensorstore refuses many names of folders."""
    with extras.needs("old-checkpoints"):
        import tensorstore

    if not (folder / "manifest.ocdbt").exists():  # as Orbax left it in a folder such as run[1]
        folder /= "ocdbt.process_0"
    context = tensorstore.Context()
    memory = tensorstore.KvStore.open("memory://", context=context).result()
    for file in filter(Path.is_file, folder.rglob("*")):
        memory[file.relative_to(folder).as_posix()] = file.read_bytes()
    spec = {"driver": "ocdbt", "base": "memory://"}
    store = tensorstore.KvStore.open(spec, context=context).result()
    arrays = {}
    for key in store.list().result():
        name, _, part = key.decode().rpartition("/")
        if part == ".zarray":
            opening = tensorstore.open({"driver": "zarr"}, kvstore=store / f"{name}/")
            arrays[name] = opening.result().read().result()
    return arrays
