"""Plays every pair of policies, and rates them with intervals."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from footsies_jax import checks
from footsies_jax.agents.policy import Policy
from footsies_jax.evaluation.matches import MAX_GAMES, Match, Outcome, note_other_game
from footsies_jax.evaluation.ratings import bradley_terry, nash_average
from footsies_jax.evaluation.schedule import Schedule
from footsies_jax.evaluation.stacks import Arena, checked_arena
from footsies_jax.wrappers.versus import is_plain

MAX_POLICIES = 64
DRAWS = 400  # of the bootstrap
MEASURES = ("mean_return", "bradley_terry", "nash_average", "nash_weight")


class Ranking(NamedTuple):
    """Policies from the best to the worst. Every array is in the order of `names`."""

    names: tuple[str, ...]
    games: int  # for each pair
    returns: np.ndarray  # [n, n]: the row's mean return against the column
    ratings: dict[str, np.ndarray]  # [n] for each of MEASURES
    intervals: dict[str, np.ndarray]  # [n, 2] for each of MEASURES: 95%, over the games

    def sorted_by(self, measure: str) -> "Ranking":
        """Ties, as among the equilibrium's members, go by mean return."""
        checks.known_keys([measure], MEASURES, "measure")
        keys = [self.ratings[name].round(6) for name in ("mean_return", measure)]
        order = np.lexsort(np.negative(keys))
        return Ranking(
            tuple(self.names[place] for place in order),
            self.games,
            self.returns[np.ix_(order, order)],
            {name: values[order] for name, values in self.ratings.items()},
            {name: values[order] for name, values in self.intervals.items()},
        )

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each policy, ready for JSON, CSV or a data frame."""
        rows: list[dict[str, Any]] = [
            {"rank": place + 1, "policy": name} for place, name in enumerate(self.names)
        ]
        for measure in MEASURES:
            cells = np.column_stack([self.ratings[measure], self.intervals[measure]]) + 0.0
            for row, (value, low, high) in zip(rows, cells.tolist(), strict=True):
                row |= {measure: value, f"{measure}_low": low, f"{measure}_high": high}
        return rows


def rank(
    env: Arena,
    policies: Mapping[str, Policy],
    key: Array,
    games: int = 200,
    *,
    delays: Mapping[str, int] | None = None,
    watch: Callable[[int], object] = lambda finished: None,
) -> Ranking:
    """Play `games` games for each pair of `policies`, and sort them by mean return.

    Exact copies of a policy share its games, so that luck cannot tell them apart.

    Args:
        env: An `Env`, or any wrappers around one that keep both seats.
        delays: By name, the action delay in frames of any policy that is quicker than `env`'s.
        watch: Told every so often how many of all the pairs' games are settled.
    """
    env = checked_arena(env)
    checks.integer("The number of policies", len(policies), 2, MAX_POLICIES)
    games = checks.integer("games", games, 2, MAX_GAMES)
    checks.known_keys(delays or {}, policies, "policy")
    frames = [(delays or {}).get(name, env.config.action_delay) for name in policies]
    entries = list(zip(policies.values(), frames, strict=True))
    # Under a user's rewards, copies need not get 0 against each other.
    kept, places = _distinct(entries) if is_plain(env) else (entries, list(range(len(entries))))
    players, own_delays = zip(*kept, strict=True)
    pairs = list(itertools.combinations(range(len(players)), 2))
    rng, knockout = np.random.default_rng(0), env.config.win_reward_scaling_coeff

    # Row 0 is what happened, and the others are draws. A lead is wins less losses, for each game.
    tables = np.zeros((2, 1 + DRAWS, len(players), len(players)))
    settled = games * (math.comb(len(policies), 2) - len(pairs))
    keys = jax.random.split(key, len(pairs))
    note_other_game(env, policies.values())
    schedule = Schedule(
        env,
        players,
        pairs,
        keys,
        games,
        lambda played: watch(settled + played),
        own_delays if delays else None,
    )
    for (a, b), match in zip(pairs, schedule, strict=True):
        tables[..., a, b], tables[..., b, a] = _resample(match, knockout, rng)
    returns, leads = tables[..., places, :][..., places]

    rated = np.array([_rate(*table, games) for table in zip(returns, leads, strict=True)])
    low, high = np.quantile(rated[1:], [0.025, 0.975], axis=0)
    bounds = np.stack([np.minimum(low, rated[0]), np.maximum(high, rated[0])], axis=-1)
    ratings, intervals = (dict(zip(MEASURES, part, strict=True)) for part in (rated[0], bounds))
    for measure in ("mean_return", "nash_average"):
        limit = max(knockout, np.abs(returns[0]).max())
        intervals[measure] = intervals[measure].clip(-limit, limit)
    return Ranking(tuple(policies), games, returns[0], ratings, intervals).sorted_by("mean_return")


def _distinct(policies: Sequence[Any]) -> tuple[list[Any], list[int]]:
    """The policies, each with its delay, without copies, and each original's place among those.

    Policies of one structure come together, so that each seat has fewer structures to compile.
    """
    leaves, kinds = zip(*map(jax.tree.flatten, policies), strict=True)

    def same(a: int, b: int) -> bool:
        return kinds[a] == kinds[b] and all(map(_equal, leaves[a], leaves[b]))

    originals = [next(a for a in range(b + 1) if a == b or same(a, b)) for b in range(len(kinds))]
    kept = sorted(set(originals), key=lambda place: (kinds.index(kinds[place]), place))
    return [policies[place] for place in kept], [kept.index(place) for place in originals]


def _equal(a: Any, b: Any) -> bool:
    return np.shape(a) == np.shape(b) and bool(np.all(a == b))


def _resample(match: Match, knockout: float, rng: np.random.Generator) -> np.ndarray:
    """[2, 2, 1 + DRAWS]: A's and B's mean return and lead, as played and in a Bayesian bootstrap.

    Half a win and half a loss join the games. They keep the rating of an unbeaten policy finite,
    and leave some doubt where every game ended alike. They do not move the mean return.
    """
    outcome, returns = np.asarray(match.outcome), np.array([match.returns, match.b_returns], float)
    signs = (outcome == Outcome.WIN).astype(int) - (outcome == Outcome.LOSS)
    endings, counts = np.unique(np.column_stack([*returns, signs]), axis=0, return_counts=True)
    endings = np.vstack([endings, [knockout, -knockout, 1], [-knockout, knockout, -1]])
    weights = np.append(counts, [0.5, 0.5])
    shares = np.vstack([weights / weights.sum(), rng.dirichlet(weights, DRAWS)])
    *means, leads = (shares @ column for column in endings.T)
    a, b = (mean - mean[0] + own.mean() for mean, own in zip(means, returns, strict=True))
    return np.array([[a, leads], [b, -leads]])


def _rate(returns: np.ndarray, leads: np.ndarray, games: int) -> np.ndarray:
    """[len(MEASURES), n]."""
    wins = np.maximum(1 + leads, 1e-3 / games) / 2  # a draw of the bootstrap can round to no wins
    means = returns.sum(axis=1) / (len(returns) - 1)
    return np.array([means, bradley_terry(wins), *nash_average((returns - returns.T) / 2)])
