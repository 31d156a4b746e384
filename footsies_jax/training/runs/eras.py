"""Runs of the grandmaster of 0.1.0, which trained in eras and had no quirks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from footsies_jax import checks

Arrays = dict[str, np.ndarray]

_GONE = "-members-", "-whims", "-stuck_on", "-chance"
_NEW = "-embedding-", "-quirk"


def had_eras(settings: Mapping[str, Any]) -> bool:
    return "whim" in settings


def migrated(stored: Arrays, wanted: Arrays) -> Arrays:
    """Zeros give such a checkpoint no quirks, and no weights for them. Any other is unchanged."""
    if "progress-state-whims" not in stored or "progress-state-embedding-params" not in wanted:
        return stored
    checks.note("This run of the grandmaster began by 0.1.0's method, and goes on by today's.")
    arrays = {name: array for name, array in stored.items() if not any(s in name for s in _GONE)}
    arrays |= {name: np.zeros_like(wanted[name]) for name in wanted if any(s in name for s in _NEW)}
    quirk_inputs = 2 * wanted["progress-state-embedding-params"].shape[1]  # the critic sees both
    for name in arrays.keys() & wanted.keys():
        growth = np.subtract(wanted[name].shape, arrays[name].shape)
        if "-critic-" in name and quirk_inputs in growth:
            arrays[name] = np.pad(arrays[name], [(0, n * (n == quirk_inputs)) for n in growth])
    return arrays
