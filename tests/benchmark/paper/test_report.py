"""The report's tables, from matches and curves whose values are known."""

import re

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose

from footsies_jax.benchmark.paper import figures
from footsies_jax.benchmark.paper import report as report_module
from footsies_jax.benchmark.paper.match_log import MatchLog
from footsies_jax.benchmark.paper.protocol import Pairing, Plan
from footsies_jax.benchmark.paper.report import write_report
from footsies_jax.benchmark.paper.results import Curves, Results
from footsies_jax.evaluation import plots
from footsies_jax.training.runs.folder import write_metrics

RETURNS = {
    "ppo-0 v pfsp-0": -0.1,
    "ppo-0 v pfsp-1": -0.3,
    "ppo-1 v pfsp-0": 0.1,
    "ppo-1 v pfsp-1": -0.1,
    "ppo-0 v emagnet-0": 0,
    "ppo-1 v emagnet-0": 0,
    "ppo-0 v ppo-0-response-0": -6,
    "ppo-1 v ppo-1-response-0": -8,
}
FINISHED = "ppo-0", "ppo-1", "pfsp-0", "pfsp-1", "emagnet-0", "ppo-0-response-0", "ppo-1-response-0"


def known_match(pairing):
    games, mean = pairing.games, RETURNS.get(pairing.name, 10)
    wins = (10 + mean) / 20
    rates = {"win_rate": wins, "loss_rate": 1 - wins, "tie_rate": 0}
    uses = {"B_SPECIAL": 0.25}
    return {"games": games, "mean_return": mean, "return_sem": 0.5, "move_uses": uses, **rates}


CURVE = [
    {"timesteps": n, "noop/win_rate": 1 - n / 10, "random/uses/B_SPECIAL": n} for n in range(10)
]


def results_of(plan, folder, finished=None):
    for run in plan.runs():
        if finished is None or run.name in finished:
            run.folder(folder).mkdir(parents=True)
            run.policy(folder).touch()
            write_metrics(run.folder(folder), CURVE)
    return Results(plan, folder)


def report_of(results):
    write_report(results)
    return (results.out / "report.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def known_matches(monkeypatch):
    monkeypatch.setattr(MatchLog, "play", lambda _, asked: {p: known_match(p) for p in asked})


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(figures, "FIGURES", {})


@pytest.fixture
def results(tmp_path):
    return results_of(Plan(seeds=2, best_responses=1, study_seeds=0), tmp_path, FINISHED)


@pytest.fixture
def report(results, no_figures):
    return report_of(results)


def test_each_run_has_its_own_row(report):
    every_game = "100.0% [99.6%, 100.0%]"
    assert f"| pfsp-1 | {every_game} | {every_game} | 95%, 15% | 4.500, 9.000, 0.250 |" in report


def test_head_to_head_intervals_count_seeds_and_not_games(report):
    """The error is √0.02, Student's t is 4.303, and the allowance is 77.64% of 4."""
    assert "| PFSP v PPO | +0.10 [-3.06, +3.26] | 75% [" in report
    assert "| EMAgnet v PPO | +0.00 | 50% | too few seeds |" in report


def test_a_response_gains_what_its_victim_loses(report):
    rows = {line.split(" | ")[0]: line for line in report.splitlines()}
    assert rows["| ppo-0-response-0"].startswith("| ppo-0-response-0 | 20.0% [17.6%, 22.6%] |")
    assert rows["| ppo-0-response-0"].endswith("| +6.00 [+5.02, +6.98] |")
    assert rows["| PPO"].endswith("| +7.00 [-5.80, +10.00] |")


def test_a_policy_counts_once_however_many_responses_it_has(tmp_path, monkeypatch, no_figures):
    """The policies give away 5 and 8, so the mean is 6.5; pooled, it would be 6."""
    monkeypatch.setitem(RETURNS, "ppo-0 v ppo-0-response-1", -4)
    plan = Plan(seeds=2, best_responses=2, study_seeds=0)
    extra = "ppo-0-response-1", "pfsp-0-response-0"
    report = report_of(results_of(plan, tmp_path, FINISHED + extra))
    assert re.search(r"\| PPO \| 2 \| 3 \| 17.5% .* \| \+6.50 \[-10.00, \+10.00\] \|", report)
    assert report.index("p-values over policies") < report.index("The paper's test")
    assert "not even a clean separation" in report


@pytest.mark.slow
def test_algorithms_that_are_alike_seldom_raise_an_alarm(tmp_path, monkeypatch):
    """Policies differ by luck alone, and the three responses to one find much the same."""
    rng, plan = np.random.default_rng(0), Plan(study_seeds=0)
    results, alarms = results_of(plan, tmp_path), []
    monkeypatch.setattr(
        report_module, "_outcome_cells", lambda _: []
    )  # only the tests of returns are needed
    monkeypatch.setattr(report_module, "_TESTED", {"return": "mean_return"})
    monkeypatch.setattr(results, "_match", lambda *sides: known_match(Pairing(*sides)))
    for _ in range(300):
        luck = {run.name: rng.normal(-5, 1.5) for run in plan.runs()}
        for run in filter(lambda run: run.victim, plan.runs()):
            mean = np.clip(rng.normal(luck[run.victim.name], 0.5), -10, 10)
            monkeypatch.setitem(RETURNS, f"{run.victim.name} v {run.name}", mean)
        *_, ours, _, papers = report_module._best_responses(results)
        returns = [re.findall(r"([\d.]+) \|$", table, re.MULTILINE) for table in (ours, papers)]
        alarms.append(np.array(returns, float).min(axis=1) < 0.05)
    ours, papers = np.mean(alarms, axis=0)
    print(f"false alarms: {ours:.1%} over policies, {papers:.1%} pooled")
    assert 0.01 < ours < 0.07 and papers > 0.2


def test_five_seeds_get_a_band_and_fewer_do_not():
    """Seeds of 1 to 5 have a standard error of 0.7071, and Student's t is 2.776."""
    _, (five, four) = plots.panels(2)
    timesteps, values = np.array([0, 1e6]), np.arange(1, 6)[:, None].repeat(2, axis=1)
    figures._mean_curve(five, Curves([*range(5)], timesteps, values), is_rate=False)
    figures._mean_curve(four, Curves([*range(4)], timesteps, values[:4]), is_rate=False)
    band = five.collections[0].get_paths()[0].get_extents()
    assert (band.ymin, band.ymax) == pytest.approx((3 - 1.963, 3 + 1.963), abs=1e-3)
    assert [line.get_ydata()[0] for line in five.lines + four.lines] == [3, 2.5]
    assert not four.collections


def special_chart(folder, uses_by_seed):
    results = results_of(Plan(len(uses_by_seed), best_responses=0, study_seeds=0), folder)
    for run, uses in zip(results.runs("pfsp"), uses_by_seed, strict=True):
        rows = [{"timesteps": n, "random/uses/B_SPECIAL": use} for n, use in enumerate(uses)]
        write_metrics(run.folder(folder), rows)
    return figures.FIGURES["b-special"](results)


def test_a_lone_use_is_smoothed_in_the_line_and_whole_in_the_strip(tmp_path):
    axes = special_chart(tmp_path, [[0] * 10 + [3] + [0] * 9]).axes
    line, strip = axes[3].lines[0], axes[7].collections[0]
    assert line.get_ydata().tolist() == [0] * 9 + [1] * 3 + [0] * 8
    assert strip.get_array().max() == 3


def test_a_band_above_every_logged_count_fits_the_scale_that_all_panels_share(tmp_path):
    """Three seeds at 100 and two at 0 have a mean of 60 and a margin of 2.776 * 24.49."""
    axes = special_chart(tmp_path, [[uses] * 2 for uses in (100, 100, 100, 0, 0)]).axes
    (ceiling,) = {ax.get_ylim()[1] for ax in axes[:4]}
    assert 128 < ceiling < 140


def test_a_running_mean_does_not_sag_at_the_ends():
    assert plots.running_mean(np.array([[3, 3, 0, 6]]), reach=1).tolist() == [[3, 2, 3, 3]]


def test_the_chart_draws_the_interval_over_seeds(results):
    """That of PFSP against PPO in the table; a pair with one seed on either side has none."""
    chart = figures.returns(results).axes[0]
    (bar,) = [drawn for drawn in chart.collections if isinstance(drawn, LineCollection)]
    (low, place), (high, _) = bar.get_segments()[0]
    assert chart.get_yticklabels()[int(place)].get_text() == "PFSP v PPO"
    assert (low, high) == pytest.approx((-3.06, 3.26), abs=0.01)


def test_what_is_missing_is_counted_and_named(report):
    assert "| EMAgnet | 1 of 2 | 0 of 2 |" in report and "| PPO | 2 of 2 | 2 of 2 |" in report
    assert "(9 runs): ppo-sched-0, " in report


def test_the_plan_foresees_every_match_of_the_report(tmp_path, monkeypatch, no_figures):
    plan, played = Plan(seeds=2, best_responses=2, study_seeds=1), set()
    results = results_of(plan, tmp_path)
    monkeypatch.setattr(results, "_match", lambda *p: played.add(p) or known_match(Pairing(*p)))
    report_of(results)
    assert len(played) == 2 * 11 + 16 + 6 * 4  # scripts, responses, and head to head
    assert played == set(plan.pairings(list(plan.runs())))


def test_logs_may_differ_in_length_or_be_gone(results, no_figures):
    write_metrics(results.out / "runs/ppo-0", CURVE[::3])
    (results.out / "runs/pfsp-0/metrics.jsonl").unlink()
    assert_allclose(results.curves("ppo", "random/uses/B_SPECIAL").values, [range(10)] * 2)
    assert results.curves("pfsp", "noop/win_rate").seeds == [1]
    assert "| no log | no log |" in report_of(results)


@pytest.mark.slow
@pytest.mark.parametrize("finished", [(), ("ppo-1-response-0",), ("ppo-0", "ppo-1", "pfsp-4")])
def test_a_protocol_that_has_hardly_begun_gets_a_report_and_every_figure(tmp_path, finished):
    report = report_of(results_of(Plan(best_responses=1, study_seeds=3), tmp_path, finished))
    assert "## Against best responses\n\nNot run." in report and "nan" not in report
    assert "| PPO, delay 0 | 0 of 3 |  |" in report
    links = re.findall(r"\((figures/.*)\)", report)
    assert len(links) == 7 and all((tmp_path / link).exists() for link in links)
