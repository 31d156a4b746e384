"""Trains the attackers in rounds, after each of which the leaders go on, until they settle."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from footsies_jax.agents import Policy
from footsies_jax.benchmark.score import attack, portfolio
from footsies_jax.benchmark.score.protocol import Contest, Plan
from footsies_jax.benchmark.score.standings import Standings
from footsies_jax.config import GameConfig

FIRST_CHANCE = 0.08  # more would break the exact habits with which some attackers start
PATIENT_SLIPS = 1.25  # times as many, so that its old plan no longer pays
SLOPE = 5.0  # e-folds of the chance for a whole unit of the win rate, against strong victims
MOST_ESTIMATE = 0.85  # so that only a chance that was really reached can end a contest
WINNING = 0.48  # a half, less what the luck of a round's games may hide


@dataclasses.dataclass
class Tournament:
    """Each round starts from weights alone, with new games and a new optimiser.

    So little has to be stored for a score to resume, and it then ends as an unbroken one would.
    """

    game: GameConfig
    victim: Policy
    report: Callable[[int, str], None]  # told the timesteps so far, and what is going on
    timesteps: int = 0

    def hold(
        self,
        plan: Plan,
        contests: list[Standings],
        key: Array,
        keep: Callable[[list[Standings]], None],
    ) -> list[Standings]:
        """Play what is left of the contest with slips, and of the one without. `keep` is told."""
        contests, starts = list(contests), portfolio.first_weights(self.victim, self.game)
        self.timesteps = max((r["timesteps"] for each in contests for r in each.rounds), default=0)
        for n, contest in enumerate((plan.with_slips, plan.without_slips)):
            if n == len(contests):
                # The earlier leader goes first: against a weak victim, no other is needed.
                leader = {"leader": contests[0].weights[contests[0].order[0]]} if n else {}
                contests.append(Standings(leader | starts, []))
            for number in range(len(contests[n].rounds), len(contest.rounds)):
                if has_settled(contest, contests[n]):
                    break
                round_key = functools.reduce(jax.random.fold_in, (n, number), key)
                contests[n] = self._round(contest, contests[n], round_key)
                keep(contests)
        return contests

    def _round(self, contest: Contest, standings: Standings, key: Array) -> Standings:
        stage = contest.rounds[len(standings.rounds)]
        weights, levels = dict(standings.weights), standings.levels
        chances, win_rates = {}, {}
        is_strong = max(levels.values(), default=0) < contest.strong
        count = stage.attackers_if_strong if is_strong else stage.attackers
        for place, name in enumerate(standings.order[:count]):
            chance = stage.least_chance and max(levels.get(name, FIRST_CHANCE), stage.least_chance)
            lesson = attack.Lesson(chance, stage.least_chance, is_patient=False)
            if stage.tries_patience and place == count - 1:
                harder = min(PATIENT_SLIPS * chance, attack.MOST_CHANCE)
                lesson = attack.Lesson(harder, harder, is_patient=True)
            status = f"training {name}, from {lesson.chance:.0%} slips"
            weights[name], chances[name], win_rates[name] = attack.train(
                self.game,
                self.victim,
                weights[name],
                stage.timesteps,
                lesson,
                jax.random.fold_in(key, place),
                functools.partial(self._count, status),
            )
            levels[name] = level(chances[name], win_rates[name])
            if levels[name] >= contest.beaten:
                break
        chance = chances[max(chances, key=levels.__getitem__)]
        found: dict[str, Any] = {"chance": chance, "win_rates": win_rates, "levels": levels}
        return Standings(weights, [*standings.rounds, {"timesteps": self.timesteps} | found])

    def _count(self, status: str, timesteps: int) -> None:
        self.timesteps += timesteps
        self.report(self.timesteps, status)


def level(chance: float, win_rate: float) -> float:
    """What ranks an attacker: about the chance at which it wins half, or with none, its wins."""
    estimate = chance * math.exp(SLOPE * (win_rate - 0.5))
    return min(estimate, max(chance, MOST_ESTIMATE)) if chance else win_rate


def has_settled(contest: Contest, standings: Standings) -> bool:
    """Whether the victim is beaten, or an attacker is winning and has stopped gaining."""
    best = [max(found["levels"].values()) for found in standings.rounds]
    if best and best[-1] >= contest.beaten:
        return True
    return (
        len(best) > 2
        and best[-1] <= (1 + contest.least_gain) * best[-3]
        and max(standings.rounds[-1]["win_rates"].values()) >= WINNING
    )
