"""What every command shares: flags, errors without tracebacks, and JAX's start-up."""

import contextlib
import decimal
import errno
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import tyro
from rich.console import Console

from footsies_jax import checks
from footsies_jax._internal import cache, files
from footsies_jax._internal.cpu import configure_cpu, share_gpu_memory
from footsies_jax.checks import FootsiesError, Note

Flags = TypeVar("Flags")

# Without markup, a file name such as "[red]" is printed as it is.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_registry = tyro.constructors.ConstructorRegistry()


def _whole_number(word: str) -> int:
    """Also accepts 25e6 and 25_000_000."""
    with contextlib.suppress(decimal.DecimalException):
        number = decimal.Decimal(word)
        if number.is_finite() and number.adjusted() < 30 and number == int(number):
            return int(number)
    raise ValueError(f"{word!r} is not a whole number")


@_registry.primitive_rule
def _read_integers_and_paths(info: tyro.constructors.PrimitiveTypeInfo) -> Any:
    kind = Path if info.type is type(Path()) else info.type
    if kind not in (int, Path):
        return None
    read = _whole_number if kind is int else files.as_path
    return tyro.constructors.PrimitiveConstructorSpec(
        nargs=1,
        metavar=kind.__name__.upper(),
        instance_from_str=lambda words: read(words[0]),
        is_instance=lambda value: isinstance(value, kind),
        str_from_instance=lambda value: [str(value)],
    )


def parse(
    flags: type[Flags], argv: Sequence[str] | None, prog: str | None, **options: Any
) -> Flags:
    """Read a dataclass from the command line. Nested fields become flags without a prefix."""
    config = (tyro.conf.OmitArgPrefixes,)
    return tyro.cli(flags, args=argv, prog=prog, config=config, registry=_registry, **options)


def parse_some(
    flags: type[Flags], argv: Sequence[str] | None, prog: str | None
) -> tuple[Flags, list[str]]:
    """Read the flags that decide what the others are, and return the rest of the command line."""
    return tyro.cli(
        flags, args=argv, prog=prog, registry=_registry, return_unknown_args=True, add_help=False
    )


@contextlib.contextmanager
def friendly_errors() -> Iterator[None]:
    """Exit with a message for a problem that the user can put right. Bugs keep their traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal can show "±" or a file's name
    try:
        with _plain_warnings():
            yield
    except FootsiesError as error:
        if checks.is_from_users_code(error):
            raise
        sys.exit(f"error: {error}")
    except BrokenPipeError:  # as from `| head`
        sys.exit(141)
    except OSError as error:
        if checks.is_from_users_code(error):
            raise
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = " Free some disk space and run the command again." if is_full else ""
        where = f": {error.filename}" if error.filename else ""
        sys.exit(f"error: {error.strerror or error}{where}.{advice}")
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if not isinstance(error, MemoryError) and "out of memory" not in str(error).lower():
            raise
        sys.exit("error: Out of memory. Use fewer games, a shorter rollout or a smaller network.")
    except KeyboardInterrupt:
        sys.exit(130)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each note once, and mend the compilation cache instead of warning about it."""
    show_others, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, Note):
            if not cache.drop_unreadable(str(message)):
                show_others(message, category, *where, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            err.print(f"note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", Note)
        warnings.filterwarnings("always", cache.UNREADABLE)
        warnings.showwarning = show
        yield


def start_jax(cpu_devices: int | None = 1) -> None:
    """Tune the CPU backend, and keep compiled programs so that a second start is quick."""
    configure_cpu(cpu_devices)
    share_gpu_memory()  # a run is often evaluated while it trains
    cache.enable()
