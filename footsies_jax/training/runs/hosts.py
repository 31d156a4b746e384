"""Joining the other processes of a run."""

import dataclasses
import ipaddress
import os
import re
import socket
from typing import Any

import jax

from footsies_jax import checks

BIND_VARIABLE = "JAX_COORDINATOR_BIND_ADDRESS"


@dataclasses.dataclass(frozen=True)
class Hosts:
    """Several processes that train one run together."""

    distributed: bool = False
    """Join the other processes of a SLURM, Open MPI or TPU job, which JAX finds by itself."""
    coordinator: str | None = None
    """HOST:PORT of process 0, to join processes by hand."""
    num_processes: int | None = None
    """How many processes join the coordinator."""
    process_id: int | None = None
    """This process's number, from 0."""

    def __post_init__(self) -> None:
        by_hand = (self.coordinator, self.num_processes, self.process_id)
        if by_hand.count(None) not in (0, 3):
            raise checks.FootsiesError(
                "Give all of --coordinator, --num-processes and --process-id."
            )
        if self.coordinator is not None and not re.fullmatch(r".+:\d+", self.coordinator):
            raise checks.FootsiesError(f"--coordinator must be HOST:PORT, not {self.coordinator}.")
        if self.num_processes is not None:
            checks.integer("num_processes", self.num_processes, 1, 65_536)
            checks.integer("process_id", self.process_id, 0, self.num_processes - 1)

    def join(self) -> None:
        if not (self.distributed or self.coordinator):
            return
        # Only process 0 writes to the cache. On a second start it would skip the autotuning that
        # the others wait for, unless they share its disk.
        jax.config.update("jax_enable_compilation_cache", False)
        by_hand: dict[str, Any] = {}
        if self.coordinator:
            by_hand = {
                "coordinator_bind_address": _bind_address(self.coordinator, self.process_id == 0),
                "cluster_detection_method": "deactivate",  # it would ask a cloud's metadata server
            }
        try:
            jax.distributed.initialize(
                self.coordinator, self.num_processes, self.process_id, **by_hand
            )
        except (ValueError, RuntimeError) as error:
            raise checks.FootsiesError(
                f"Could not join the other processes ({error}). Outside a cluster job, "
                "give --coordinator, --num-processes and --process-id."
            ) from None


def _bind_address(coordinator: str, is_listener: bool) -> str:
    """Where process 0 listens: at its address alone, unless the user has chosen another."""
    if chosen := os.environ.get(BIND_VARIABLE):
        return chosen
    host, _, port = coordinator.rpartition(":")
    if is_listener and _is_loopback_in_disguise(host):
        checks.note(
            f"On this machine {host} is a loopback address, as Debian makes a machine's own name, "
            "so other hosts cannot join. Give --coordinator the address that they reach it at, "
            f"or set {BIND_VARIABLE}=0.0.0.0:{port} here to listen on every network."
        )
    return coordinator


def _is_loopback_in_disguise(host: str) -> bool:
    if host in ("localhost", "[::1]") or host.startswith("127."):
        return False
    try:
        found = socket.getaddrinfo(host, None)
    except (OSError, UnicodeError):  # JAX reports a name that leads nowhere
        return False
    return all(ipaddress.ip_address(address[0]).is_loopback for *_, address in found)
