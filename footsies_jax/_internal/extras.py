"""Optional dependencies."""

import contextlib
from collections.abc import Iterator

from footsies_jax.checks import FootsiesError


class MissingExtraError(FootsiesError, ImportError):
    """An optional dependency is not installed."""


@contextlib.contextmanager
def needs(extra: str) -> Iterator[None]:
    """Turn a failed import inside the block into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or extra).partition(".")[0]
        raise MissingExtraError(
            f"This needs {package}, from the '{extra}' extra. Install it with `pip install "
            f'{package}`, or with `pip install ".[{extra}]"` in a clone of footsies-jax.'
        ) from error
