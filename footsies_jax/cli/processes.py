"""Child processes that are held to chosen cores."""

import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from footsies_jax.cpu import usable_cores

CAN_PIN = hasattr(os, "sched_setaffinity")


def core_ids() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if CAN_PIN else list(range(usable_cores()))


def spawn(
    module: str, args: Sequence[str], cores: Sequence[int] | None, python: str = sys.executable, **options: Any
) -> subprocess.Popen[str]:
    """Start `python -m module`, on `cores` where the system allows that."""
    ours = core_ids()
    if CAN_PIN and cores:
        os.sched_setaffinity(0, cores)  # the child inherits it
    try:
        # -P: a checkout in the working directory must not shadow the installed package.
        return subprocess.Popen([python, "-P", "-m", module, *args], text=True, **options)
    finally:
        if CAN_PIN:
            os.sched_setaffinity(0, ours)
