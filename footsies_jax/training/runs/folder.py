"""A run's folder: its settings, its lock, its metrics and its policies."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from footsies_jax import checks
from footsies_jax._internal import files, outputs
from footsies_jax.agents.storage.runs import POLICY
from footsies_jax.agents.storage.runs import RUN_VERSION as VERSION
from footsies_jax.checks import FootsiesError
from footsies_jax.training.runs import resuming, scripts
from footsies_jax.training.runs.resuming import Document
from footsies_jax.training.settings import RunSettings

Row = dict[str, Any]
_WORK = ("metrics.jsonl", POLICY, "checkpoints/[0-9]*", "summary.json", "seed_*")


class RunFolder:
    """One seed writes straight into the folder; several get a `seed_N` folder each."""

    def __init__(self, path: Path, seeds: Sequence[int]) -> None:
        self.path, self.seeds = path, seeds
        self.checkpoints, self._config = path / "checkpoints", path / "config.json"
        self.seed_paths = [self.of_seed(seed) for seed in seeds]

    def of_seed(self, seed: int) -> Path:
        return self.path / f"seed_{seed}" if len(self.seeds) > 1 else self.path

    @contextlib.contextmanager
    def claim(
        self, config: RunSettings, description: Document, origin: Document, resume: bool
    ) -> Iterator[None]:
        """Hold the folder for a new run, or for the same run again.

        Both `description` and `origin` are stored, but only the first has to stay the same.
        """
        with outputs.locked(self.path):
            if resume and (stored := begun_run(self.path)):
                begun = stored | {"settings": resuming.stored_settings(stored, config)}
                resuming.check_same(self._config, begun, description)
                self._continue(stored, origin["scripts"][-1])
            else:
                self._check_free()
                self._clear_false_start()
                files.write_json(self._config, files.header("run", VERSION) | description | origin)
            yield

    def _continue(self, stored: Document, script: scripts.Script) -> None:
        history, is_finished = stored.get("scripts", []), self.is_finished()
        if history:
            scripts.check_successor(history[-1], script, self.path, is_finished)
        if is_finished:
            doubt = "" if history else " It does not record which script trained it."
            checks.note(f"The run in {self.path} had already finished; nothing was trained.{doubt}")
        elif history and history[-1] != script:
            files.write_json(self._config, stored | {"scripts": [*history, script]})

    def _check_free(self) -> None:
        is_ours = _is_ours(self._config)
        if _holds_work(self.path) or (self._config.exists() and not is_ours):
            advice = "Add --resume to continue it, or choose" if is_ours else "Choose"
            raise FootsiesError(f"{self.path} already holds a run. {advice} another --out.")

    def _clear_false_start(self) -> None:
        """Remove the empty logs of a run that died before it did any work."""
        for log in (*self.path.glob("metrics.jsonl"), *self.path.glob("seed_*/metrics.jsonl")):
            log.unlink()
            with contextlib.suppress(OSError):  # it holds something else
                log.parent.rmdir()

    def is_finished(self) -> bool:
        return all((path / POLICY).exists() for path in self.seed_paths)

    def history(self) -> list[tuple[int, Row]]:
        """Every row so far, with its seed."""
        return [(seed, row) for seed in self.seeds for row in read_metrics(self.of_seed(seed))]

    def rewind_metrics(self, timesteps: int) -> None:
        """Forget rows from after the checkpoint at `timesteps`; the run will write them again."""
        for path in self.seed_paths:
            write_metrics(path, [r for r in read_metrics(path) if r["timesteps"] <= timesteps])

    def log(self, rows: Sequence[Row]) -> None:
        """Add one row for each seed."""
        for path, row in zip(self.seed_paths, rows, strict=True):
            write_metrics(path, [*read_metrics(path), row])


def read_metrics(folder: files.PathLike) -> list[Row]:
    """The rows of a run's `metrics.jsonl`."""
    path = files.as_path(folder) / "metrics.jsonl"
    if not path.exists():
        return []
    try:
        lines = filter(str.strip, path.read_text("utf-8-sig").splitlines())
        return sorted(map(json.loads, lines), key=lambda row: row["timesteps"])
    except (ValueError, KeyError, TypeError) as error:
        raise FootsiesError(f"{path} is damaged ({error}). Mend or remove that line.") from None


def write_metrics(folder: Path, rows: Sequence[Row]) -> None:
    """Replace the whole file, so that a kill cannot leave half a line."""
    files.write_atomically(folder / "metrics.jsonl", "".join(f"{json.dumps(r)}\n" for r in rows))


def begun_run(folder: Path) -> Document | None:
    """The `config.json` of the run in `folder`, unless there is no work to continue."""
    config = folder / "config.json"
    if not (config.exists() and _holds_work(folder)):
        return None
    stored = files.read_document(config, "run", VERSION)
    history = stored.get("scripts", [])
    tables = stored.get("settings"), stored.get("differs_from", {})
    is_sound = all(isinstance(table, dict) for table in tables) and isinstance(history, list)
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
