"""A run's `metrics.jsonl`, which training writes and evaluation reads."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError

Row = dict[str, Any]


def read_metrics(folder: files.PathLike) -> list[Row]:
    """The rows of a run's `metrics.jsonl`."""
    path = files.as_path(folder) / "metrics.jsonl"
    if not path.exists():
        return []
    try:
        rows = [
            json.loads(line) for line in path.read_text("utf-8-sig").splitlines() if line.strip()
        ]
        return sorted(rows, key=lambda row: row["timesteps"])
    except (ValueError, KeyError, TypeError) as error:
        raise FootsiesError(f"{path} is damaged ({error}). Mend or remove that line.") from None


def write_metrics(folder: Path, rows: Sequence[Row]) -> None:
    """Replace the whole file, so that a kill cannot leave half a line."""
    files.write_atomically(folder / "metrics.jsonl", "".join(f"{json.dumps(r)}\n" for r in rows))
