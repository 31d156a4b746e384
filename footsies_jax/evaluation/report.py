"""Writes the figures and `report.md` for a folder of runs."""

import itertools
import math

from footsies_jax import files
from footsies_jax.evaluation import plots
from footsies_jax.evaluation.protocol import ALGORITHMS, LABELS
from footsies_jax.evaluation.results import Results, Summary
from footsies_jax.evaluation.statistics import crossed_margin, pairwise_tests
from footsies_jax.evaluation.tables import (
    markdown_table,
    plus_minus,
    rate_cell,
    return_cell,
    with_margin,
)

_RESPONSE_HEADINGS = ("wins", "losses", "ties", "the response's return")


def write_report(results: Results) -> None:
    for name, draw in plots.FIGURES.items():
        plots.save(draw(results), results.out / "figures" / f"{name}.png")
    sections = [
        "# Results",
        "Written by `footsies reproduce`. Brackets hold 95% intervals: Student's over runs where "
        "there are several, and otherwise over the games of the one run, which says nothing of "
        "how another seed would do. Intervals are cut to what is possible: 0% to 100% for a rate, "
        "and -10 to +10 for a return. A bold curve is a mean over runs. It has its 95% band from "
        f"{plots.RUNS_FOR_A_BAND} runs up, and otherwise a faint line for each run.",
        *_scope(results),
        "## Against scripted opponents",
        f"Final policies, {results.plan.final_games:,} games each.",
        _scripted(results),
        "Then each run alone. Early and late are the means of the first and last fifth of its "
        f"curve, on which a point is {results.plan.budget.eval_games} games. B_SPECIAL is in uses "
        "a game against random.",
        _each_run(results),
        *_figures("win-rates", "b-special", "delay", "charge-actions"),
        "## Head to head",
        f"The row's mean return ± its standard error over games, {results.plan.games} for each "
        "pair of seeds, as in the paper.",
        _head_to_head(results),
        "That error leaves out the luck of the seeds. The intervals below take it in.",
        _over_seeds(results),
        "## Against best responses",
        "Rates are from the victim's side.",
        _exploitability(results),
        _each_response(results),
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
    rows = [
        [label, len(random), rate_cell(random), rate_cell(results.final(group, "noop"))]
        for group, label in LABELS.items()
        if (random := results.final(group, "random"))
    ]
    return markdown_table(["", "seeds", "wins v random", "wins v no-op"], rows)


def _each_run(results: Results) -> str:
    rows = []
    for group in LABELS:
        for run, random, noop, noop_curve, special_curve in zip(
            results.runs(group),
            results.final(group, "random"),
            results.final(group, "noop"),
            results.curves(group, "noop/win_rate")[1],
            results.curves(group, "random/uses/B_SPECIAL")[1],
            strict=True,
        ):
            fifth = math.ceil(len(noop_curve) / 5)
            early, late = noop_curve[:fifth].mean(), noop_curve[-fifth:].mean()
            uses = special_curve.mean(), special_curve.max(), random["move_uses"]["B_SPECIAL"]
            rates = rate_cell([random]), rate_cell([noop]), f"{early:.0%}, {late:.0%}"
            rows.append([run.name, *rates, ", ".join(f"{n:.3f}" for n in uses)])
    headings = ["v no-op: early, late", "B_SPECIAL: mean, peak, final"]
    return markdown_table(["run", "wins v random", "wins v no-op", *headings], rows)


def _head_to_head(results: Results) -> str:
    def cell(row: str, column: str) -> str:
        estimate = results.head_to_head_cell(row, column)
        return plus_minus(*estimate) if estimate else ""

    rows = [
        [label, *(cell(row, column) for column in ALGORITHMS)] for row, label in ALGORITHMS.items()
    ]
    return markdown_table(["", *ALGORITHMS.values()], rows)


def _over_seeds(results: Results) -> str:
    rows = []
    for second, first in itertools.combinations(ALGORITHMS, 2):
        if (means := results.head_to_head(first, second)).size:
            margin, games = crossed_margin(means), means.size * results.plan.games
            cell = with_margin(means.mean(), margin, games)
            rows.append(
                [
                    f"{LABELS[first]} v {LABELS[second]}",
                    "too few seeds" if math.isnan(margin) else cell,
                    f"{(means > 0).sum()}, {(means == 0).sum()}, {(means < 0).sum()}",
                    f"{means.min():+z.1f} to {means.max():+z.1f}",
                ]
            )
    return markdown_table(["", "return", "pairs ahead, level, behind", "range of pairs"], rows)


def _exploitability(results: Results) -> str:
    rows = [
        [label, len(matches), *_response_cells(matches)]
        for group, label in ALGORITHMS.items()
        if (matches := results.against_responses(group))
    ]
    return markdown_table(["victim", "responses", *_RESPONSE_HEADINGS], rows)


def _each_response(results: Results) -> str:
    rows = [
        [run.name, *_response_cells([match])]
        for group in ALGORITHMS
        for run, match in zip(
            results.runs(group, responses=True), results.against_responses(group), strict=True
        )
    ]
    return markdown_table(["run", *_RESPONSE_HEADINGS], rows)


def _response_cells(matches: list[Summary]) -> list[str]:
    rates = [rate_cell(matches, outcome) for outcome in ("win", "loss", "tie")]
    return [*rates, return_cell(matches, sign=-1)]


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


def _figures(*names: str) -> list[str]:
    return [f"![{name}](figures/{name}.png)" for name in names]
