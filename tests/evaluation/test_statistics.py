import numpy as np
import pytest

from footsies_jax.benchmark.paper.protocol import Budget, Plan
from footsies_jax.evaluation import statistics
from footsies_jax.evaluation.markdown import rate_cell, return_cell
from footsies_jax.evaluation.reactions import Reactable, frame_data, reactability


def test_wilson_interval():
    assert statistics.rate_interval(81, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)
    assert statistics.rate_interval(0, 20) == pytest.approx((0, 3.8415 / 23.8415), abs=1e-4)


def test_student_interval():
    assert statistics.mean_margin([1, 2, 3]) == pytest.approx(4.3027 / 3**0.5, abs=1e-4)
    assert np.isnan(statistics.mean_margin([1]))


def test_one_match_gets_an_interval_over_its_games():
    match = {"games": 263, "win_rate": 81 / 263, "mean_return": 1, "return_sem": 0.5}
    assert rate_cell([match]) == "30.8% [25.5%, 36.6%]"
    assert return_cell([match]) == "+1.00 [+0.02, +1.98]"


def test_intervals_over_seeds_stop_at_what_is_possible():
    """Values a unit apart have a margin of 4.3027 / √3 = 2.484, or 2.787 with the allowance."""
    matches = [{"games": 10, "win_rate": n / 10, "mean_return": n} for n in (8, 9, 10)]
    assert rate_cell(matches) == "90.0% [65.2%, 100.0%]"
    assert return_cell(matches) == "+9.00 [+6.21, +10.00]"
    assert return_cell(matches, sign=-1) == "-9.00 [-10.00, -6.21]"


def test_results_that_agree_exactly_still_leave_doubt():
    """Wilson's bound for none of n is 3.8415 / (n + 3.8415), and three knockouts are worth 30."""
    timeouts = {"games": 20, "win_rate": 0, "mean_return": 0, "return_sem": 0}
    assert rate_cell([timeouts] * 3) == "0.0% [0.0%, 6.0%]"
    assert return_cell([timeouts] * 3) == "+0.00 [-1.26, +1.26]"
    assert return_cell([timeouts]) == "+0.00 [-1.50, +1.50]"


def test_holm():
    assert statistics.holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_mann_whitney():
    """Groups of four that do not overlap are 2 of 70 arrangements, and there are three pairs."""
    p = statistics.pairwise_tests(
        {"low": [1, 2, 3, 4], "high": [5, 6, 7, 8], "wide": [0, 0.5, 9, 10]}
    )
    assert p == pytest.approx(
        {("low", "high"): 3 * 2 / 70, ("low", "wide"): 1, ("high", "wide"): 1}
    )


def test_reactability_at_no_delay_is_as_the_paper_says():
    levels = {move.name: reactability(data.startup, 0) for move, data in frame_data().items()}
    assert {name for name, level in levels.items() if level == Reactable.ALWAYS} == {
        "N_ATTACK",
        "N_SPECIAL",
    }
    assert min(levels.values()) == Reactable.POTENTIALLY
    assert reactability(4, 8) == Reactable.NEVER


def test_the_default_plan_is_the_papers_and_cuts_are_named():
    runs = list(Plan().runs())
    assert len({run.name for run in runs}) == 4 * 5 + 4 * 5 * 3 + 3 * 5
    assert Plan().cuts() == []
    assert Plan(seeds=2, study_seeds=5, budget=Budget(total_timesteps=9000)).cuts() == [
        "seeds of each algorithm: 2 instead of 5",
        "timesteps of each run: 9,000 instead of 25,000,000",
    ]
