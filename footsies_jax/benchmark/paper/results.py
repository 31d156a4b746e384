"""Measures the finished runs of a plan."""

import collections
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from footsies_jax.benchmark.paper.match_log import MatchLog
from footsies_jax.benchmark.paper.protocol import ALGORITHMS, Pairing, Plan, Run
from footsies_jax.evaluation import seeds
from footsies_jax.evaluation.markdown import RETURNS
from footsies_jax.evaluation.statistics import Summary
from footsies_jax.training import read_metrics

_ORDER = list(ALGORITHMS)  # of two algorithms, the earlier is A in their matches


class Curves(NamedTuple):
    """One metric during training."""

    seeds: list[int]
    timesteps: np.ndarray  # [points]
    values: np.ndarray  # [seeds, points]


def merged(matches: Sequence[Summary]) -> Summary:
    """One policy's matches of equal length, as if they were one."""
    means = ("win_rate", "loss_rate", "tie_rate", "mean_return")
    return {key: float(np.mean([match[key] for match in matches])) for key in means} | {
        "games": sum(match["games"] for match in matches),
        "return_sem": math.hypot(*(match["return_sem"] for match in matches)) / len(matches),
    }


class Results:
    """The curves and the matches of those runs of a plan that have finished."""

    def __init__(self, plan: Plan, out: Path) -> None:
        self.plan, self.out = plan, out
        self.finished = [
            run for run in plan.runs() if all(r.is_finished(out) for r in (run, run.victim) if r)
        ]
        self.missing = [run for run in plan.runs() if run not in self.finished]
        self._matches = MatchLog(out).play(list(plan.pairings(self.finished)))

    def runs(self, group: str, responses: bool = False) -> list[Run]:
        return [r for r in self.finished if r.group == group and bool(r.victim) == responses]

    def curve(self, run: Run, metric: str) -> tuple[np.ndarray, np.ndarray]:
        """Timesteps and values, which are empty if the run's log is gone."""
        rows = [row for row in read_metrics(run.folder(self.out)) if row.get(metric) is not None]
        return np.array([row["timesteps"] for row in rows]), np.array([row[metric] for row in rows])

    def curves(self, group: str, metric: str, responses: bool = False) -> Curves:
        """A curve for each seed. That of a victim's seed is the mean over its best responses."""
        logs = [(run, *self.curve(run, metric)) for run in self.runs(group, responses)]
        timesteps = max((steps for _, steps, _ in logs), key=len, default=np.zeros(0))
        by_seed = collections.defaultdict(list)
        for run, steps, values in logs:
            if steps.size:
                by_seed[(run.victim or run).seed].append(np.interp(timesteps, steps, values))
        means = [np.mean(curves, axis=0) for curves in by_seed.values()]
        return Curves(list(by_seed), timesteps, np.array(means))

    def final(self, group: str, opponent: str) -> list[Summary]:
        """Each seed's final policy against a scripted opponent."""
        return [self._match(run, opponent, self.plan.final_games) for run in self.runs(group)]

    def against_responses(self, group: str) -> list[Summary]:
        """Each final policy against each of its best responses, from the victim's side."""
        responses = self.runs(group, responses=True)
        return [self._match(r.victim, r, self.plan.final_games) for r in responses if r.victim]

    def against_each_policy(self, group: str) -> list[Summary]:
        """`against_responses`, merged for each victim, as its responses are not independent."""
        by_victim = collections.defaultdict(list)
        responses = self.runs(group, responses=True)
        for run, match in zip(responses, self.against_responses(group), strict=True):
            by_victim[run.victim].append(match)
        return [merged(matches) for matches in by_victim.values()]

    def head_to_head(self, row: str, column: str) -> np.ndarray:
        """Mean returns as [row's seeds, column's seeds]."""
        if _ORDER.index(row) > _ORDER.index(column):
            return -self.head_to_head(column, row).T
        means = [match["mean_return"] for match in self._pairs(row, column)]
        return np.reshape(means, (len(self.runs(row)), len(self.runs(column))))

    def contrasts(self) -> dict[tuple[str, str], seeds.Contrast]:
        """Head to head over seeds, for each pair of algorithms that has met."""
        tables = {(a, b): self.head_to_head(a, b) for b, a in itertools.combinations(ALGORITHMS, 2)}
        return seeds.corrected(
            {
                pair: seeds.head_to_head(means, RETURNS)
                for pair, means in tables.items()
                if means.size
            }
        )

    def head_to_head_cell(self, row: str, column: str) -> tuple[float, float] | None:
        """The mean return and its standard error over games, as in the paper's matrix."""
        if row == column or not (means := self.head_to_head(row, column)).size:
            return None
        n, matches = self.plan.games, self._pairs(*sorted((row, column), key=_ORDER.index))
        within = sum(match["return_sem"] ** 2 * n * (n - 1) for match in matches)
        between, total = n * means.size * means.var(), n * means.size
        return float(means.mean()), float(np.sqrt((within + between) / (total - 1) / total))

    def _pairs(self, row: str, column: str) -> list[Summary]:
        pairs = itertools.product(self.runs(row), self.runs(column))
        return [self._match(a, b, self.plan.games) for a, b in pairs]

    def _match(self, a: Run, b: Run | str, games: int) -> Summary:
        return self._matches[Pairing(a, b, games)]
