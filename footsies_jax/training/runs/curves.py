"""Finds the runs under some folders, and groups those that differ only in their seed."""

import collections
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from footsies_jax import checks
from footsies_jax.agents.storage import runs
from footsies_jax.checks import FootsiesError
from footsies_jax.training.runs.folder import Row

_SEED_IN_NAME = re.compile(r"[-_/]?(seed)?[-_=]?\d+$")


class Group(NamedTuple):
    """The seeds of one experiment."""

    label: str
    logs: list[list[Row]]

    @property
    def metrics(self) -> list[str]:
        names = dict.fromkeys(name for log in self.logs for row in log for name in row)
        return [name for name in names if name not in ("timesteps", "update")]

    def curve(self, metric: str) -> tuple[np.ndarray, np.ndarray]:
        """Timesteps [points], and values [seeds, points], which are NaN where a seed has none."""
        seeds = [{r["timesteps"]: r[metric] for r in log if metric in r} for log in self.logs]
        timesteps = sorted(set().union(*seeds))
        try:
            values = [[seed.get(t, np.nan) for t in timesteps] for seed in seeds if seed]
            return np.array(timesteps, float), np.array(values, float)
        except (TypeError, ValueError):
            raise FootsiesError(f"{metric} in the rows of {self.label} is not a number.") from None


def groups(sources: Sequence[Path]) -> list[Group]:
    """Each source is a run, or a folder with runs up to three levels down."""
    found = {folder.resolve(): folder for source in sources for folder in _runs_under(source)}
    alike: dict[str, dict[Path, list[Row]]] = {}
    for folder in found.values():
        if log := runs.read_metrics(folder):
            alike.setdefault(runs.method(folder), {})[folder] = log
        else:
            checks.note(f"{folder} has logged nothing yet.")
    if not alike:
        raise FootsiesError("There is nothing to draw yet.")
    labels = _labels([list(logs) for logs in alike.values()])
    return [Group(a, list(logs.values())) for a, logs in zip(labels, alike.values(), strict=True)]


def _runs_under(source: Path) -> list[Path]:
    if source.name == runs.METRICS and source.is_file():
        return [source.parent]
    found = runs.find(source)
    if (source / runs.METRICS).exists():  # with its later seeds, but not the attacks on it
        return [source, *(run for run in found if runs.method(run) == runs.method(source))]
    if not (found := [run for run in found if (run / runs.METRICS).exists()]):
        raise FootsiesError(f"There is no run in {source}: it holds no {runs.METRICS}.")
    return found


def _labels(folders: list[list[Path]]) -> list[str]:
    """Each group's folder, without the seed, and with as many parents as tell the groups apart."""
    for depth in (1, 2, 3):
        labels = [_label(group, depth) for group in folders]
        if len(set(labels)) == len(labels):
            return labels
    counts = collections.Counter(labels := [_label(group, 1) for group in folders])
    return [a if counts[a] == 1 else str(g[0]) for a, g in zip(labels, folders, strict=True)]


def _label(group: list[Path], depth: int) -> str:
    owners = dict.fromkeys(runs.owner(folder).resolve() for folder in group)
    names = ["/".join(owner.parts[-depth:]) for owner in owners]
    if len(names) > 1:
        names = list(dict.fromkeys(_SEED_IN_NAME.sub("", name) for name in names))
    if not all(names):  # folders named only for their seeds
        return _label(group, depth + 1)
    return ", ".join(names[:2]) + ", …" * (len(names) > 2)
