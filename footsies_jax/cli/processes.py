"""Child processes that are held to chosen cores or GPUs."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from footsies_jax._internal.cpu import share_gpu_memory, usable_cores

CAN_PIN = sys.platform == "linux"
GPU_VARIABLE = "CUDA_VISIBLE_DEVICES"  # which ROCm reads too
_PR_SET_PDEATHSIG = 1


def core_ids() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if CAN_PIN else list(range(usable_cores()))


def gpu_ids() -> list[str]:
    """A value of `GPU_VARIABLE` for each GPU that JAX would use."""
    count = int(_ask_jax("local_device_count"))
    allowed = os.environ.get(GPU_VARIABLE)
    ids = allowed.replace(" ", "").split(",") if allowed else map(str, range(count))
    return list(ids)[:count]


def backend() -> str:
    return _ask_jax("default_backend")


def _ask_jax(function: str) -> str:
    """Asks a child, because a process that has started JAX holds on to every GPU."""
    command = [sys.executable, "-P", "-c", f"import jax; print(jax.{function}())"]
    share_gpu_memory()
    return subprocess.check_output(command, text=True).split()[-1]


def spawn(
    module: str,
    args: Sequence[str],
    cores: Sequence[int] | None,
    python: str = sys.executable,
    **options: Any,
) -> subprocess.Popen[str]:
    """Start `python -m module`, on `cores` where the system allows that."""

    def prepare() -> None:
        if cores:
            os.sched_setaffinity(0, cores)
        # Stop when the parent dies, even of `kill -9`, so that no orphan keeps a run's lock.
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    if CAN_PIN:
        libc = ctypes.CDLL(None)
        options["preexec_fn"] = prepare
    # -P: a checkout in the working directory must not shadow the installed package.
    return subprocess.Popen([python, "-P", "-m", module, *args], text=True, **options)
