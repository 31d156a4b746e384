"""Fixed protocols: the score of a policy here, and the paper's own in `paper`."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from footsies_jax.benchmark.scoring import Score, score

__all__ = ["Score", "score"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that reading stored results does not import the training code.
    if name in __all__:
        return getattr(importlib.import_module(f"{__name__}.scoring"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
