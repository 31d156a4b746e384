"""The command line of a training script."""

import argparse
import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import jax
import tyro

from footsies_jax import checks, console
from footsies_jax.training import devices
from footsies_jax.training.algorithm import Algorithm
from footsies_jax.training.runner import RunOptions, run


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
        if self.num_processes is not None:
            checks.integer("num_processes", self.num_processes, 1, 65_536)
            checks.integer("process_id", self.process_id, 0, self.num_processes - 1)

    def join(self) -> None:
        if not (self.distributed or self.coordinator):
            return
        # Given an address, listen there alone, and do not ask a cloud's metadata server for one.
        by_hand: dict[str, Any] = {
            "coordinator_bind_address": self.coordinator,
            "cluster_detection_method": "deactivate",
        }
        try:
            jax.distributed.initialize(
                self.coordinator,
                self.num_processes,
                self.process_id,
                **(by_hand if self.coordinator else {}),
            )
        except (ValueError, RuntimeError) as error:
            raise checks.FootsiesError(
                f"Could not join the other processes ({error}). Outside a cluster job, "
                "give --coordinator, --num-processes and --process-id."
            ) from None


def main(algorithm: Algorithm, argv: Sequence[str] | None = None, prog: str | None = None) -> None:
    """Train from the command line, with a flag for every setting."""
    with console.friendly_errors():
        flags = parse_flags(algorithm.presets, argv, prog)
        start_jax(flags)
        for path in train(algorithm, flags):
            console.out.print(f"The trained policy is {path}")


def parse_flags(
    presets: Mapping[str, Any], argv: Sequence[str] | None, prog: str | None, extra: type = object
) -> Any:
    """Flags with `.config`, `.run` and `.hosts`, and the fields of the dataclass `extra`."""
    # The preset supplies the other flags' defaults, so it is read first.
    first_pass = argparse.ArgumentParser(prog, add_help=False, allow_abbrev=False)
    first_pass.add_argument("--preset", choices=list(presets), default=next(iter(presets)))
    preset = first_pass.parse_known_args(argv)[0].preset
    choices = tyro.extras.literal_type_from_choices(presets)
    help_text = tyro.conf.arg(help="The defaults to start from.")
    fields: list[Any] = [
        ("preset", Annotated[choices, help_text], preset),
        ("config", type(presets[preset]), presets[preset]),
        ("run", RunOptions, RunOptions()),
        ("hosts", Hosts, Hosts()),
    ]
    flags = dataclasses.make_dataclass("Flags", fields, bases=(extra,), frozen=True)
    description = extra.__doc__ if extra is not object else "Train an agent."
    return console.parse(flags, argv, prog, description=description)


def start_jax(flags: Any) -> None:
    # Minibatches are too small for CPU devices to earn back the cost of averaging gradients.
    console.start_jax(flags.run.devices or 1)
    flags.hosts.join()


def train(algorithm: Algorithm, flags: Any) -> list[Path]:
    """The policy files that this process wrote."""
    paths = run(algorithm, flags.config, flags.run)
    return paths if devices.is_chief() else []
