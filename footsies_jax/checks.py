"""Checks on settings, with errors that name the cause."""

import contextlib
import dataclasses
import difflib
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import jax
import numpy as np

_FROM_USERS_CODE = "This came from the code of a policy."


class FootsiesError(ValueError):
    """A problem the user can put right. The command line prints it without a traceback."""


class DivergedError(FootsiesError):
    """Training gave weights or losses that are NaN or infinite."""


class Note(UserWarning):
    """Something that the user may not expect. The command line prints it once, as a plain line."""


def note(message: str) -> None:
    warnings.warn(message, Note, stacklevel=2)


@contextlib.contextmanager
def users_code() -> Iterator[None]:
    """Whatever is raised inside keeps its traceback on the command line."""
    try:
        yield
    except Exception as error:
        error.add_note(_FROM_USERS_CODE)
        raise


def is_from_users_code(error: BaseException) -> bool:
    return _FROM_USERS_CODE in getattr(error, "__notes__", ())


def known_keys(keys: Iterable[str], known: Collection[str], what: str) -> None:
    """Refuse a key that is not in `known`, and suggest the nearest. `what` is its kind."""
    for key in keys:
        if key not in known:
            raise FootsiesError(
                f"Unknown {what} {key!r}; did you mean {nearest(key, known, cutoff=0)!r}? "
                f"The choices are {', '.join(known)}."
            )


def nearest(word: Any, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word most like `word`, whatever its case."""
    lowered = {name.lower(): name for name in known}
    matches = difflib.get_close_matches(str(word).lower(), lowered, n=1, cutoff=cutoff)
    return lowered[matches[0]] if matches else None


def make_plain(settings: Any) -> None:
    """Turn a frozen dataclass's NumPy values and lists into values that hash and make JSON."""
    for field in dataclasses.fields(settings):
        object.__setattr__(settings, field.name, _plain(getattr(settings, field.name)))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray | jax.Array) and not (
        value.ndim or _traced(value)
    ):
        return value.item()
    return tuple(map(_plain, value)) if type(value) in (tuple, list) else value


def _traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def integer(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`, or an error that calls it `name`."""
    if _traced(value):
        raise TypeError(f"{name} shapes the program, so it cannot be traced; loop over its values.")
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if not low <= int(value) <= high:
        raise FootsiesError(f"{name} must be from {low:,} to {high:,}, not {int(value):,}.")
    return int(value)


def real(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`, or an error that calls it `name`.

    A traced number passes unseen, so that `vmap` can sweep a setting.
    """
    if _traced(value) and not value.shape:
        return value
    high = math.inf if _traced(high) else high
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not (low <= float(value) <= high and math.isfinite(value)):
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise FootsiesError(f"{name} must be finite and {bounds}, not {value}.")
    return float(value)


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
