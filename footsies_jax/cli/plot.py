"""`footsies plot RUN ...`."""

import dataclasses
import fnmatch
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import tyro
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from footsies_jax import checks
from footsies_jax._internal import console
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation.plots import STYLES, save
from footsies_jax.training.runs.curves import Group, groups

DEFAULT_METRICS = ("*/win_rate", "victim/mean_return", "*/episode_length", "entropy", "value_loss")
FORMATS = (".png", ".svg", ".pdf")
MAX_PANELS = 120
COLUMNS = 3


@dataclasses.dataclass(frozen=True)
class Plot:
    """Draw training curves. Runs that differ only in their seed share a line and a band."""

    runs: tyro.conf.Positional[tuple[Path, ...]]
    """Folders of runs, finished or not, or folders that hold them."""
    metrics: tuple[str, ...] = ()
    """Keys of metrics.jsonl, or patterns such as 'random/uses/*'; a panel for each."""
    out: Path = Path("curves.png")
    """The figure's file: .png, .svg or .pdf."""


def main(argv: list[str]) -> None:
    flags = console.parse(Plot, argv, "footsies plot")
    if not flags.runs:
        raise FootsiesError("Name a run's folder, as in: footsies plot runs/ppo")
    if flags.out.suffix.lower() not in FORMATS:
        raise FootsiesError(f"--out must end in one of {', '.join(FORMATS)}, unlike {flags.out}.")
    found = groups(flags.runs)
    if len(found) > len(STYLES):
        raise FootsiesError(
            f"These are {len(found)} experiments, and a figure tells {len(STYLES)} apart. "
            "Name fewer runs."
        )
    with matplotlib.rc_context({"text.parse_math": False}):  # a folder may have "$" in its name
        save(draw(found, _choose(found, flags.metrics)), flags.out)
    console.out.print(f"The figure is {flags.out}")


def _choose(found: list[Group], patterns: tuple[str, ...]) -> list[str]:
    known = list(dict.fromkeys(name for group in found for name in group.metrics))
    if not known:
        raise FootsiesError("The rows of these runs hold no metrics.")

    def matching(pattern: str) -> list[str]:
        return [name for name in known if name == pattern or fnmatch.fnmatchcase(name, pattern)]

    checks.known_keys([pattern for pattern in patterns if not matching(pattern)], known, "metric")
    chosen = [name for pattern in patterns or DEFAULT_METRICS for name in matching(pattern)]
    chosen = list(dict.fromkeys(chosen)) or known[: 2 * COLUMNS]
    checks.integer("The number of metrics", len(chosen), 1, MAX_PANELS)
    return chosen


def draw(found: list[Group], metrics: list[str]) -> Figure:
    """A panel for each metric, and in it a line for each group."""
    columns = 2 if len(metrics) == 4 else min(COLUMNS, len(metrics))
    rows, legend_rows = -(-len(metrics) // columns), -(-len(found) // columns)
    size = (max(6, 4.4 * columns), 2.9 * rows + 0.25 * legend_rows + 0.4)
    figure = Figure(figsize=size, layout="constrained")
    for place, metric in enumerate(metrics, 1):
        ax = figure.add_subplot(rows, columns, place)
        for group, style in zip(found, STYLES, strict=False):
            _draw_curve(ax, *group.curve(metric), style)
        _dress(ax, metric)
    labels = [g.label + f" ({len(g.logs)} seeds)" * (len(g.logs) > 1) for g in found]
    has_bands = any(len(group.logs) > 1 for group in found)
    keys = [
        Line2D([], [], label=f" {label}", **style)  # Matplotlib hides a label that starts with "_"
        for label, style in zip(labels, STYLES, strict=False)
    ]
    figure.legend(
        handles=keys,
        title="Lines are means, and bands run from the lowest seed to the highest." * has_bands,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )
    return figure


def _draw_curve(ax: Axes, timesteps: np.ndarray, values: np.ndarray, style: dict[str, Any]) -> None:
    """The mean stops where a seed does, or it would jump. The others go on alone, faintly."""
    if not values.size:
        return
    is_shared = np.isfinite(values).all(axis=0)
    shared, at = values[:, is_shared], timesteps[is_shared]
    ax.plot(at, shared.mean(axis=0), marker="o" if len(at) == 1 else None, zorder=3, **style)
    if len(values) > 1:
        low, high = shared.min(axis=0), shared.max(axis=0)
        ax.fill_between(at, low, high, color=style["color"], alpha=0.15, lw=0)
        if (is_later := timesteps >= at.max(initial=0)).sum() > 1:
            ax.plot(timesteps[is_later], values[:, is_later].T, alpha=0.5, lw=0.8, **style)


def _dress(ax: Axes, metric: str) -> None:
    ax.set(title=metric, xlabel="timesteps")
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    if metric.endswith(("/win_rate", "/loss_rate", "/tie_rate")):
        ax.set_ylim(-0.02, 1.02)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
