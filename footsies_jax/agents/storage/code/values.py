"""Global data as source, since it may have come from a flag, the environment or a file."""

import argparse
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

MAX_ELEMENTS = 2**14  # of an array; a larger one is stored as the code that made it
LIBRARIES = ("argparse", "jax", "numpy", "pathlib", "types")  # `_numpy` stands for numpy, and so on


def as_source(value: Any) -> str | None:
    """An expression that equals `value`, if it is plain data."""
    try:
        return _source(value)
    except (TypeError, RecursionError):
        return None


def _source(value: Any) -> str:
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return f"_numpy.{value}".replace("_numpy.-", "-_numpy.")
    if kind in (int, float, bool, str, bytes, type(None)):
        return repr(value)
    if kind in (tuple, list):
        items = "".join(f"{_source(item)}, " for item in value)
        return f"({items})" if kind is tuple else f"[{items}]"
    if kind is dict:
        return "{" + ", ".join(f"{_source(k)}: {_source(v)}" for k, v in value.items()) + "}"
    if kind in (SimpleNamespace, argparse.Namespace):
        return f"_{kind.__module__}.{kind.__name__}(**{_source(vars(value))})"
    if isinstance(value, Path):
        return f"_pathlib.Path({str(value)!r})"
    is_jaxs = isinstance(value, jax.Array) and not value.weak_type
    if is_jaxs or kind is np.ndarray or isinstance(value, np.generic):
        return _array_source(value, "_jax.numpy" if is_jaxs else "_numpy")
    raise TypeError(kind)


def _array_source(array: Any, library: str) -> str:
    if getattr(array.dtype, "kind", "V") not in "biuf" or not 0 < array.size <= MAX_ELEMENTS:
        raise TypeError(array.dtype)
    items, dtype = _source(np.asarray(array).tolist()), f"{library}.{array.dtype.name}"
    is_scalar = isinstance(array, np.generic)
    return f"{dtype}({items})" if is_scalar else f"{library}.array({items}, {dtype})"
