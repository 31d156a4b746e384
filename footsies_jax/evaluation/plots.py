"""What every figure shares, and the charts that need no training runs."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation.reactions import Reactable, frame_data, reactability
from footsies_jax.evaluation.seeds import Estimate
from footsies_jax.evaluation.statistics import mean_margin

MAX_NUMBERED = 24  # policies in a heat map whose cells still have room for figures
MAX_LABEL = 40  # characters
SMOOTHING = 0.1  # the share of a run that a line is averaged over
INK = "#0b4f8a"
# Okabe and Ito's palette, which colour-blind readers can tell apart, and then dashes.
_COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
STYLES: list[dict[str, Any]] = [{"color": c, "linestyle": d} for d in _DASHES for c in _COLORS]


def panels(columns: int, width: float = 4.8) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, 3.4), layout="constrained")
    axes = list(figure.subplots(1, columns, squeeze=False)[0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def image_format(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in ("", ".png", ".svg", ".pdf"):
        raise FootsiesError(f"Cannot draw in {path}: the name must end in .png, .svg or .pdf.")
    return suffix[1:] or "png"


def save(figure: Figure, path: Path, dpi: int = 110) -> None:
    image = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
        figure.savefig(image, format=image_format(path), dpi=dpi)
    files.write_atomically(path, image.getvalue())


def mean_curve(
    ax: Axes,
    x: np.ndarray,
    values: np.ndarray,
    limits: tuple[float, float],
    seeds_for_a_band: int = 2,
    **style: Any,
) -> None:
    """The smoothed mean of `values[seeds, points]`, with Student's 95% band at each point."""
    values = running_mean(values, reach=int(SMOOTHING * len(x) / 2))
    mean = values.mean(axis=0)
    (line,) = ax.plot(x, mean, marker="o" if len(x) == 1 else "", **style)
    if len(values) >= seeds_for_a_band:
        margin = mean_margin(values)
        low, high = np.clip([mean - margin, mean + margin], *limits)
        ax.fill_between(x, low, high, color=line.get_color(), alpha=0.15, lw=0)


def running_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Each column averaged with those that there are within `reach` of it."""
    places = np.arange(values.shape[1])
    near = np.abs(places[:, None] - places) <= reach
    return values @ near / near.sum(axis=0)


def estimate_row(
    ax: Axes, place: int, values: ArrayLike, estimate: Estimate, color: str = INK
) -> None:
    """A diamond for the mean and a bar for its interval, among a dot for each value."""
    spread = np.linspace(-0.3, 0.3, np.size(values) + 2)[1:-1]  # so that equal values all show
    ax.scatter(values, place + spread, s=12, color="#777777", alpha=0.6, lw=0, zorder=2.5)
    if estimate.low is not None and estimate.high is not None:
        ax.hlines(place, estimate.low, estimate.high, color=color, lw=2)
    ax.plot(estimate.mean, place, "D", color=color, markersize=5, zorder=3)


def label_rows(ax: Axes, labels: Sequence[str], measure: str) -> None:
    ax.set(xlabel=measure, ylim=(len(labels) - 0.5, -0.5))
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.grid(axis="x", alpha=0.25)


def heat_map(names: Sequence[str], returns: np.ndarray) -> Figure:
    """`returns[row, column]`, blue where the row comes out ahead. Columns go by number."""
    n, limit = len(names), np.abs(returns).max() or 1
    names = [name if len(name) <= MAX_LABEL else f"…{name[-MAX_LABEL:]}" for name in names]
    side = max(3.4, n * (0.42 if n <= MAX_NUMBERED else 0.2))
    size = side + 1.8 + 0.08 * max(map(len, names)), side * 0.8 + 0.9
    figure = Figure(figsize=size, layout="constrained")
    ax = figure.subplots()
    cells = np.ma.masked_array(returns, np.eye(n, dtype=bool))
    shades = colormaps["RdBu"].with_extremes(bad="#bbbbbb")
    image = ax.imshow(cells, cmap=shades, vmin=-limit, vmax=limit, aspect="auto")
    figure.colorbar(image, ax=ax, aspect=30, pad=0.02)
    form = "+z.0f" if limit >= 100 else "+z.1f" if limit >= 2 else "+z.2f"
    for (row, column), value in np.ma.ndenumerate(cells) if n <= MAX_NUMBERED else ():
        color = "white" if abs(value) > 0.6 * limit else "black"
        ax.text(column, row, f"{value:{form}}", ha="center", va="center", color=color, size=8)
    numbers = [str(place + 1) for place in range(n)]
    padded = [number.rjust(len(str(n)), "\N{FIGURE SPACE}") for number in numbers]
    ax.set_yticks(range(n), map("{}  {}".format, names, padded), parse_math=False, size=9)
    ax.set_xticks(range(n), numbers, size=9 if n <= MAX_NUMBERED else 7)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.set_title("Mean return of the row against the column")
    return figure


def reactability_chart(frame_skip: int = 4, longest_delay: int = 48) -> Figure:
    """Which attacks can be blocked or punished on reaction, at each action delay."""
    figure, axes = panels(2, width=5.4)
    delays, attacks = range(0, longest_delay + 1, frame_skip), frame_data()
    shades = ("#d55e00", "#f0e442", "#009e73")
    for ax, phase, reply in zip(axes, ("startup", "recovery"), ("Block", "Punish"), strict=True):
        windows = {move.name: getattr(data, phase) for move, data in attacks.items()}
        grid = [
            [reactability(window, d, frame_skip) for d in delays] for window in windows.values()
        ]
        ax.pcolormesh(grid, cmap=ListedColormap(shades), vmin=0, vmax=2, edgecolors="white")
        ax.set_xticks(np.arange(len(delays)) + 0.5, map(str, delays))
        ax.set_yticks(
            np.arange(len(windows)) + 0.5, [f"{name} ({n})" for name, n in windows.items()]
        )
        ax.set(title=f"{reply} on reaction (frames of {phase})", xlabel="action delay, in frames")
        ax.invert_yaxis()
    key = [
        Patch(color=shades[level], label=f"{level.name.lower()} reactable") for level in Reactable
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    return figure
