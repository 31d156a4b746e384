"""A run's folder: its settings, its lock, its metrics and its policies."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from footsies_jax import checks
from footsies_jax._internal import checkpoint_files, files, outputs
from footsies_jax.agents.storage import runs
from footsies_jax.agents.storage.runs import METRICS, POLICY, VERSION, read_metrics
from footsies_jax.checks import FootsiesError
from footsies_jax.training.runs import resuming, scripts
from footsies_jax.training.runs.resuming import Document
from footsies_jax.training.settings import RunSettings

Row = dict[str, Any]
_WORK = (METRICS, POLICY, "checkpoints/[0-9]*", runs.SUMMARY, "seed_*")


class RunFolder:
    """One seed writes straight into the folder; several get a `seed_N` folder each."""

    def __init__(self, path: Path, seeds: Sequence[int]) -> None:
        self.path, self.seeds = path, seeds
        self.checkpoints, self._config = path / "checkpoints", path / runs.CONFIG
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
            return
        changes: Document = (
            {"scripts": [*history, script]} if history and history[-1] != script else {}
        )
        if "retired_method" in stored and "warning" not in stored:
            newest = checkpoint_files.newest_first(self.checkpoints)
            changes["warning"] = (
                f"This run began as {stored['retired_method']}. After "
                f"{int(newest[0].name) if newest else 0:,} timesteps it goes on by today's method."
            )
            checks.note(changes["warning"])
        if changes:
            files.write_json(self._config, stored | changes)

    def _check_free(self) -> None:
        is_ours = runs.has_config(self.path)
        if _holds_work(self.path) or (self._config.exists() and not is_ours):
            advice = "Add --resume to continue it, or choose" if is_ours else "Choose"
            raise FootsiesError(f"{self.path} already holds a run. {advice} another --out.")

    def _clear_false_start(self) -> None:
        """Remove the empty logs of a run that died before it did any work."""
        for log in (*self.path.glob(METRICS), *self.path.glob(f"seed_*/{METRICS}")):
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


def write_metrics(folder: Path, rows: Sequence[Row]) -> None:
    """Replace the whole file, so that a kill cannot leave half a line."""
    files.write_atomically(folder / METRICS, "".join(f"{json.dumps(r)}\n" for r in rows))


def begun_run(folder: Path) -> Document | None:
    """The `config.json` of the run in `folder`, unless there is no work to continue."""
    config = folder / runs.CONFIG
    return runs.read_config(config) if config.exists() and _holds_work(folder) else None


def _holds_work(folder: Path) -> bool:
    found = (path for pattern in _WORK for path in folder.glob(pattern))
    within = (inner for path in found for inner in (path, *path.rglob("*")))
    return any(path.is_file() and path.stat().st_size for path in within)
