"""Writing files so that a crash leaves the old one or the new, and checking their versions."""

import dataclasses
import enum
import json
import os
from pathlib import Path
from typing import Any

from footsies_jax.checks import FootsiesError

PathLike = str | os.PathLike[str]


class NewerFormatError(FootsiesError):
    """A later release wrote this file."""


class OtherFormatError(FootsiesError):
    """A sound file, but of another kind than was asked for."""


def as_path(path: PathLike) -> Path:
    """With `~` expanded, which a shell does not do in `--out=~/run`, nor Python anywhere."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for a name like "~old")


def write_atomically(path: PathLike, content: bytes | str) -> None:
    path = as_path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: PathLike, document: Any) -> None:
    write_atomically(path, json.dumps(document, indent=2, default=_encode) + "\n")


def as_json(document: Any) -> Any:
    """`document` as it would be read back from a file."""
    return json.loads(json.dumps(document, default=_encode))


def _encode(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's and JAX's scalars and arrays
        return value.tolist()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise FootsiesError(f"{value!r} cannot be stored as JSON. Use numbers, text or tuples of them.")


def brief(error: Exception) -> str:
    """A library's reason for failing on a file, cut to fit in a message."""
    return (str(error).splitlines() or [type(error).__name__])[0][:200]


def check_size(path: Path, kind: str, limit: int) -> None:
    if not path.is_file():
        raise FootsiesError(f"There is no {kind} file at {path}.")
    if path.stat().st_size > limit:
        raise FootsiesError(f"{path} is too large to be a {kind}: the limit is {limit:,} bytes.")


def header(kind: str, version: int) -> dict[str, Any]:
    """The two keys that every stored document starts with."""
    return {"format": f"footsies-jax {kind}", "version": version}


def parse_document(text: bytes | str, source: PathLike, kind: str, version: int) -> dict[str, Any]:
    """JSON that began with `header(kind, v)`, for a `v` no newer than `version`."""
    try:
        document = json.loads(text)  # given bytes, this detects UTF-16 and byte-order marks
    except (ValueError, RecursionError) as error:
        raise FootsiesError(
            f"{source} is damaged or is not a {kind}: bad JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("format") != header(kind, version)["format"]:
        raise OtherFormatError(f"{source} is not a footsies-jax {kind}.")
    found = document.get("version")
    if not isinstance(found, int | float) or not found >= 1:
        raise FootsiesError(f"{source} is damaged: its version must be a number, not {found!r}.")
    if found > version:
        raise NewerFormatError(
            f"{source} has format version {found}, and this release reads "
            f"up to version {version}. Upgrade footsies-jax."
        )
    return document


def read_document(path: PathLike, kind: str, version: int, limit: int = 2**26) -> dict[str, Any]:
    path = as_path(path)
    check_size(path, kind, limit)
    return parse_document(path.read_bytes(), path, kind, version)
