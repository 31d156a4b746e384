"""The folders that commands write in."""

import contextlib
import errno
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock

from footsies_jax import checks
from footsies_jax.checks import FootsiesError

LOCK = ".lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextlib.contextmanager
def reserved(folder: Path | None, names: Iterable[str], flag: str = "--out") -> Iterator[None]:
    """Keep these new files' places in `folder`, if there is one, while they are worked out.

    If one cannot be written, the others are removed, so that the same command can be run again.
    """
    if folder is None:
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FootsiesError(
            f"Cannot write in the folder {folder} ({error.strerror}). Choose another {flag}."
        ) from None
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
