"""A run's folder: its settings, its lock, its metrics and its policies."""

import contextlib
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from footsies_jax import checks
from footsies_jax._internal import extras, files, outputs
from footsies_jax.agents.storage.runs import POLICY
from footsies_jax.agents.storage.runs import RUN_VERSION as VERSION
from footsies_jax.checks import FootsiesError
from footsies_jax.training.runs import resuming, scripts
from footsies_jax.training.runs.metrics import Row, read_metrics, write_metrics
from footsies_jax.training.runs.resuming import Origin, check_same

_WORK = ("metrics.jsonl", POLICY, "checkpoints/[0-9]*", "summary.json", "seed_*")


class RunFolder:
    """One seed writes straight into the folder; several get a `seed_N` folder each."""

    def __init__(self, path: Path, seeds: Sequence[int]) -> None:
        self.path, self.seeds = path, seeds
        self.checkpoints = path / "checkpoints"
        self.seed_paths = [path / f"seed_{seed}" for seed in seeds] if len(seeds) > 1 else [path]

    @contextlib.contextmanager
    def claim(self, description: dict[str, Any], origin: Origin, resume: bool) -> Iterator[None]:
        """Hold the folder for a new run, or for the same run again."""
        with outputs.locked(self.path):
            config = self.path / "config.json"
            if resume and (stored := begun_run(self.path)):
                self._continue(stored, description, origin)
            elif _holds_work(self.path) or (config.exists() and not _is_ours(config)):
                advice = "Add --resume to continue it, or choose" if _is_ours(config) else "Choose"
                raise FootsiesError(f"{self.path} already holds a run. {advice} another --out.")
            else:
                self._clear_false_start()
                document = {**files.header("run", VERSION), **description, **origin.record()}
                files.write_json(config, document)
            yield

    def _continue(
        self, stored: dict[str, Any], description: dict[str, Any], origin: Origin
    ) -> None:
        config, is_finished = self.path / "config.json", self.is_finished()
        settings = resuming.stored_settings(stored, origin.defaults)
        check_same(config, stored | {"settings": settings}, description)
        history = stored.get("scripts", [])
        if history:
            scripts.check_successor(history[-1], origin.script, self.path, is_finished)
        if is_finished:
            doubt = "" if history else " It does not record which script trained it."
            checks.note(f"The run in {self.path} had already finished; nothing was trained.{doubt}")
        elif history and history[-1] != origin.script:
            files.write_json(config, stored | {"scripts": [*history, origin.script]})

    def _clear_false_start(self) -> None:
        """Remove the empty logs of a run that died before it did any work."""
        for log in (*self.path.glob("metrics.jsonl"), *self.path.glob("seed_*/metrics.jsonl")):
            log.unlink()
            with contextlib.suppress(OSError):  # it holds something else
                log.parent.rmdir()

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


def begun_run(folder: Path) -> dict[str, Any] | None:
    """The `config.json` of the run in `folder`, unless there is no work to continue."""
    config = folder / "config.json"
    if not (config.exists() and _holds_work(folder)):
        return None
    stored = files.read_document(config, "run", VERSION)
    history = stored.get("scripts", [])
    is_sound = isinstance(stored.get("settings"), dict) and isinstance(history, list)
    if not (is_sound and all(map(_is_script, history))):
        raise FootsiesError(f"{config} is damaged. Restore it, or choose another --out.")
    return stored


def _is_script(record: Any) -> bool:
    is_whole = isinstance(record, dict) and {"name", "sha256"} <= set(record)
    return is_whole and isinstance(record.get("imports", {}), dict)


def _holds_work(folder: Path) -> bool:
    found = (path for pattern in _WORK for path in folder.glob(pattern))
    within = (inner for path in found for inner in (path, *path.rglob("*")))
    return any(path.is_file() and path.stat().st_size for path in within)


def _is_ours(config: Path) -> bool:
    try:
        return bool(files.read_document(config, "run", VERSION))
    except FootsiesError:
        return False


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
