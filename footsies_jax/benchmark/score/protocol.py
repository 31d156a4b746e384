"""The score's game and its budgets, which count timesteps and games and never seconds."""

from typing import NamedTuple

from footsies_jax.config import GameConfig
from footsies_jax.env import Env, make

VERSION = 3  # scores compare only within one; raise it for any change that can move a score
FORMAT = 3  # of the JSON
MILLION = 2**20
INHERITED = "frame_skip", "action_delay", "use_special_charge_action", "small"  # from the policy


class Round(NamedTuple):
    attackers: int  # how many of the leaders train
    attackers_if_strong: int  # against a strong victim, an early lead says little
    timesteps: int  # for each of them
    least_chance: float = 0.0  # of a slip; with too few at first, it would learn only to wait
    tries_patience: bool = (
        False  # the last of them, which has least to lose, is rewarded for waiting
    )


class Contest(NamedTuple):
    """Its figures are of the leader's level: a chance of a slip or, with no slips, a win rate."""

    rounds: tuple[Round, ...]
    strong: float  # below this, the victim counts as strong
    beaten: float  # from this on, there is nothing left to find
    least_gain: float  # as a share of the level; with less in two rounds, the attack has settled


class MatchLength(NamedTuple):
    """A match whose games stall ends after `timesteps`, so that it cannot take for ever."""

    min_games: int
    max_games: int
    timesteps: int


class Plan(NamedTuple):
    name: str
    with_slips: Contest
    without_slips: Contest
    trial: MatchLength  # by which a winner is chosen
    final_match: MatchLength
    ladder_match: MatchLength

    @property
    def timesteps(self) -> int:
        """The most that all the attackers together can train for."""
        rounds = self.with_slips.rounds + self.without_slips.rounds
        return sum(each.attackers_if_strong * each.timesteps for each in rounds)


FULL = Plan(
    f"score-{VERSION}",
    Contest(
        (
            Round(7, 7, MILLION // 2, 0.05),
            Round(2, 7, MILLION, 0.05),
            Round(2, 3, 2 * MILLION, 0.02, tries_patience=True),
            Round(2, 2, MILLION, 0.02),
            Round(1, 2, 3 * MILLION, 0.02),
            Round(1, 1, 3 * MILLION, 0.02),
        ),
        strong=0.2,
        beaten=0.9,
        least_gain=0.05,
    ),
    Contest(
        (Round(8, 8, MILLION // 4), Round(1, 3, MILLION), *[Round(1, 1, 3 * MILLION // 2)] * 2),
        strong=0.9,
        beaten=0.985,
        least_gain=0.015,
    ),
    trial=MatchLength(100, 1500, MILLION // 8),
    final_match=MatchLength(200, 4000, MILLION // 2),
    ladder_match=MatchLength(100, 1000, MILLION // 4),
)
QUICK = Plan(
    f"score-{VERSION}-quick",
    FULL.with_slips._replace(
        rounds=(
            FULL.with_slips.rounds[0],
            Round(2, 3, 3 * MILLION // 2, 0.05, tries_patience=True),
            Round(1, 1, MILLION, 0.02),
        )
    ),
    FULL.without_slips._replace(rounds=(FULL.without_slips.rounds[0], Round(1, 2, MILLION // 2))),
    trial=MatchLength(100, 500, MILLION // 16),
    final_match=MatchLength(100, 2000, MILLION // 4),
    ladder_match=MatchLength(100, 300, MILLION // 16),
)


def standard_env(trained: GameConfig | None) -> Env:
    """The standard game, changed only where a policy trained with these settings needs it."""
    return make(**{name: getattr(trained or GameConfig(), name) for name in INHERITED})
