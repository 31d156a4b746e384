"""Writes the figures and `report.md` for a folder of runs."""

import math
from collections.abc import Sequence

import numpy as np

from footsies_jax import files
from footsies_jax.evaluation import plots
from footsies_jax.evaluation.protocol import ALGORITHMS, LABELS
from footsies_jax.evaluation.results import Results, Summary
from footsies_jax.evaluation.statistics import mean_margin, pairwise_tests, rate_interval
from footsies_jax.evaluation.tables import markdown_table, plus_minus


def write_report(results: Results) -> None:
    for name, draw in plots.FIGURES.items():
        plots.save(draw(results), results.out / "figures" / f"{name}.png")
    sections = [
        "# Results",
        "Written by `footsies reproduce`. Brackets hold 95% intervals: Student's over runs where "
        "there are several, and otherwise over the games of the one run, which says nothing of "
        "how another seed would do.",
        *_scope(results),
        "## Against scripted opponents",
        f"Final policies, {results.plan.final_games:,} games each. The peak is the highest point "
        f"of each run's curve, on which a point is {results.plan.budget.eval_games} games.",
        _scripted(results),
        *_figures("win-rates", "b-special", "delay", "charge-actions"),
        "## Head to head",
        f"The row's mean return ± its standard error over games, {results.plan.games} for each "
        "pair of seeds; then the least and greatest mean of a pair.",
        _head_to_head(results),
        "## Against best responses",
        "Rates are from the victim's side.",
        _exploitability(results),
        "Two-sided Mann-Whitney p-values over best responses, Holm-corrected within each column.",
        _tests(results),
        *_figures("best-responses", "returns"),
        "## Reactability",
        *_figures("reactability"),
    ]
    files.write_atomically(results.out / "report.md", "\n\n".join(sections) + "\n")


def _scope(results: Results) -> list[str]:
    cuts = results.plan.cuts()
    if results.missing:
        names = ", ".join(run.name for run in results.missing)
        cuts.append(
            f"planned, but unfinished and so left out ({len(results.missing)} runs): {names}"
        )
    return ["## What was cut", "\n".join(f"- {cut}" for cut in cuts) or "Nothing."]


def _scripted(results: Results) -> str:
    rows = []
    for group, label in LABELS.items():
        if random := results.final(group, "random"):
            peak = results.curves(group, "noop/win_rate")[1].max(axis=1).mean()
            uses = np.mean([match["move_uses"]["B_SPECIAL"] for match in random])
            noop = _rate(results.final(group, "noop"), "win")
            rows.append(
                [label, len(random), _rate(random, "win"), noop, f"{peak:.0%}", f"{uses:.3f}"]
            )
    headings = [
        "",
        "seeds",
        "wins v random",
        "wins v no-op",
        "peak v no-op",
        "B_SPECIAL a game v random",
    ]
    return markdown_table(headings, rows)


def _head_to_head(results: Results) -> str:
    def cell(row: str, column: str) -> str:
        if not (estimate := results.head_to_head_cell(row, column)):
            return ""
        pairs = results.head_to_head(row, column)
        spread = f" ({pairs.min():+.1f} to {pairs.max():+.1f})" if pairs.size > 1 else ""
        return plus_minus(*estimate) + spread

    rows = [
        [label, *(cell(row, column) for column in ALGORITHMS)] for row, label in ALGORITHMS.items()
    ]
    return markdown_table(["", *ALGORITHMS.values()], rows)


def _exploitability(results: Results) -> str:
    rows = []
    for group, label in ALGORITHMS.items():
        if matches := results.against_responses(group):
            gains = [-match["mean_return"] for match in matches]
            margin = mean_margin(gains) if len(gains) > 1 else 1.96 * matches[0]["return_sem"]
            mean = np.mean(gains)
            gain = f"{mean:+.2f} [{mean - margin:+.2f}, {mean + margin:+.2f}]"
            rows.append(
                [label, len(matches), *(_rate(matches, o) for o in ("win", "loss", "tie")), gain]
            )
    return markdown_table(
        ["victim", "responses", "wins", "losses", "ties", "the response's return"], rows
    )


def _tests(results: Results) -> str:
    matches = {group: found for group in ALGORITHMS if (found := results.against_responses(group))}
    measures = {
        "wins": "win_rate",
        "losses": "loss_rate",
        "ties": "tie_rate",
        "return": "mean_return",
    }
    tests = [
        pairwise_tests({group: [match[key] for match in found] for group, found in matches.items()})
        for key in measures.values()
    ]
    rows = [
        [f"{LABELS[a]} and {LABELS[b]}", *(f"{p[a, b]:.3f}" for p in tests)] for a, b in tests[0]
    ]
    return markdown_table(["", *measures], rows)


def _rate(matches: Sequence[Summary], outcome: str) -> str:
    rates = [match[f"{outcome}_rate"] for match in matches]
    mean, margin, games = np.mean(rates), float(mean_margin(rates)), matches[0]["games"]
    low, high = max(mean - margin, 0), min(mean + margin, 1)
    if math.isnan(margin):
        low, high = rate_interval(round(mean * games), games)
    return f"{mean:.1%} [{low:.1%}, {high:.1%}]"


def _figures(*names: str) -> list[str]:
    return [f"![{name}](figures/{name}.png)" for name in names]
