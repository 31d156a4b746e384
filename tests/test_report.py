"""The report's tables, from matches and curves whose values are known."""

import numpy as np
import pytest

from footsies_jax import metrics
from footsies_jax.evaluation import plots
from footsies_jax.evaluation.protocol import Plan
from footsies_jax.evaluation.report import write_report
from footsies_jax.evaluation.results import MatchBook, Results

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


def known_match(book, name, a, b, games):
    mean = RETURNS.get(name, 10)
    wins = (10 + mean) / 20
    rates = {"win_rate": wins, "loss_rate": 1 - wins, "tie_rate": 0}
    uses = {"B_SPECIAL": 0.25}
    return {"games": games, "mean_return": mean, "return_sem": 0.5, "move_uses": uses, **rates}


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.setattr(MatchBook, "play", known_match)
    monkeypatch.setattr(plots, "FIGURES", {})
    plan = Plan(seeds=2, best_responses=1, study_seeds=0)
    curve = [
        {"timesteps": n, "noop/win_rate": 1 - n / 10, "random/uses/B_SPECIAL": n} for n in range(10)
    ]
    for run in plan.runs():
        if run.name in FINISHED:
            run.folder(tmp_path).mkdir(parents=True)
            run.policy(tmp_path).touch()
            metrics.write_metrics(run.folder(tmp_path), curve)
    write_report(Results(plan, tmp_path))
    return (tmp_path / "report.md").read_text("utf-8")


def test_each_run_has_its_own_row(report):
    every_game = "100.0% [99.6%, 100.0%]"
    assert f"| pfsp-1 | {every_game} | {every_game} | 95%, 15% | 4.500, 9.000, 0.250 |" in report


def test_head_to_head_intervals_count_seeds_and_not_games(report):
    """Both samples of two means have a standard error of 0.1, and Student's t is 12.706."""
    assert "| PFSP v PPO | +0.10 [-1.70, +1.90] | 3, 0, 1 | -0.1 to +0.3 |" in report
    assert "| EMAgnet v PPO | too few seeds | 0, 2, 0 | +0.0 to +0.0 |" in report


def test_a_response_gains_what_its_victim_loses(report):
    rows = {line.split(" | ")[0]: line for line in report.splitlines()}
    assert rows["| ppo-0-response-0"].startswith("| ppo-0-response-0 | 20.0% [17.6%, 22.6%] |")
    assert rows["| ppo-0-response-0"].endswith("| +6.00 [+5.02, +6.98] |")
    assert rows["| PPO"].endswith("| +7.00 [-5.71, +10.00] |")


def test_five_runs_get_a_band_and_fewer_get_a_line_each():
    """Runs of 1 to 5 have a standard error of 0.7071, and Student's t is 2.776."""
    _, (five, four) = plots.panels(2)
    timesteps, runs = np.array([0, 1e6]), np.arange(1, 6)[:, None].repeat(2, axis=1)
    plots._band(five, timesteps, runs, "five", "black")
    plots._band(four, timesteps, runs[:4], "four", "black")
    band = five.collections[0].get_paths()[0].get_extents()
    assert (band.ymin, band.ymax) == pytest.approx((3 - 1.963, 3 + 1.963), abs=1e-3)
    assert [line.get_ydata()[0] for line in five.lines] == [3]
    assert [line.get_ydata()[0] for line in four.lines] == [2.5, 1, 2, 3, 4]
    assert not four.collections


def test_unfinished_runs_are_named(report):
    assert "(9 runs): ppo-sched-0, " in report
