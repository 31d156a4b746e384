"""Shows how far some work has come: a bar on a terminal, and a line now and then elsewhere."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich import progress

from footsies_jax._internal import console

SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def bar(
    label: str, total: int, unit: str, done: int = 0, *, shown: bool = True, keep: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields `show(done, status=None)`. Afterwards the bar is wiped, unless `keep` is set.

    A status stays until the next. Without a terminal, each new one gets a line at once.
    """
    is_live = shown and console.err.is_terminal
    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[speed]}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[status]}", markup=False),
        console=console.err,
        transient=not keep,
    )
    display.add_task(label, total=total, completed=done, speed="starting", status="")
    task, last_line = display.tasks[0], time.monotonic()

    def show(done: int, status: str | None = None) -> None:
        nonlocal last_line
        is_news = bool(status) and status != task.fields["status"]
        is_due = time.monotonic() > last_line + SECONDS_BETWEEN_LINES and done < total
        display.update(task.id, completed=done)
        speed = f"{task.speed:,.{2 * (task.speed < 10)}f} {unit}/s" if task.speed else ""
        display.update(task.id, speed=speed, status=status or task.fields["status"])
        if shown and not is_live and (is_news or is_due):
            left = f"{task.time_remaining:,.0f} s left" if task.time_remaining else ""
            parts = (label, f"{done:,}/{total:,} {unit}", speed, left, task.fields["status"])
            console.err.print("  ".join(filter(None, parts)))
            last_line = time.monotonic()

    with display if is_live else contextlib.nullcontext():
        yield show
