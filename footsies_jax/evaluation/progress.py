"""Shows how far a match has come: a bar on a terminal, and a line now and then elsewhere."""

import contextlib
import time
from collections.abc import Callable, Iterator

from jax import Array
from rich import progress

from footsies_jax._internal import console
from footsies_jax.agents.policy import Policy
from footsies_jax.env import Env
from footsies_jax.evaluation.matches import Match, play

SECONDS_BETWEEN_LINES = 10


def play_watched(
    env: Env, a: Policy, b: Policy, key: Array, games: int, record: int = 0, label: str = "playing"
) -> Match:
    with counter(label, games) as show:
        return play(env, a, b, key, games, record=record, watch=show)


@contextlib.contextmanager
def counter(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that is told how many games are over."""
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console.err,
        transient=True,
    )
    task, last_line = bar.add_task(label, total=total), time.monotonic()

    def show(finished: int) -> None:
        nonlocal last_line
        bar.update(task, completed=finished)
        is_due = time.monotonic() > last_line + SECONDS_BETWEEN_LINES and finished < total
        if is_due and not console.err.is_terminal:
            console.err.print(f"{label}  {finished:,}/{total:,} games")
            last_line = time.monotonic()

    with bar if console.err.is_terminal else contextlib.nullcontext():
        yield show
