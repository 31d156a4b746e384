"""The paper's result figures, drawn from `Results`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, PercentFormatter, ScalarFormatter

from footsies_jax.benchmark.paper.protocol import ALGORITHMS, LABELS
from footsies_jax.benchmark.paper.results import Curves, Results
from footsies_jax.evaluation import plots, seeds
from footsies_jax.evaluation.markdown import KNOCKOUT, RETURNS

RUNS_FOR_A_BAND = 5  # with fewer, Student's interval can fill the whole panel
MIN_SCALE = 0.01  # of a count, so that one which stays at 0 still has an axis
GREY, SHADES = "#555555", "YlGnBu"


class Measure(NamedTuple):
    metric: str
    label: str

    @property
    def is_rate(self) -> bool:
        return self.metric.endswith("rate")

    def formatter(self) -> Formatter:
        return PercentFormatter(1) if self.is_rate else ScalarFormatter()


_RANDOM = Measure("random/win_rate", "wins against random")
_NOOP = Measure("noop/win_rate", "wins against no-op")
_B_SPECIAL = Measure("random/uses/B_SPECIAL", "B_SPECIAL a game")
# A best response logs its own outcomes, so its wins are the victim's losses.
_VICTIM = (
    Measure("victim/loss_rate", "the victim wins"),
    Measure("victim/win_rate", "the victim loses"),
    Measure("victim/tie_rate", "ties"),
)
_DELAYS = {"delay0": LABELS["delay0"], "ppo": "PPO, delay 8", "delay12": LABELS["delay12"]}
_CHARGE = {group: LABELS[group] for group in ("ppo-sched", "charge")}


def learning_curves(
    results: Results, groups: Mapping[str, str], *measures: Measure, responses: bool = False
) -> Figure:
    """A column for each group and a row for each measure: the mean, above a strip for each seed.

    Against no-op, a seed jumps between none and all, which lines would make a tangle of.
    """
    if not any(results.runs(group, responses) for group in groups):
        figure = Figure((4, 0.6))
        figure.text(0.5, 0.5, "Not run.", ha="center", color=GREY)
        return figure
    figure = Figure(
        (1.2 + 2.5 * max(len(groups), 3), 0.8 + 2.3 * len(measures)), layout="constrained"
    )
    grid = figure.subplots(
        2 * len(measures),
        len(groups),
        sharex=True,
        squeeze=False,
        height_ratios=[3, 1] * len(measures),
    )
    for measure, means, strips in zip(measures, grid[::2], grid[1::2], strict=True):
        curves = [results.curves(group, measure.metric, responses) for group in groups]
        top = 1 if measure.is_rate else max(MIN_SCALE, *(c.values.max(initial=0) for c in curves))
        shading = ScalarMappable(Normalize(0, top), SHADES)
        for mean, strip, curve in zip(means, strips, curves, strict=True):
            _mean_curve(mean, curve, measure.is_rate)
            _seed_strips(strip, curve, top)
        # A band can reach past every value that was logged.
        height = 1 if measure.is_rate else max(MIN_SCALE, *(mean.dataLim.y1 for mean in means))
        for mean in means:
            mean.set_ylim(-0.03 * height, 1.03 * height)
            mean.yaxis.set_major_formatter(measure.formatter())
            mean.tick_params(labelleft=mean is means[0])
        means[0].set_ylabel(measure.label)
        strips[0].set_ylabel("seed")
        key = figure.colorbar(shading, ax=[*means, *strips], shrink=0.7, aspect=14, pad=0.01)
        key.ax.yaxis.set_major_formatter(measure.formatter())
    for title, first, last in zip(groups.values(), grid[0], grid[-1], strict=True):
        first.set_title(title)
        last.set_xlabel("million timesteps" + " of the attacker" * responses)
    figure.supxlabel(
        f"Lines: the smoothed mean over seeds, with a 95% band from {RUNS_FOR_A_BAND} seeds up. "
        "Strips: each seed as logged.",
        size="small",
        color=GREY,
    )
    return figure


def _mean_curve(ax: Axes, curves: Curves, is_rate: bool) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    if not curves.seeds:
        ax.text(0.5, 0.5, "not run", ha="center", va="center", color=GREY, transform=ax.transAxes)
        return
    millions, limits = curves.timesteps / 1e6, (0, 1 if is_rate else np.inf)
    plots.mean_curve(ax, millions, curves.values, limits, RUNS_FOR_A_BAND, color=plots.INK)


def _seed_strips(ax: Axes, curves: Curves, top: float) -> None:
    if curves.seeds:
        edges, rows = np.append(0, curves.timesteps) / 1e6, np.arange(len(curves.seeds) + 1) - 0.5
        ax.pcolormesh(edges, rows, curves.values, cmap=SHADES, vmin=0, vmax=top)
        ax.hlines(rows[1:-1], 0, edges[-1], color="white", lw=0.8)
        ax.invert_yaxis()
    every = 1 + len(curves.seeds) // 6
    ax.set_yticks(range(0, len(curves.seeds), every), map(str, curves.seeds[::every]), size=7)
    ax.tick_params(axis="y", length=0)
    ax.spines[:].set_color("#bbbbbb")


def returns(results: Results) -> Figure:
    """Each mean with its interval over seeds, among the values that it is the mean of."""
    figure, (pairs, responses) = plots.panels(2, width=5.8)
    contrasts = results.contrasts()
    for place, (pair, found) in enumerate(contrasts.items()):
        plots.estimate_row(pairs, place, results.head_to_head(*pair).ravel(), found.lead)
    victims = {name: each for name in ALGORITHMS if (each := results.against_each_policy(name))}
    for place, matches in enumerate(victims.values()):
        gains = [-victim["mean_return"] for victim in matches]
        plots.estimate_row(responses, place, gains, seeds.estimate(gains, RETURNS))

    labels = [f"{LABELS[a]} v {LABELS[b]}" for a, b in contrasts]
    _dress(pairs, "Head to head", labels, "return of the first; a dot for each pair of seeds")
    labels = [LABELS[group] for group in victims]
    _dress(responses, "Best responses", labels, "return of the attacker; a dot for each victim")
    note = "Diamonds: the mean. Bars: its 95% interval over seeds, where there are two or more."
    figure.supxlabel(note, size="small", color=GREY)
    return figure


def _dress(ax: Axes, title: str, labels: list[str], measure: str) -> None:
    plots.label_rows(ax, labels or ["not run"], measure)
    ax.axvline(0, color="#777777", lw=0.8, zorder=0)
    ax.set(title=title, xlim=(-1.04 * KNOCKOUT, 1.04 * KNOCKOUT))
    ax.set_xticks(np.linspace(-KNOCKOUT, KNOCKOUT, 5))


FIGURES: dict[str, Callable[[Results], Figure]] = {
    "win-rates": lambda results: learning_curves(results, ALGORITHMS, _RANDOM, _NOOP),
    "best-responses": lambda results: learning_curves(
        results, ALGORITHMS, *_VICTIM, responses=True
    ),
    "returns": returns,
    "b-special": lambda results: learning_curves(results, ALGORITHMS, _B_SPECIAL),
    "delay": lambda results: learning_curves(results, _DELAYS, _RANDOM, _NOOP),
    "charge-actions": lambda results: learning_curves(results, _CHARGE, _B_SPECIAL, _RANDOM),
    "reactability": lambda _: plots.reactability_chart(),
}
