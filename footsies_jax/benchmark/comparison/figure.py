"""A comparison as one figure, as wide as a paper's page."""

from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from footsies_jax.evaluation import plots
from footsies_jax.evaluation.markdown import printable
from footsies_jax.evaluation.seeds import Estimate
from footsies_jax.training.runs.curves import Group

WINS = {"random/win_rate": "wins against random", "noop/win_rate": "wins against no-op"}
AXES = {
    "strength": "strength (return against the ladder)",
    "exploitability": "exact exploitability (lower is better)",
    "handicap": "handicap (lower is better)",
    "head_to_head": "head to head (return of the first)",
}
MAX_NAME = 20  # characters


@matplotlib.rc_context({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False})
def draw(comparison: Mapping[str, Any], measures: list[str], logs: Mapping[str, Any]) -> Figure:
    methods, pairs = comparison["methods"], [p for p in comparison["pairs"] if p["returns"]]
    kept = {m["name"]: [run["curve"] for run in m["runs"] if "curve" in run] for m in methods}
    logs = kept if any(kept.values()) else logs  # whose wins are flat for any good method
    groups = [Group(method["name"], logs.get(method["name"], [])) for method in methods]
    curves = [name for name in WINS | AXES if any(name in group.metrics for group in groups)]
    curves = curves if logs is kept else [name for name in curves if name in WINS]
    measures = measures[-2:]  # exact measures leave no room for strength, which says less
    rows = [
        ([f"{name} curve" for name in curves], 2.6 if logs is kept else 1.9),
        (measures, 0.6 + 0.25 * len(methods)),
    ]
    rows += [(["head_to_head"] if pairs else [], 0.6 + 0.3 * len(pairs))]
    layout, heights = zip(*((panels, height) for panels, height in rows if panels), strict=True)
    figure = Figure((7, sum(heights) + 0.2 * (len(methods) // 4 + 1)), layout="constrained")
    mosaic: Any = [[panels[0], panels[-1]] for panels in layout]
    axes = figure.subplot_mosaic(mosaic, height_ratios=[height - 0.45 for height in heights])

    names = [_short(method["name"]) for method in methods]
    for metric in curves:
        for group, style in zip(groups, plots.STYLES, strict=False):
            _curve(axes[f"{metric} curve"], group, metric, style)
    if curves:
        keys = [Line2D([], [], **style) for style in plots.STYLES[: len(names)]]
        labels = [f" {name}" for name in names]  # Matplotlib hides a label that starts with "_"
        legend = figure.legend(keys, labels, loc="outside upper center", ncols=4, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)

    for measure in measures:
        for place, (method, style) in enumerate(zip(methods, plots.STYLES, strict=False)):
            values, color = [run[measure] for run in method["runs"]], style["color"]
            plots.estimate_row(axes[measure], place, values, Estimate.of(method[measure]), color)
        plots.label_rows(axes[measure], names, AXES[measure])
    if "handicap" in axes:
        axes["handicap"].xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axes["handicap"].tick_params(labelleft=False)  # its rows are those beside it
    for place, pair in enumerate(pairs):
        lead = Estimate.of(pair["head_to_head"])
        plots.estimate_row(axes["head_to_head"], place, np.ravel(pair["returns"]), lead, "#222222")
    if pairs:
        labels = [f"{_short(pair['a'])} v {_short(pair['b'])}" for pair in pairs]
        if max(map(len, labels)) > MAX_NAME:
            labels = [f"{_short(pair['a'])}\nv {_short(pair['b'])}" for pair in pairs]
        plots.label_rows(axes["head_to_head"], labels, AXES["head_to_head"])
        axes["head_to_head"].axvline(0, color="#777777", lw=0.8, zorder=0)
    return figure


def _curve(ax: Axes, group: Group, metric: str, style: dict[str, Any]) -> None:
    """As far as the shortest seed goes. Seeds may have been logged at different timesteps."""
    timesteps, values = group.curve(metric)
    logs = [(timesteps[known], row[known]) for row in values if (known := np.isfinite(row)).any()]
    if logs:
        at = min((steps for steps, _ in logs), key=max)
        values = np.array([np.interp(at, *log) for log in logs])
        plots.mean_curve(ax, at, values, (0, 1) if metric in WINS else (-np.inf, np.inf), **style)
    ax.set(xlabel="timesteps", ylabel=(WINS | AXES)[metric].replace(" (", "\n("))
    if metric in WINS:
        ax.set_ylim(-0.02, 1.02)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.grid(True, alpha=0.25)


def _short(name: str) -> str:
    """The middle goes, since names tend to differ at an end."""
    half = MAX_NAME // 2
    return printable(name if len(name) <= MAX_NAME else f"{name[:half]}…{name[-half:]}")
