"""Looks for a fault behind the runs of results/paper, and writes report.md and its figures."""

from pathlib import Path

import footsies_jax as fj
from footsies_jax import files
from footsies_jax.evaluation import plots
from footsies_jax.evaluation.protocol import ALGORITHMS, LABELS, Plan
from footsies_jax.evaluation.results import MatchBook, Results, Summary
from footsies_jax.evaluation.tables import markdown_table, rate_cell, return_cell
from footsies_jax.metrics import read_metrics

HERE = Path(__file__).parent
PAPERS = HERE.parent / "paper/runs"
BOOK = MatchBook(HERE / "matches.json")
GAMES, GAMES_A_SEAT = 1000, 100
STALLED = 0.01  # a value loss under this means almost no knockouts; fighting gives over 1
FLOAT32, EPOCH = HERE / "ppo-0-float32", HERE / "emagnet-0-epoch"
RAW = [HERE / f"ppo-{seed}-raw" for seed in range(3)]
WIN_RATES = ["random/win_rate", "noop/win_rate"]
TITLES = {
    "random/win_rate": "Wins against random",
    "noop/win_rate": "Wins against no-op",
    "value_loss": "Value loss in self-play",
    "entropy": "Entropy (1.79 is uniform)",
}


def match(a: Path, b: Path | str) -> Summary:
    return BOOK.play(f"{a.name} v {Path(b).name}", a, b, GAMES)


def seeds(group: str) -> list[Path]:
    return [PAPERS / run.name for run in Results(Plan(), PAPERS.parent).runs(group)]


def draw(name: str, runs: list[Path], metrics: list[str]) -> str:
    """A curve for each run: a colour for each seed, and black for a check beside them."""
    figure, axes = plots.panels(len(metrics), width=4)
    for ax, metric in zip(axes, metrics, strict=True):
        for run, seed_color in zip(runs, plots.COLORS.values(), strict=False):
            color = "black" if run in (FLOAT32, EPOCH) else seed_color
            rows = read_metrics(run)
            millions = [row["timesteps"] / 1e6 for row in rows]
            ax.plot(millions, [row[metric] for row in rows], color=color, label=run.name)
        plots.finish(ax, TITLES[metric], is_rate=metric.endswith("rate"))
    plots.save(figure, HERE / f"{name}.png")
    return f"![{name}]({name}.png)"


def stalls() -> list[str]:
    def row(run: Path) -> list[str]:
        stalled = [point["value_loss"] < STALLED for point in read_metrics(run)]
        rates = rate_cell([match(run, "random")]), rate_cell([match(run, "noop")])
        ties = rate_cell([match(run, run)], "tie")
        return [run.name, *rates, ties, f"{sum(stalled)} of {len(stalled)}"]

    headings = ["run", "wins v random", "wins v no-op", "ties v itself", "stalled points"]
    runs = [*(run for name in ALGORITHMS for run in seeds(name)), FLOAT32, *RAW]
    metrics = [*WIN_RATES, "value_loss"]
    return [
        "## Stalls",
        f"A point of a curve is stalled if its value loss is under {STALLED}. Every run is in "
        f"bfloat16 but `{FLOAT32.name}`, and normalises its advantages unless it is `raw`.",
        markdown_table(headings, [row(run) for run in runs]),
        draw("precision", [*seeds("ppo"), FLOAT32], metrics),
        draw("raw-advantages", RAW, metrics),
    ]


def magnet() -> list[str]:
    rows = [[f"wins v {name}", rate_cell([match(EPOCH, name)])] for name in ("random", "noop")]
    rivals = [PAPERS / f"{name}-0" for name in ALGORITHMS]
    rows += [[f"return v {rival.name}", return_cell([match(EPOCH, rival)])] for rival in rivals]
    response = match(HERE / f"{EPOCH.name}-response", EPOCH)
    rows.append(["its best response's return", return_cell([response])])
    return [
        "## EMAgnet with a magnet that moves each epoch",
        "In the other runs it moves each minibatch.",
        markdown_table(["", EPOCH.name], rows),
        draw("magnet", [*seeds("emagnet"), EPOCH], [*WIN_RATES, "entropy"]),
    ]


def seats() -> list[str]:
    def wins(run: Path, opponent: str) -> str:
        summary = BOOK.play(f"{run.name} v {opponent}, by seat", run, opponent, 2 * GAMES_A_SEAT)
        return "{P1}, {P2}".format(**summary["wins_as"])

    runs = [run for group in LABELS for run in seeds(group)]
    rows = [[run.name, wins(run, "random"), wins(run, "noop")] for run in runs]
    return [
        "## Each seat",
        f"Wins in {GAMES_A_SEAT} games as P1, then in as many as P2.",
        markdown_table(["run", "v random", "v no-op"], rows),
    ]


if __name__ == "__main__":
    fj.configure_cpu(1)
    opening = f"Written by `compare.py`. Brackets hold 95% intervals over {GAMES:,} games."
    sections = ["# Checks for a fault of ours", opening, *stalls(), *magnet(), *seats()]
    files.write_atomically(HERE / "report.md", "\n\n".join(sections) + "\n")
