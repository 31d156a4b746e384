"""Estimates an attacker's mean return from a short trial, however long its games last.

Counting finished games alone would favour an attacker that is quick, and counting the others as
draws would wrong one that is patient. So the estimate is a life table, as in Kaplan and Meier's.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from footsies_jax.benchmark.score import rollouts
from footsies_jax.benchmark.score.protocol import TrialLength
from footsies_jax.benchmark.score.rollouts import GAMES, STEPS
from footsies_jax.env import Env

SETTLED = 0.01  # a trial may end early once no more than this share of games is as old as it


class Trial(NamedTuple):
    mean_return: float
    timeouts: float  # the share of games that would reach `max_t`


class LifeTable:
    """What happened at each age of a game, in lanes where a new game follows at once."""

    def __init__(self, lanes: int, steps: int) -> None:
        self._ages, self._steps = np.zeros(lanes, int), 0
        self._played, self._ended, self._earned = np.zeros((3, steps))

    def add(self, reward: np.ndarray, done: np.ndarray) -> None:
        """One step of every lane."""
        np.add.at(self._played, self._ages, 1)
        np.add.at(self._ended, self._ages, done)
        np.add.at(self._earned, self._ages, reward)
        self._ages, self._steps = np.where(done, 0, self._ages + 1), self._steps + 1

    @property
    def games(self) -> int:
        return int(self._ended.sum())

    def survival(self) -> np.ndarray:
        """The chance that a game reaches each age, up to one beyond the oldest possible."""
        hazard = (self._ended / np.maximum(self._played, 1))[: self._steps]
        return np.cumprod([1, *(1 - hazard)])

    def estimate(self, max_t: int) -> Trial:
        """Games older than any that was seen are taken to go on as the older half of ages did."""
        survival, older = self.survival(), slice(self._steps // 2, None)
        seen = survival[:-1] @ (self._earned / np.maximum(self._played, 1))[: self._steps]
        played, ended, earned = (a[older].sum() for a in (self._played, self._ended, self._earned))
        if not ended:
            return Trial(float(seen), float(survival[-1]))
        timeouts = survival[-1] * (1 - ended / played) ** max(max_t - self._steps, 0)
        return Trial(float(seen + (survival[-1] - timeouts) * earned / ended), float(timeouts))


def trial(env: Env, players: rollouts.Players, key: Array, length: TrialLength) -> Trial:
    """From the usual start."""
    games, table = rollouts.new_games(env, players), LifeTable(GAMES, length.steps)
    for part_key in jax.random.split(key, length.steps // STEPS):
        games, rollout, _ = rollouts.collect(env, players, games, part_key, 0.0, env.config.max_t)
        for reward, done in zip(np.asarray(rollout.reward), np.asarray(rollout.done), strict=True):
            table.add(reward, done)
        if table.games >= length.games and table.survival()[-1] <= SETTLED:
            break
    return table.estimate(env.config.max_t)
