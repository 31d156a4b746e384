"""The report's section on best responses."""

import math
from collections.abc import Mapping

from footsies_jax.benchmark.paper.book import Summary
from footsies_jax.benchmark.paper.protocol import ALGORITHMS, LABELS
from footsies_jax.benchmark.paper.results import Results
from footsies_jax.evaluation.statistics import pairwise_tests
from footsies_jax.evaluation.tables import markdown_table, rate_cell, return_cell

_HEADINGS = ("wins", "losses", "ties", "the response's return")
_TESTED = {"wins": "win_rate", "losses": "loss_rate", "ties": "tie_rate", "return": "mean_return"}

Samples = Mapping[str, list[Summary]]


def section(results: Results) -> list[str]:
    by_policy = {
        group: found for group in ALGORITHMS if (found := results.against_each_policy(group))
    }
    if not by_policy:
        return ["Not run."]
    pooled = {group: results.against_responses(group) for group in by_policy}
    means = [
        [LABELS[group], len(policies), len(pooled[group]), *_cells(policies)]
        for group, policies in by_policy.items()
    ]
    each = [
        [run.name, *_cells([match])]
        for group, matches in pooled.items()
        for run, match in zip(results.runs(group, responses=True), matches, strict=True)
    ]
    return [
        "Rates are from the victim's side. Each policy counts once, with the mean over its best "
        "responses. A best response is only a lower bound on what can be taken from a policy.",
        markdown_table(["victim", "policies", "responses", *_HEADINGS], means),
        markdown_table(["run", *_HEADINGS], each),
        *_tests(by_policy, pooled),
    ]


def _cells(matches: list[Summary]) -> list[str]:
    rates = [rate_cell(matches, outcome) for outcome in ("win", "loss", "tie")]
    return [*rates, return_cell(matches, sign=-1)]


def _tests(by_policy: Samples, pooled: Samples) -> list[str]:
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
