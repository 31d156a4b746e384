"""A run's folder: its settings, its lock, its metrics and its policies."""

import contextlib
import json
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock
from flax import traverse_util

from footsies_jax import extras, files
from footsies_jax.checks import FootsiesError
from footsies_jax.metrics import Row, read_metrics, write_metrics

VERSION = 1
POLICY = "policy.safetensors"


class RunFolder:
    """One seed writes straight into the folder; several get a `seed_N` folder each."""

    def __init__(self, path: Path, seeds: Sequence[int]) -> None:
        self.path = path
        self.checkpoints = path / "checkpoints"
        self.seed_paths = [path / f"seed_{seed}" for seed in seeds] if len(seeds) > 1 else [path]

    @contextlib.contextmanager
    def claim(self, description: dict[str, Any], resume: bool) -> Iterator[None]:
        """Hold the folder for a new run, or for the same run again."""
        with locked(self.path):
            config = self.path / "config.json"
            ours = ("config.json", "metrics.jsonl", POLICY, "checkpoints", "summary.json", "seed_*")
            if resume and config.exists():
                check_unchanged(config, "run", VERSION, description)
            elif any(next(self.path.glob(name), None) for name in ours):
                advice = "Add --resume to continue it, or choose" if config.exists() else "Choose"
                raise FootsiesError(f"{self.path} already holds a run. {advice} another --out.")
            else:
                files.write_json(config, {**files.header("run", VERSION), **description})
            yield

    def is_finished(self) -> bool:
        return all((path / POLICY).exists() for path in self.seed_paths)

    def rewind_metrics(self, timesteps: int, tensorboard: bool) -> None:
        """Forget rows from after the checkpoint at `timesteps`; the run will write them again."""
        for path in self.seed_paths:
            rows = [row for row in read_metrics(path) if row["timesteps"] <= timesteps]
            write_metrics(path, rows)
            if tensorboard:
                shutil.rmtree(path / "tensorboard", ignore_errors=True)
                _add_events(path, rows)

    def log(self, rows: Sequence[Row], tensorboard: bool) -> None:
        """Add one row for each seed."""
        for path, row in zip(self.seed_paths, rows, strict=True):
            write_metrics(path, [*read_metrics(path), row])
            if tensorboard:
                _add_events(path, [row])


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes out. The system frees the lock however this process ends."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FootsiesError(
            f"Another process is using {folder}. Stop it first, or choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


def check_unchanged(path: Path, kind: str, version: int, description: dict[str, Any]) -> None:
    stored = traverse_util.flatten_dict(files.read_document(path, kind, version))
    wanted = traverse_util.flatten_dict(json.loads(json.dumps(description)))
    changes = [
        f"{key[-1]} was {stored.get(key)} and is now {value}"
        for key, value in wanted.items()
        if stored.get(key) != value
    ]
    if changes:
        raise FootsiesError(
            f"The settings differ from those in {path}: {'; '.join(changes)}. "
            "Set them back with flags, or choose another --out."
        )


def summary_writer() -> Any:
    with extras.needs("tensorboard"):
        from tensorboardX import SummaryWriter
    return SummaryWriter


def _add_events(folder: Path, rows: Sequence[Row]) -> None:
    for row in rows:
        # The suffix keeps two files of the same second apart.
        suffix = f".{row['timesteps']:015}"
        with summary_writer()(str(folder / "tensorboard"), filename_suffix=suffix) as writer:
            for name, value in row.items():
                writer.add_scalar(name, value, row["timesteps"])
