"""Intervals and tests in which a training seed is the unit."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from footsies_jax.evaluation.statistics import holm, mean_margin

ALPHA = 0.05
UNSEEN_GAP = 0.1  # of a scale: how far from the others the kind of run that no seed showed may lie

Key = TypeVar("Key")
Scale = tuple[float, float]  # the least and the most that one run can measure


class Estimate(NamedTuple):
    """A mean and its 95% interval. One seed has no interval."""

    mean: float
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "Estimate":
        return cls(entry["mean"], entry["low"], entry["high"])

    def format(self, form: str = "+z.2f") -> str:
        ends = "" if self.low is None else f" [{self.low:{form}}, {self.high:{form}}]"
        return f"{self.mean:{form}}{ends}"


class Contrast(NamedTuple):
    """How one method's runs do against another's, by one measure."""

    lead: Estimate
    chance: Estimate  # that a run of the first is ahead of a run of the second; a tie is half
    p_value: float | None  # below ALPHA just where the interval leaves out 0, until it is corrected

    @property
    def is_clear(self) -> bool:
        return self.p_value is not None and self.p_value < ALPHA


def estimate(values: ArrayLike, scale: Scale) -> Estimate:
    """The mean of a value for each seed, with Student's interval and an allowance."""
    values = np.asarray(values, np.float64)
    if (n := len(values)) < 2:
        return Estimate(float(values[0]))
    margin = np.hypot(mean_margin(values), _allowance(n, UNSEEN_GAP * (scale[1] - scale[0])))
    return within(scale, values.mean(), margin)


def difference(a: ArrayLike, b: ArrayLike, scale: Scale) -> Contrast:
    """Of two methods' values, one for each seed."""
    span = scale[1] - scale[0]
    gaps = np.subtract.outer(np.asarray(a), np.asarray(b))
    return _contrast(gaps, UNSEEN_GAP * span, (-span, span))


def head_to_head(returns: ArrayLike, scale: Scale) -> Contrast:
    """Of the mean returns of each seed of one method against each seed of another."""
    # A return against one method swings further than a mean over many opponents does.
    return _contrast(returns, 2 * UNSEEN_GAP * (scale[1] - scale[0]), scale)


def corrected(contrasts: Mapping[Key, Contrast]) -> dict[Key, Contrast]:
    """With Holm's p-values, so that they share the one chance of error that each test has."""
    raw = {key: found.p_value for key, found in contrasts.items() if found.p_value is not None}
    p_values = dict(zip(raw, holm(list(raw.values())), strict=True))
    return {key: found._replace(p_value=p_values.get(key)) for key, found in contrasts.items()}


def _contrast(leads: ArrayLike, gap: float, limits: Scale) -> Contrast:
    """`leads[i, j]` is how far seed i of one method is ahead of seed j of another.

    The cells of a row share a policy, so they are not independent. The two samples are the rows'
    means and the columns'. Where a lead is a difference of two values, that is Welch's test,
    with the allowance. The interval is cut to `limits`.
    """
    from scipy import special

    leads = np.asarray(leads, np.float64)
    mean, chance = float(leads.mean()), float(np.sign(leads).mean() + 1) / 2
    if (fewest := min(leads.shape)) < 2:
        return Contrast(Estimate(mean), Estimate(chance), None)

    n = np.array(leads.shape)
    variances = np.array([leads.mean(axis).var(ddof=1) for axis in (1, 0)]) + 1e-24
    shares = variances / n
    freedom = shares.sum() ** 2 / (shares**2 / (n - 1)).sum()
    # A few seeds can agree by luck, so they are taken to vary as much as all do, if that is more.
    pooled = np.average(variances, weights=n - 1) / n
    t = special.stdtrit(freedom, 1 - ALPHA / 2)
    error = np.hypot(np.sqrt(max(shares.sum(), pooled.sum())), _allowance(fewest, gap) / t)
    p_value = float(2 * special.stdtr(freedom, -abs(mean) / error))
    return Contrast(within(limits, mean, t * error), _share(chance, fewest), p_value)


def _allowance(seeds: int, gap: float) -> float:
    """Runs often fall into two kinds, and Student's is too narrow if every seed is of one kind."""
    return unseen_share(seeds) * gap


def unseen_share(seeds: int) -> float:
    """The largest share of runs that so many seeds miss altogether, one time in twenty."""
    return 1 - ALPHA ** (1 / seeds)


def within(limits: Scale, mean: float, margin: float) -> Estimate:
    low, high = max(mean - margin, limits[0]), min(mean + margin, limits[1])
    return Estimate(float(mean), float(low), float(high))


def _share(share: float, trials: int) -> Estimate:
    """Clopper and Pearson's. A mean over all pairs varies less than one over disjoint pairs."""
    from scipy import special

    wins, losses = share * trials, (1 - share) * trials
    low = special.betaincinv(wins, losses + 1, ALPHA / 2) if wins else 0
    high = special.betaincinv(wins + 1, losses, 1 - ALPHA / 2) if losses else 1
    return Estimate(share, float(low), float(high))
