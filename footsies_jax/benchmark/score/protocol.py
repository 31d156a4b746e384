"""The score's game and its budgets, which count timesteps and games and never seconds."""

from typing import NamedTuple

from footsies_jax.config import GameConfig
from footsies_jax.env import Env, make

VERSION = 1  # scores compare only within one; raise it for any change that can move a score
FORMAT = 1  # of the JSON
FALLEN = 0.98  # of a knockout: with a return this high, there is nothing left to find
MILLION = 2**20


class Pace(NamedTuple):
    learning_rate: float
    heat: float  # the share that is left of an attacker's entropy, haste and exploring starts


class Round(NamedTuple):
    attackers: int  # how many of the leaders train
    timesteps: int  # that each of them has had by its end
    pace: Pace


class Length(NamedTuple):
    """Of a match. One whose games stall ends after `timesteps`, so that it cannot take for ever."""

    least_games: int
    most_games: int
    timesteps: int


class Spell(NamedTuple):
    """Of a trial, which ends at whichever comes first."""

    steps: int  # of each of its games side by side
    games: int


class Plan(NamedTuple):
    name: str
    rounds: tuple[Round, ...]
    trial: Spell  # by which the attackers are ranked
    final: Length
    rung: Length
    grace: int = 0  # timesteps before an attacker that blooms late can be dropped


FULL = Plan(
    f"score-{VERSION}",
    (
        Round(12, MILLION // 4, Pace(3e-3, 1.0)),
        Round(12, MILLION, Pace(3e-3, 0.9)),
        Round(6, 3 * MILLION, Pace(3e-3, 0.8)),
        Round(3, 5 * MILLION, Pace(2.4e-3, 0.7)),
        Round(2, 7 * MILLION, Pace(1.6e-3, 0.6)),
        Round(2, 10 * MILLION, Pace(1e-3, 0.45)),
    ),
    trial=Spell(steps=768, games=800),
    final=Length(2000, 4000, MILLION),
    rung=Length(100, 1000, MILLION // 4),
    grace=3 * MILLION,
)
QUICK = Plan(
    f"score-{VERSION}-quick",
    (
        Round(8, MILLION // 4, Pace(3e-3, 0.8)),
        Round(3, MILLION, Pace(3e-3, 0.7)),
        Round(1, 3 * MILLION, Pace(2e-3, 0.4)),
    ),
    trial=Spell(steps=512, games=500),
    final=Length(2000, 2000, MILLION),
    rung=Length(100, 300, MILLION // 16),
)


def timesteps(plan: Plan) -> int:
    """What all the attackers together train for, unless the victim falls sooner."""
    marks = [0, *(each.timesteps for each in plan.rounds)]
    return sum(
        each.attackers * (each.timesteps - before)
        for each, before in zip(plan.rounds, marks, strict=False)
    )


def standard_env(trained: GameConfig | None) -> Env:
    """The standard game, changed only where a policy trained with these settings needs it."""
    needed = ("frame_skip", "action_delay", "use_special_charge_action")
    return make(**{name: getattr(trained or GameConfig(), name) for name in needed})
