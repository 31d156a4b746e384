"""Writing files so that a crash leaves the old one or the new, and checking their versions."""

import json
import os
from pathlib import Path
from typing import Any

from footsies_jax.checks import FootsiesError

PathLike = str | os.PathLike[str]


class NewerFormatError(FootsiesError):
    """A later release wrote this file."""


def write_atomically(path: PathLike, content: bytes | str) -> None:
    path = Path(path)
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
    write_atomically(path, json.dumps(document, indent=2) + "\n")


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
        raise FootsiesError(f"{source} is not a footsies-jax {kind}.")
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
    check_size(Path(path), kind, limit)
    return parse_document(Path(path).read_bytes(), path, kind, version)
