"""The command line of a training script."""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import jax
import tyro

from footsies_jax import checks
from footsies_jax._internal import console
from footsies_jax.config import check_small
from footsies_jax.training.algorithm import Algorithm
from footsies_jax.training.runs import devices, resuming
from footsies_jax.training.runs.folder import begun_run
from footsies_jax.training.runs.hosts import Hosts
from footsies_jax.training.runs.options import RunOptions
from footsies_jax.training.runs.runner import run_exactly

_STORED_OPTIONS = ("seed", "seeds", "eval_every", "eval_games")


def main(algorithm: Algorithm, argv: Sequence[str] | None = None, prog: str | None = None) -> None:
    """Train from the command line, with a flag for every setting."""
    with console.friendly_errors():
        line = CommandLine(algorithm.presets, argv, prog, RunOptions().folder(algorithm.name))
        flags = line.parse()
        start_jax(flags)
        if jax.process_count() > 1:
            flags = line.parse(chiefs_run)
        for path in train(algorithm, flags):
            console.out.print(f"The trained policy is {path}")


@dataclasses.dataclass(frozen=True)
class EarlyFlags:
    """Those that decide the defaults of the others."""

    preset: str | None = None
    resume: bool = False
    out: Path | None = None
    small: bool = False
    frame_skip: int | None = None
    action_delay: int | None = None

    @classmethod
    def parse(cls, argv: Sequence[str] | None, prog: str | None) -> Self:
        flags, _ = console.parse_some(cls, argv, prog)
        if flags.small:  # only here can a flag be told from a default
            check_small(vars(flags))
        return flags


@dataclasses.dataclass(frozen=True)
class CommandLine:
    """Flags whose defaults come from a preset or, with `--resume`, from the stored run."""

    presets: Mapping[str, Any]
    argv: Sequence[str] | None
    prog: str | None
    out: Path | None = None  # the run's folder, unless a flag names another
    extra: type = object  # a dataclass of further flags

    def parse(self, read_run: Callable[[Path], Any] = begun_run) -> Any:
        """Flags with `.preset`, `.config`, `.run` and `.hosts`, and the fields of `extra`."""
        early = EarlyFlags.parse(self.argv, self.prog)
        preset = early.preset or next(iter(self.presets))
        checks.known_keys([preset], self.presets, "preset")
        config, options = self.presets[preset], RunOptions(out=self.out)
        folder = early.out or self.out
        if stored := early.resume and folder and read_run(folder):
            if early.preset:
                resuming.check_preset(preset, stored)
            config = resuming.restored(config, resuming.stored_settings(stored, config))
            options = resuming.restored(options, {k: stored.get(k) for k in _STORED_OPTIONS})

        choices = tyro.extras.literal_type_from_choices(self.presets)
        help_text = tyro.conf.arg(help="The defaults to start from.")
        fields: list[Any] = [
            ("preset", Annotated[choices, help_text], preset),
            ("config", type(config), config),
            ("run", RunOptions, options),
            ("hosts", Hosts, Hosts()),
        ]
        flags = dataclasses.make_dataclass("Flags", fields, bases=(self.extra,), frozen=True)
        script = sys.modules.get(type(config).__module__)
        about = inspect.getdoc(script if self.extra is object else self.extra) or "Train an agent."
        return console.parse(flags, self.argv, self.prog, description=about.split("\n\n")[0])


def chiefs_run(folder: Path) -> Any:
    """`begun_run` once JAX has started, when only process 0 may be able to see the folder."""
    return devices.ask_chief(begun_run, folder)


def start_jax(flags: Any) -> None:
    # Minibatches are too small for CPU devices to earn back the cost of averaging gradients.
    console.start_jax(flags.run.devices or 1)
    flags.hosts.join()


def train(algorithm: Algorithm, flags: Any) -> list[Path]:
    """The policy files that this process wrote."""
    paths = run_exactly(algorithm, flags.config, flags.run, flags.preset)
    return paths if devices.is_chief() else []
