"""Child processes that are held to chosen cores."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from footsies_jax.cpu import usable_cores

CAN_PIN = sys.platform == "linux"
_PR_SET_PDEATHSIG = 1


def core_ids() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if CAN_PIN else list(range(usable_cores()))


def spawn(
    module: str,
    args: Sequence[str],
    cores: Sequence[int] | None,
    python: str = sys.executable,
    long_turns: bool = False,
    **options: Any,
) -> subprocess.Popen[str]:
    """Start `python -m module`, on `cores` where the system allows that.

    With `long_turns`, a thread that wakes does not interrupt the one at work. XLA's two threads
    then get more done on a single core.
    """

    def prepare() -> None:
        if cores:
            os.sched_setaffinity(0, cores)
        if long_turns:
            with contextlib.suppress(OSError):  # some sandboxes refuse, which costs only speed
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        # Stop when the parent dies, even of `kill -9`, so that no orphan keeps a run's lock.
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    if CAN_PIN:
        libc = ctypes.CDLL(None)
        options["preexec_fn"] = prepare
    # -P: a checkout in the working directory must not shadow the installed package.
    return subprocess.Popen([python, "-P", "-m", module, *args], text=True, **options)
