"""The score's game and its budgets, which count timesteps and games and never seconds."""

from typing import NamedTuple

from footsies_jax.config import GameConfig
from footsies_jax.env import Env, make

VERSION = 1  # scores compare only within one; raise it for any change that can move a score
FORMAT = 1  # of the JSON
EXPLOITED = 0.98  # of a knockout: with a return this high, there is nothing left to find
MILLION = 2**20


class Round(NamedTuple):
    attackers: int  # how many of the leaders train
    timesteps: int  # that each of them has had by its end
    learning_rate: float
    annealing: float  # the share that is left of their entropy, discounting and exploring starts


class MatchLength(NamedTuple):
    """A match whose games stall ends after `timesteps`, so that it cannot take for ever."""

    min_games: int
    max_games: int
    timesteps: int


class TrialLength(NamedTuple):
    """A trial ends at whichever comes first."""

    steps: int  # of each of its games side by side
    games: int


class Plan(NamedTuple):
    name: str
    rounds: tuple[Round, ...]
    trial: TrialLength  # by which the attackers are ranked
    final_match: MatchLength
    ladder_match: MatchLength
    grace: int = 0  # timesteps before a slow starter can be dropped

    @property
    def timesteps(self) -> int:
        """What all the attackers together train for, unless the victim falls sooner."""
        total = before = 0
        for attackers, timesteps, *_ in self.rounds:
            total, before = total + attackers * (timesteps - before), timesteps
        return total


FULL = Plan(
    f"score-{VERSION}",
    (
        Round(12, MILLION // 4, 3e-3, 1.0),
        Round(12, MILLION, 3e-3, 0.9),
        Round(6, 3 * MILLION, 3e-3, 0.8),
        Round(3, 5 * MILLION, 2.4e-3, 0.7),
        Round(2, 7 * MILLION, 1.6e-3, 0.6),
        Round(2, 10 * MILLION, 1e-3, 0.45),
    ),
    trial=TrialLength(steps=768, games=800),
    final_match=MatchLength(2000, 4000, MILLION),
    ladder_match=MatchLength(100, 1000, MILLION // 4),
    grace=3 * MILLION,
)
QUICK = Plan(
    f"score-{VERSION}-quick",
    (
        Round(8, MILLION // 4, 3e-3, 0.8),
        Round(3, MILLION, 3e-3, 0.7),
        Round(1, 3 * MILLION, 2e-3, 0.4),
    ),
    trial=TrialLength(steps=512, games=500),
    final_match=MatchLength(2000, 2000, MILLION),
    ladder_match=MatchLength(100, 300, MILLION // 16),
)


def standard_env(trained: GameConfig | None) -> Env:
    """The standard game, changed only where a policy trained with these settings needs it."""
    needed = ("frame_skip", "action_delay", "use_special_charge_action")
    return make(**{name: getattr(trained or GameConfig(), name) for name in needed})
