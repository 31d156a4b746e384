"""The paper's result figures, drawn from `Results`."""

import io
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from footsies_jax import files
from footsies_jax.evaluation.protocol import ALGORITHMS, LABELS
from footsies_jax.evaluation.reactions import Reactable, frame_data, reactability
from footsies_jax.evaluation.results import Results
from footsies_jax.evaluation.statistics import mean_margin

RUNS_FOR_A_BAND = 5  # with fewer, Student's interval can fill the whole panel

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = dict(
    zip(
        LABELS,
        ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000"),
        strict=True,
    )
)


def panels(columns: int, width: float = 4.8) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, 3.4), layout="constrained")
    axes = list(figure.subplots(1, columns, squeeze=False)[0])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    files.write_atomically(path, image.getvalue())


def _band(ax: Axes, timesteps: np.ndarray, values: np.ndarray, label: str, color: str) -> None:
    """The mean over runs, with its 95% interval, or with each run if they are few."""
    if not len(values):
        return
    millions, mean = timesteps / 1e6, values.mean(axis=0)
    ax.plot(millions, mean, label=label, color=color, zorder=3)
    if len(values) >= RUNS_FOR_A_BAND:
        margin = mean_margin(values)
        ax.fill_between(millions, mean - margin, mean + margin, color=color, alpha=0.15, lw=0)
    elif len(values) > 1:
        ax.plot(millions, values.T, color=color, alpha=0.35, lw=0.7)


def finish(ax: Axes, title: str, is_rate: bool) -> None:
    ax.set(title=title, xlabel="million timesteps")
    ax.grid(alpha=0.25)
    if is_rate:
        ax.set_ylim(-0.02, 1.02)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        ax.set_ylim(bottom=0)
    if not ax.lines:
        _mark_not_run(ax)
    elif not any(other.get_legend() for other in ax.figure.axes):  # the panels share their lines
        ax.legend(fontsize="small", frameon=False)


def _mark_not_run(ax: Axes) -> None:
    ax.text(0.5, 0.6, "not run", ha="center", transform=ax.transAxes)


def _learning_curves(results: Results, groups: Iterable[str], titles: dict[str, str]) -> Figure:
    figure, axes = panels(len(titles), width=4.8 if len(titles) > 1 else 6.4)
    for ax, (metric, title) in zip(axes, titles.items(), strict=True):
        for group in groups:
            timesteps, values = results.curves(group, metric)
            _band(ax, timesteps, values, f"{LABELS[group]}, n = {len(values)}", COLORS[group])
        finish(ax, title, is_rate=metric.endswith("rate"))
    return figure


_RANDOM = {"random/win_rate": "Wins against random"}
_NOOP = {"noop/win_rate": "Wins against no-op"}
_B_SPECIAL = {"random/uses/B_SPECIAL": "B_SPECIAL an episode, against random"}


def best_responses(results: Results) -> Figure:
    """Outcomes from the victim's side, so the exploiter's wins are drawn as losses."""
    figure, axes = panels(len(ALGORITHMS), width=3.1)
    outcomes = (
        ("loss", "wins", "#009e73"),
        ("win", "loses", "#d55e00"),
        ("tie", "ties", "#777777"),
    )
    for ax, (group, label) in zip(axes, ALGORITHMS.items(), strict=True):
        for exploiters, victims, color in outcomes:
            curves = results.curves(group, f"victim/{exploiters}_rate", responses=True)
            _band(ax, *curves, f"victim {victims}", color)
        finish(ax, f"{label}, n = {len(results.runs(group, responses=True))}", is_rate=True)
    return figure


def returns(results: Results) -> Figure:
    figure, (matrix, boxes) = panels(2, width=5.2)
    labels, ticks = list(ALGORITHMS.values()), range(len(ALGORITHMS))
    means = np.full((len(labels), len(labels)), np.nan)
    for i, row in enumerate(ALGORITHMS):
        for j, column in enumerate(ALGORITHMS):
            if cell := results.head_to_head_cell(row, column):
                means[i, j] = cell[0]
                matrix.text(j, i, f"{cell[0]:+.2f}\n± {cell[1]:.2f}", ha="center", va="center")
    limit = 1.8 * max(np.nan_to_num(means).max(), 0.1)  # pale enough for black text
    matrix.imshow(means, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto")
    matrix.set(title="Return of the row against the column", xticks=ticks, yticks=ticks)
    matrix.set(xticklabels=labels, yticklabels=labels)

    for place, group in enumerate(ALGORITHMS):
        if gains := [-match["mean_return"] for match in results.against_responses(group)]:
            boxes.boxplot(
                gains,
                positions=[place],
                widths=0.5,
                showmeans=True,
                meanline=True,
                showfliers=False,
            )
            boxes.scatter([place] * len(gains), gains, color=COLORS[group], zorder=3)
    if not boxes.lines:
        _mark_not_run(boxes)
    boxes.axhline(0, color="#777777", lw=0.8)
    boxes.set(title="Return of the best responses", xlim=(-0.6, len(labels) - 0.4))
    boxes.set_xticks(ticks, labels)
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


FIGURES: dict[str, Callable[[Results], Figure]] = {
    "win-rates": lambda results: _learning_curves(results, ALGORITHMS, _RANDOM | _NOOP),
    "best-responses": best_responses,
    "returns": returns,
    "b-special": lambda results: _learning_curves(results, ALGORITHMS, _B_SPECIAL),
    "delay": lambda results: _learning_curves(
        results, ("delay0", "ppo", "delay12"), _RANDOM | _NOOP
    ),
    "charge-actions": lambda results: _learning_curves(
        results, ("ppo-sched", "charge"), _B_SPECIAL | _RANDOM
    ),
    "reactability": lambda _: reactability_chart(),
}
