"""The XLA settings that make a CPU fast. Nothing here happens on import."""

import contextlib
import functools
import importlib.metadata
import importlib.util
import os
import sys
import warnings
from pathlib import Path

import jax

from footsies_jax import checks

MAX_DEVICES = 1024
_BARRIER_PASS = "cse_barrier_expander"
_LEVEL = "xla_backend_optimization_level"
_THREADS = "PJRT_NPROC"  # the size of the CPU backend's thread pool


def configure_cpu(devices: int | None = None) -> None:
    """Tune XLA's CPU backend for this package. Call it before anything computes with JAX.

    Whatever you have set yourself, in the environment or in `jax.config`, is left as it is, and
    accelerators are not affected.

    Args:
        devices: How many CPU devices to make, for sharding games over; one per core by default.
    """
    devices = (
        usable_cores() if devices is None else checks.integer("devices", devices, 1, MAX_DEVICES)
    )
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_force_host_platform_device_count" not in flags and jax.config.jax_num_cpu_devices < 0:
        try:
            jax.config.update("jax_num_cpu_devices", devices)
        except RuntimeError:
            message = "configure_cpu() has no effect once JAX has started; call it first."
            warnings.warn(message, stacklevel=2)
            return

    wanted = {"xla_cpu_prefer_vector_width": "512"}
    if jax.__version_info__ < (0, 11) and not _has_accelerator_plugin():
        # These versions drop optimization barriers before fusing, when they matter most. The flag
        # that keeps them reaches every backend, and a GPU's compiler then fails. So does a CPU's,
        # on a barrier within a loop small enough to become one kernel.
        wanted["xla_disable_hlo_passes"] = f"{_BARRIER_PASS},small-while-loop-hoisting"
    added = [f"--{name}={value}" for name, value in wanted.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([*added, flags]).strip()
    dispatch_inline_on_one_core()
    if would_leak():
        os.environ[_THREADS] = "2"
        _take_long_turns()


def dispatch_inline_on_one_core() -> None:
    """There, another thread overlaps nothing and costs a switch. JAX reads this as it starts."""
    if usable_cores() == 1 and "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        jax.config.update("jax_cpu_enable_async_dispatch", False)


def share_gpu_memory() -> None:
    """Have JAX take a GPU's memory as it needs it, and not three quarters as it starts.

    Other processes, and PyTorch in this one, can then use the same GPU. Children inherit this.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _take_long_turns() -> None:
    """Keep two threads on one core from interrupting each other. XLA's will inherit this."""
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        with contextlib.suppress(OSError):  # some sandboxes refuse, which costs only speed
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _has_accelerator_plugin() -> bool:
    """Looks where JAX does, but starts no backend."""
    is_importable = any(map(importlib.util.find_spec, ("jax_plugins", "libtpu")))
    is_named = any(map(os.environ.get, ("PJRT_NAMES_AND_LIBRARY_PATHS", "TPU_LIBRARY_PATH")))
    return is_importable or is_named or bool(importlib.metadata.entry_points(group="jax_plugins"))


def effort(level: int) -> dict[str, int]:
    """`compiler_options` for a CPU: 0 for what runs once, and 1 for long loops.

    Level 1 compiles in three quarters of the time of XLA's own 3, and our loops run as fast.
    """
    is_ours = jax.default_backend() == "cpu" and _LEVEL not in os.environ.get("XLA_FLAGS", "")
    return {_LEVEL: level} if is_ours else {}


def hardware() -> dict[str, str]:
    """What a result that is computed now depends on, besides its seed and the versions."""
    return {
        "backend": jax.default_backend(),
        "device": jax.local_devices()[0].device_kind,
        "matmul_precision": jax.config.jax_default_matmul_precision or "default",
    }


def has_bfloat16() -> bool:
    """Whether the hardware is known to multiply in bfloat16."""
    return jax.default_backend() != "cpu" or not _features().isdisjoint({"avx512_bf16", "amx_bf16"})


def lacks_bfloat16() -> bool:
    """Whether it is known not to, as only an x86 processor on Linux can be."""
    return "sse2" in _features() and not has_bfloat16()


@functools.cache
def _features() -> frozenset[str]:
    try:
        return frozenset(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        return frozenset()


def keeps_barriers() -> bool:
    """Whether XLA has been told to leave barriers in, which no single kernel can then contain."""
    return _BARRIER_PASS in os.environ.get("XLA_FLAGS", "")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def would_leak() -> bool:
    """Whether memory would grow for as long as a compiled call with matrix multiplications lasts.

    JAX 0.12 does that when its thread pool has a single thread, and not when it has one to spare.
    """
    return (
        jax.__version_info__ >= (0, 11)
        and usable_cores() == 1
        and _THREADS not in os.environ
        and "xla_cpu_experimental_ynn_fusion_type" not in os.environ.get("XLA_FLAGS", "")
    )
