"""Intervals over seeds: values worked out by hand, and simulations in which the truth is known.

`pytest -m slow -s tests/evaluation/test_seeds.py` prints the rates that docs/compare.md gives.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

from footsies_jax.evaluation import seeds
from footsies_jax.evaluation.statistics import mean_margin

SCALE = (-10, 10)
TRIALS = 1000


def humps(share, gap):
    """Most runs are alike, and `share` of them fall short by `gap`."""
    return lambda rng, size: rng.normal(0, 0.3, size) - gap * ((rng.random(size) < share) - share)


# A seed's luck, whose mean is 0.
SHAPES = {
    "normal": lambda rng, size: rng.normal(0, 1, size),
    "wide normal": lambda rng, size: rng.normal(0, 2.5, size),
    "skewed": lambda rng, size: 1 - rng.exponential(1, size),
    "wide skewed": lambda rng, size: 2.5 - rng.exponential(2.5, size),
    "even humps": humps(0.5, 2),
    "uneven humps": humps(0.2, 2),
    "far even humps": humps(0.5, 6),
    "far uneven humps": humps(0.2, 6),
}
FAR = "far even humps", "far uneven humps"  # a few seeds may give no sign of these


def test_students_interval_with_its_allowance():
    """The margins are 4.3027 * 2 / √3 = 4.9683, and 63.16% of 2."""
    assert seeds.estimate([-2, 0, 2], SCALE) == pytest.approx((0, -5.1263, 5.1263), abs=1e-4)
    assert seeds.estimate([6, 8, 10], SCALE).format() == "+8.00 [+2.87, +10.00]"


def test_seeds_that_agree_leave_room_for_a_kind_of_run_that_they_missed():
    """Five seeds miss 45.07% of the runs one time in twenty, and a tenth of the scale is 2.

    Head to head, the allowance is twice that.
    """
    assert seeds.estimate([1] * 5, SCALE).format() == "+1.00 [+0.10, +1.90]"
    assert not seeds.head_to_head(np.full((5, 5), 1.7), SCALE).is_clear
    assert seeds.head_to_head(np.full((5, 5), 1.9), SCALE).is_clear
    assert seeds.head_to_head(np.zeros((5, 5)), SCALE).p_value == 1


def test_one_seed_has_no_interval():
    assert seeds.estimate([3], SCALE) == (3, None, None)
    alone = seeds.head_to_head([[9, 9, 0, 6]], SCALE)
    assert alone == ((6, None, None), (0.875, None, None), None) and not alone.is_clear


def test_differences_of_values_get_welchs_test_and_the_mann_whitney_chance():
    a, b = [1, 4, 6, 9, 2], [0, 1, -1, 3, 0.5]
    found, welch = seeds.difference(a, b, SCALE), stats.ttest_ind(a, b, equal_var=False)
    margin = np.hypot(welch.confidence_interval().high - 3.7, 0.90144)
    assert found.lead == pytest.approx((3.7, 3.7 - margin, 3.7 + margin), abs=1e-4)
    assert found.p_value == pytest.approx(
        2 * stats.t.sf(3.7 / margin * stats.t.ppf(0.975, welch.df), welch.df), abs=1e-5
    )
    assert found.chance.mean == pytest.approx(stats.mannwhitneyu(a, b).statistic / 25)


def test_the_chance_counts_seeds_and_not_pairs():
    """Three heads in a row come 2.5% of the time from a coin that shows heads 29.2% of the time."""
    assert seeds.head_to_head(np.ones((3, 9)), SCALE).chance == pytest.approx(
        (1, 0.2924, 1), abs=1e-4
    )


def test_a_return_stays_on_its_scale_and_a_difference_need_not():
    assert seeds.head_to_head([[10, 10], [8, 8]], SCALE).lead.high == 10
    assert seeds.difference([10, 8], [0, 0], SCALE).lead.high == 20


def test_a_claim_must_be_clearer_among_many():
    found = seeds.difference([3.5, 4.5, 5.5], [0, 1, 2], SCALE)  # t = 3.745, so p = 0.020
    alike, alone = seeds.head_to_head(np.eye(3), SCALE), seeds.head_to_head([[1]], SCALE)
    assert seeds.corrected({0: found, 1: alike, 2: alone})[0].is_clear
    assert not seeds.corrected({0: found, 1: alike, 2: alike})[0].is_clear


def matches(rng, a, b):
    """Returns of seeds whose skills are `a` and `b`. Styles and 32 games add each cell's luck."""
    leads = a[..., :, None] - b[..., None, :]
    return 10 * np.tanh(leads / 5 + rng.normal(0, 0.2, leads.shape))


def covered(estimates, truth):
    return np.mean([low <= truth <= high for _, low, high in estimates])


def any_claim(rng, skills):
    """Whether any pair of these methods is told apart, in strength or head to head."""
    found = {}
    for (i, a), (j, b) in itertools.combinations(enumerate(skills), 2):
        found[i, j, "strength"] = seeds.difference(a, b, SCALE)
        found[i, j, "head to head"] = seeds.head_to_head(matches(rng, a, b), SCALE)
    return any(each.is_clear for each in seeds.corrected(found).values())


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_intervals_cover_the_truth(shape):
    """A method of this shape is 1 ahead of a steady one, which leaves it all of the doubt."""
    rng, luck = np.random.default_rng(0), SHAPES[shape]

    def draw(trials, n):
        a, b = 1 + luck(rng, (trials, n)), rng.normal(0, 0.3, (trials, n))
        return a, b, matches(rng, a, b)

    all_a, all_b, all_returns = draw(1_000_000, 1)
    for n in (3, 5, 10):
        values, others, returns = draw(TRIALS, n)
        apart = [seeds.difference(a, b, SCALE) for a, b in zip(values, others, strict=True)]
        facing = [seeds.head_to_head(table, SCALE) for table in returns]
        rates = {
            "mean": covered([seeds.estimate(each, SCALE) for each in values], 1),
            "difference": covered([each.lead for each in apart], 1),
            "head to head": covered([each.lead for each in facing], all_returns.mean()),
            "chance": min(
                covered([each.chance for each in apart], np.mean(all_a > all_b)),
                covered([each.chance for each in facing], np.mean(all_returns > 0)),
            ),
        }
        plain = np.mean(abs(values.mean(axis=1) - 1) <= mean_margin(values.T))
        print(f"\n{shape}, {n}:", *(f"{k} {v:.1%}," for k, v in rates.items()), f"t {plain:.1%}")
        assert rates["mean"] >= plain if shape in FAR else min(rates.values()) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_parts_of_one_method_are_seldom_told_apart(shape):
    rng, luck = np.random.default_rng(0), SHAPES[shape]
    for sizes in ((3, 3), (5, 5), (10, 10), (3, 10), (3,) * 4, (5,) * 4):
        trials = TRIALS // 4 if sizes == (5,) * 4 else TRIALS
        rate = np.mean([any_claim(rng, [luck(rng, n) for n in sizes]) for _ in range(trials)])
        print(f"\n{shape}, {sizes}: false alarms {rate:.1%}", end="")
        # By luck alone, 14.4% of these have one method all in each of two even humps.
        assert rate <= (0.17 if (shape, sizes) == (FAR[0], (3,) * 4) else 0.07)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_a_steady_method_against_one_of_equal_mean(shape):
    """A claim about means can be false where few seeds miss a distant kind of run."""
    rng, luck, rates = np.random.default_rng(0), SHAPES[shape], []
    for n in (3, 5, 10):
        pairs = zip(rng.normal(0, 0.3, (TRIALS, n)), luck(rng, (TRIALS, n)), strict=True)
        rates.append(np.mean([seeds.difference(a, b, SCALE).is_clear for a, b in pairs]))
    print(f"\n{shape} against a steady method:", *(f"{rate:.1%}" for rate in rates), end="")
    assert max(rates) > 0.1 if shape in FAR else max(rates) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("n", "lead"), [(3, 4.5), (5, 2.5), (10, 1.7)])
def test_a_real_difference_is_usually_found(n, lead):
    rng = np.random.default_rng(0)
    rate = np.mean([any_claim(rng, rng.normal([[lead], [0]], 1, (2, n))) for _ in range(500)])
    print(f"\n{n} seeds find a lead of {lead} deviations: {rate:.1%}", end="")
    assert rate > 0.75
