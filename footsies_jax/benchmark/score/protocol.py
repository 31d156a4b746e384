"""The score's game and its budgets, which count timesteps and games and never seconds."""

from typing import NamedTuple

from footsies_jax.config import GameConfig
from footsies_jax.env import Env, make

VERSION = 2  # scores compare only within one; raise it for any change that can move a score
FORMAT = 2  # of the JSON
MILLION = 2**20
INHERITED = "frame_skip", "action_delay", "use_special_charge_action", "small"  # from the policy


class Round(NamedTuple):
    attackers: int  # how many of the leaders train
    timesteps: int  # for each of them
    learning_rate: float
    entropy_coef: float


class MatchLength(NamedTuple):
    """A match whose games stall ends after `timesteps`, so that it cannot take for ever."""

    min_games: int
    max_games: int
    timesteps: int


class Plan(NamedTuple):
    name: str
    rounds: tuple[Round, ...]  # with slips
    last_spell: tuple[Round, ...]  # without them
    trial: MatchLength  # by which a winner is chosen
    final_match: MatchLength
    ladder_match: MatchLength

    @property
    def timesteps(self) -> int:
        """What all the attackers together train for, unless the victim falls sooner."""
        return sum(each.attackers * each.timesteps for each in self.rounds + self.last_spell)


FULL = Plan(
    f"score-{VERSION}",
    (
        Round(6, MILLION // 2, 5e-3, 0.015),
        Round(2, 3 * MILLION // 2, 6e-3, 0.015),
        Round(1, 4 * MILLION, 6e-3, 0.015),
        Round(1, 4 * MILLION, 4.5e-3, 0.012),
        Round(1, 4 * MILLION, 3e-3, 0.009),
        Round(1, 2 * MILLION, 1.5e-3, 0.005),
    ),
    last_spell=(Round(4, MILLION // 2, 3e-3, 0.005), Round(1, 3 * MILLION, 3e-3, 0.005)),
    trial=MatchLength(100, 1000, MILLION // 4),
    final_match=MatchLength(200, 4000, MILLION),
    ladder_match=MatchLength(100, 1000, MILLION // 4),
)
QUICK = Plan(
    f"score-{VERSION}-quick",
    (Round(3, MILLION // 2, 5e-3, 0.01), Round(1, 3 * MILLION, 4e-3, 0.007)),
    last_spell=(Round(4, MILLION // 2, 3e-3, 0.005), Round(1, MILLION // 2, 2e-3, 0.005)),
    trial=MatchLength(100, 500, MILLION // 8),
    final_match=MatchLength(100, 2000, MILLION // 2),
    ladder_match=MatchLength(100, 300, MILLION // 16),
)


def standard_env(trained: GameConfig | None) -> Env:
    """The standard game, changed only where a policy trained with these settings needs it."""
    return make(**{name: getattr(trained or GameConfig(), name) for name in INHERITED})
