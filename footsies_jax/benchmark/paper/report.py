"""Writes the figures and `report.md` for a folder of runs."""

import math
from collections.abc import Mapping

from footsies_jax._internal import files
from footsies_jax.benchmark.paper import figures
from footsies_jax.benchmark.paper.protocol import ALGORITHMS, LABELS, Run
from footsies_jax.benchmark.paper.results import Results
from footsies_jax.evaluation import plots
from footsies_jax.evaluation.markdown import markdown_table, rate_cell, return_cell
from footsies_jax.evaluation.statistics import Summary, pairwise_tests
from footsies_jax.evaluation.tables import plus_minus

_OUTCOME_HEADINGS = ("wins", "losses", "ties", "the response's return")
_TESTED = {"wins": "win_rate", "losses": "loss_rate", "ties": "tie_rate", "return": "mean_return"}

Samples = Mapping[str, list[Summary]]


def write_report(results: Results) -> None:
    for name, draw in figures.FIGURES.items():
        plots.save(draw(results), results.out / "figures" / f"{name}.png")
    sections = [
        "# Results",
        "Written by `footsies reproduce`. Brackets hold 95% intervals: Student's over seeds where "
        "there are several, and otherwise over the games of the one seed, which says nothing of "
        "how another seed would do. Intervals are cut to what is possible: 0% to 100% for a rate, "
        "and -10 to +10 for a return. A return's interval over seeds is that of `footsies "
        "compare`, which leaves room for a kind of run that the seeds missed. In the figures, a "
        "line is a running mean over "
        f"{plots.SMOOTHING:.0%} of the run.",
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
        "That error leaves out the luck of the seeds. The intervals below take it in. The chance "
        "is that a run of the first beats a run of the second, and p has Holm's correction.",
        _over_seeds(results),
        *_figures("returns"),
        "## Against best responses",
        *_best_responses(results),
        *_figures("best-responses"),
        "## Reactability",
        *_figures("reactability"),
    ]
    files.write_atomically(results.out / "report.md", "\n\n".join(sections) + "\n")


def _scope(results: Results) -> list[str]:
    cuts = "\n".join(f"- {cut}" for cut in results.plan.cuts())
    if not results.missing:
        return ["## What was cut", cuts or "Nothing."]

    def count(group: str, attackers: bool) -> str:
        done = len(results.runs(group, attackers))
        to_do = sum(r.group == group and bool(r.victim) == attackers for r in results.missing)
        return f"{done} of {done + to_do}" if done + to_do else ""

    rows = [[label, count(group, False), count(group, True)] for group, label in LABELS.items()]
    names = ", ".join(run.name for run in results.missing)
    return [
        "## What was cut",
        cuts or "Nothing was cut from the plan.",
        "## What is missing",
        "Only part of the plan has finished, and all that follows rests on that part.",
        markdown_table(["", "seeds", "best responses"], [row for row in rows if any(row[1:])]),
        f"Unfinished, and so left out ({len(results.missing)} runs): {names}.",
    ]


def _scripted(results: Results) -> str:
    rows = [
        [label, len(random), rate_cell(random), rate_cell(results.final(group, "noop"))]
        for group, label in LABELS.items()
        if (random := results.final(group, "random"))
    ]
    return markdown_table(["", "seeds", "wins v random", "wins v no-op"], rows)


def _each_run(results: Results) -> str:
    def row(run: Run, random: Summary, noop: Summary) -> list[str]:
        cells = [run.name, rate_cell([random]), rate_cell([noop])]
        _, wins = results.curve(run, "noop/win_rate")
        _, specials = results.curve(run, "random/uses/B_SPECIAL")
        if not (wins.size and specials.size):
            return [*cells, "no log", "no log"]
        fifth = math.ceil(len(wins) / 5)
        uses = specials.mean(), specials.max(), random["move_uses"]["B_SPECIAL"]
        early_and_late = f"{wins[:fifth].mean():.0%}, {wins[-fifth:].mean():.0%}"
        return [*cells, early_and_late, ", ".join(f"{n:.3f}" for n in uses)]

    rows: list[list[str]] = []
    for group in LABELS:
        finals = results.final(group, "random"), results.final(group, "noop")
        rows += map(row, results.runs(group), *finals)
    headings = ["v no-op: early, late", "B_SPECIAL: mean, peak, final"]
    return markdown_table(["run", "wins v random", "wins v no-op", *headings], rows)


def _head_to_head(results: Results) -> str:
    def cell(row: str, column: str) -> str:
        estimate = results.head_to_head_cell(row, column)
        return plus_minus(*estimate) if estimate else ""

    rows = [
        [label, *(cell(row, column) for column in ALGORITHMS)] for row, label in ALGORITHMS.items()
    ]
    return markdown_table(["", *ALGORITHMS.values()], rows if any(any(r[1:]) for r in rows) else [])


def _over_seeds(results: Results) -> str:
    rows = [
        [
            f"{LABELS[a]} v {LABELS[b]}",
            lead.format(),
            chance.format(".0%"),
            "too few seeds" if p_value is None else f"{p_value:.3f}",
        ]
        for (a, b), (lead, chance, p_value) in results.contrasts().items()
    ]
    return markdown_table(["", "return", "chance", "p"], rows)


def _best_responses(results: Results) -> list[str]:
    by_policy = {
        group: found for group in ALGORITHMS if (found := results.against_each_policy(group))
    }
    if not by_policy:
        return ["Not run."]
    pooled = {group: results.against_responses(group) for group in by_policy}
    means = [
        [LABELS[group], len(policies), len(pooled[group]), *_outcome_cells(policies)]
        for group, policies in by_policy.items()
    ]
    each = [
        [run.name, *_outcome_cells([match])]
        for group, matches in pooled.items()
        for run, match in zip(results.runs(group, responses=True), matches, strict=True)
    ]
    return [
        "Rates are from the victim's side. Each policy counts once, with the mean over its best "
        "responses. A best response is only a lower bound on what can be taken from a policy.",
        markdown_table(["victim", "policies", "responses", *_OUTCOME_HEADINGS], means),
        markdown_table(["run", *_OUTCOME_HEADINGS], each),
        *_significance(by_policy, pooled),
    ]


def _outcome_cells(matches: list[Summary]) -> list[str]:
    rates = [rate_cell(matches, outcome) for outcome in ("win", "loss", "tie")]
    return [*rates, return_cell(matches, sign=-1)]


def _significance(by_policy: Samples, pooled: Samples) -> list[str]:
    if len(by_policy) < 2:
        return ["There are no tests until two algorithms have a best response."]
    ours = "Two-sided Mann-Whitney p-values over policies, Holm-corrected within each column."
    *_, m, n = sorted(map(len, by_policy.values()))
    if math.comb(len(by_policy), 2) * 2 / math.comb(m + n, n) > 0.05:
        ours += " With so few policies, not even a clean separation gives an exact p below 0.05."
    if all(len(by_policy[group]) == len(pooled[group]) for group in pooled):
        same = "With one best response to each policy, the paper's pooled test is the same test."
        return [ours, _p_values(by_policy), same]
    papers = (
        "The paper's test, for comparison. It pools all best responses as if they were "
        "independent, which those to one policy are not, so it raises false alarms."
    )
    return [ours, _p_values(by_policy), papers, _p_values(pooled)]


def _p_values(samples: Samples) -> str:
    tests = [
        pairwise_tests({group: [match[key] for match in found] for group, found in samples.items()})
        for key in _TESTED.values()
    ]
    rows = [
        [f"{LABELS[a]} and {LABELS[b]}", *(f"{p[a, b]:.3f}" for p in tests)] for a, b in tests[0]
    ]
    return markdown_table(["", *_TESTED], rows)


def _figures(*names: str) -> list[str]:
    return [f"![{name}](figures/{name}.png)" for name in names]
