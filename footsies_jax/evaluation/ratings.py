"""Ratings from the table of a round robin: Bradley-Terry's, and Nash averaging."""

import numpy as np
from numpy.typing import ArrayLike

from footsies_jax.checks import FootsiesError

ELO = 400 / np.log(10)  # points to a unit of log-odds
_TOLERANCE = 1e-9  # as a share of the largest payoff
_NEWTON_STEPS = 100  # at most, for each height of the barrier


def bradley_terry(wins: ArrayLike) -> np.ndarray:
    """The likeliest ratings, in Elo points with a mean of 0, if `i` beat `j` `wins[i, j]` times.

    Count a tie as half a win for each. A player who never loses has no finite rating.
    """
    from scipy import optimize, sparse, special  # slow to import, and training never needs it

    wins = _square(wins, "wins")
    if wins.min() < 0 or sparse.csgraph.connected_components(wins > 0, connection="strong")[0] > 1:
        raise FootsiesError(
            "These wins give no finite ratings: a count is negative, or some players never lost "
            "to the rest. Add half a win to every cell."
        )
    wins = wins / (wins.max() or 1)
    games = wins + wins.T

    # Only differences matter to the likelihood, so a square term holds the sum at 0.
    def loss(ratings: np.ndarray) -> tuple[float, np.ndarray]:
        leads = ratings[:, None] - ratings
        negative_log_likelihood = -(wins * special.log_expit(leads)).sum()
        gradient = (games * special.expit(leads) - wins).sum(axis=1)
        return negative_log_likelihood + ratings.sum() ** 2 / 2, gradient + ratings.sum()

    def hessian(ratings: np.ndarray) -> np.ndarray:
        chances = special.expit(ratings[:, None] - ratings)
        variances = games * chances * chances.T
        return np.diag(variances.sum(axis=1)) - variances + 1

    start, options = np.zeros(len(wins)), {"gtol": _TOLERANCE}
    best = optimize.minimize(
        loss, start, method="trust-exact", jac=True, hess=hessian, options=options
    )
    return ELO * (best.x - best.x.mean())


def nash_average(payoff: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Each player's return against the equilibrium of greatest entropy, and its weight in it.

    The players in that mixture get 0 and the others less (Balduzzi et al., arXiv:1806.02643).

    Args:
        payoff: [players, players], the row's return against the column; antisymmetric.
    """
    payoff = _square(payoff, "payoff")
    scaled = payoff / (np.abs(payoff).max() or 1)
    if not np.allclose(scaled, -scaled.T, rtol=0, atol=1e-6):
        raise FootsiesError("payoff must be antisymmetric; try (payoff - payoff.T) / 2.")
    scaled = (scaled - scaled.T) / 2
    weights = _maximize_entropy(scaled, _widest_equilibrium(scaled))
    return np.where(weights > 0, 0, np.minimum(payoff @ weights, 0)), weights


def _widest_equilibrium(payoff: np.ndarray) -> np.ndarray:
    """One that uses every player who is in any equilibrium, and beats each of the others.

    By Tucker's theorem there is one in which every player has either a weight or a shortfall.
    This makes the least of those as large as it can be.
    """
    from scipy import optimize

    n = len(payoff)
    unbeaten = np.column_stack([payoff, np.zeros(n)])
    clear_cut = np.column_stack([payoff - np.eye(n), np.ones(n)])
    solution = optimize.linprog(
        c=[0] * n + [-1],
        A_ub=np.vstack([unbeaten, clear_cut]),
        b_ub=np.zeros(2 * n),
        A_eq=[[1] * n + [0]],
        b_eq=[1],
    )
    weights = solution.x[:n]
    weights = np.where(weights > np.maximum(-payoff @ weights, _TOLERANCE), weights, 0)
    return weights / weights.sum()


def _maximize_entropy(payoff: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From `_widest_equilibrium`, climb the entropy by moves that leave an equilibrium.

    This is Newton's method behind a fading barrier, so every step is an equilibrium. Where many
    pairs tie, SciPy's SLSQP and L-BFGS-B now and then stop far short.
    """
    from scipy import linalg

    used = weights > 0
    fixed = np.vstack([payoff[used][:, used], np.ones(used.sum())])
    moves = linalg.null_space(fixed, rcond=_TOLERANCE)
    # Each member's weight and each outsider's shortfall must stay above 0.
    rules = np.where(used[:, None], np.eye(len(used)), -payoff)[:, used]
    margins, slopes = np.maximum(rules @ weights[used], _TOLERANCE), rules @ moves
    for barrier in np.geomspace(1e-1, 1e-15, 15) if moves.size else ():
        for _ in range(_NEWTON_STEPS):
            gradient = used * (1 + np.log(margins)) - barrier / margins
            scale = np.sqrt(used / margins + barrier / margins**2)
            change = slopes @ np.linalg.lstsq(scale[:, None] * slopes, -gradient / scale)[0]
            largest = np.abs(change / margins).max()
            margins = margins + change / (1 + largest)  # never as far as 0
            if largest < 1e-2:
                break
    even = np.where(used, margins, 0)
    return even / even.sum()


def _square(table: ArrayLike, name: str) -> np.ndarray:
    table = np.asarray(table, np.float64)
    if table.ndim != 2 or not 0 < len(table) == len(table.T) or not np.isfinite(table).all():
        raise FootsiesError(f"{name} must be a square table of finite numbers.")
    return table
