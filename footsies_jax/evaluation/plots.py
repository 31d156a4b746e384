"""What every figure shares, and the charts that need no training runs."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation.reactions import Reactable, frame_data, reactability

MAX_NUMBERED = 24  # policies in a heat map whose cells still have room for figures
MAX_LABEL = 40  # characters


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


def save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=image_format(path), dpi=110)
    files.write_atomically(path, image.getvalue())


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
