"""The progress bar, or plain lines where there is no terminal."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from rich import progress

from footsies_jax._internal import console
from footsies_jax.training.runs.metrics import Row

Show = Callable[[int, Sequence[Row]], None]


@contextlib.contextmanager
def progress_bar(name: str, total: int, done: int, quiet: bool) -> Iterator[Show]:
    """Yields `show(timesteps, new_rows)`."""
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[speed]}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[wins]}", markup=False),
        console=console.err,
        disable=quiet or not console.err.is_terminal,
    )
    task_id = bar.add_task(name, total=total, completed=done, speed="compiling", wins="")
    task = bar.tasks[0]

    def show(timesteps: int, rows: Sequence[Row]) -> None:
        bar.update(task_id, completed=timesteps)
        speed = f"{task.speed:,.0f} steps/s" if task.speed else ""
        bar.update(task_id, speed=speed)
        if not rows:
            return
        wins = ", ".join(
            f"{np.mean([row[key] for row in rows]):.0%} wins v {key.removesuffix('/win_rate')}"
            for key in rows[0]
            if key.endswith("/win_rate")
        )
        bar.update(task_id, wins=wins)
        if bar.disable and not quiet:
            left = "" if task.time_remaining is None else f"{task.time_remaining:,.0f} s left"
            parts = (name, f"{timesteps:,}/{total:,}", speed, left, wins)
            console.err.print("  ".join(filter(None, parts)))

    with contextlib.nullcontext() if bar.disable else bar:
        yield show
