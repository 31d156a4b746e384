"""The XLA settings that make a CPU fast. Nothing here happens on import."""

import os
import warnings

import jax

from footsies_jax import checks

MAX_DEVICES = 1024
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
    if jax.__version_info__ < (0, 11):
        # These versions drop optimization barriers before fusing, when they matter most.
        wanted["xla_disable_hlo_passes"] = "cse_barrier_expander"
    added = [f"--{name}={value}" for name, value in wanted.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([*added, flags]).strip()
    if would_leak():
        os.environ[_THREADS] = "2"


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def would_leak() -> bool:
    """Whether memory would grow for as long as a compiled call with matrix products lasts.

    JAX 0.12 does that when its thread pool has a single thread, and not when it has one to spare.
    """
    return (
        jax.__version_info__ >= (0, 11)
        and usable_cores() == 1
        and _THREADS not in os.environ
        and "xla_cpu_experimental_ynn_fusion_type" not in os.environ.get("XLA_FLAGS", "")
    )
