"""The folders that commands write in."""

import contextlib
import errno
import hashlib
import tempfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import filelock

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError

LOCK = ".lock"
RECEIPT, RECEIPT_VERSION = ".written.json", 1
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextlib.contextmanager
def reserved(folder: Path | None, names: Iterable[str], flag: str = "--out") -> Iterator[None]:
    """Keep these new files' places in `folder`, if there is one, while they are worked out.

    If one cannot be written, the others are removed, so that the same command can be run again.
    """
    if folder is None:
        yield
        return
    check_writable(folder, flag)
    with locked(folder, flag):
        paths = [folder / name for name in names]
        if taken := next(filter(Path.exists, paths), None):
            raise FootsiesError(f"{taken} already exists. Choose another {flag}.")
        try:
            yield
        except OSError:
            for path in paths:
                path.unlink(missing_ok=True)
            raise


def check_writable(folder: Path, flag: str) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FootsiesError(
            f"Cannot write in the folder {folder} ({error.strerror}). Choose another {flag}."
        ) from None


def check_replaceable(folder: Path, names: Iterable[str], purpose: str) -> list[str]:
    """Refuse if one of these files is there, unless it is just as `replacing` left it.

    Args:
        purpose: What the files are about. Those of another purpose are not replaced.
    """
    receipt, written = folder / RECEIPT, []
    if receipt.exists():
        written = files.read_document(receipt, "receipt", RECEIPT_VERSION).get("checksums", [])
    for path in filter(Path.exists, (folder / name for name in names)):
        if not path.is_file() or _checksum(path, purpose) not in written:
            raise FootsiesError(
                f"{path} already exists, and is edited or is not from this same command. "
                "Move it away, or choose another --out."
            )
    return written


@contextlib.contextmanager
def replacing(folder: Path, names: Collection[str], purpose: str) -> Iterator[None]:
    """Write these files inside. They are recorded, so that a later command may replace them."""
    written = check_replaceable(folder, names, purpose)  # again, as the work may have been long
    try:
        yield
    finally:
        new = {_checksum(path, purpose) for name in names if (path := folder / name).exists()}
        receipt = files.header("receipt", RECEIPT_VERSION) | {"checksums": sorted({*written, *new})}
        files.write_json(folder / RECEIPT, receipt)


def _checksum(path: Path, purpose: str) -> str:
    return hashlib.sha256(ascii(purpose).encode() + path.read_bytes()).hexdigest()


@contextlib.contextmanager
def locked(folder: Path, flag: str = "--out") -> Iterator[None]:
    """Keep other processes out. The system frees the lock however this process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FootsiesError(
            f"Another process is using {folder}. Stop it first, or choose another {flag}."
        ) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        checks.note(f"Files in {folder} cannot be locked, so nothing keeps a second command out.")
    try:
        yield
    finally:
        lock.release()
