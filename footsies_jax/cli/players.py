"""The flags that name some policies, and the game in which those policies meet."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import tyro

from footsies_jax import agents, checks
from footsies_jax._internal import console
from footsies_jax.agents.storage import registry
from footsies_jax.benchmark.score.sharing import told_apart
from footsies_jax.checks import FootsiesError
from footsies_jax.config import MAX_ACTION_DELAY, GameConfig
from footsies_jax.env import Env
from footsies_jax.evaluation.matches import MAX_GAMES, MAX_SEED, OTHER_GAME
from footsies_jax.evaluation.meeting import common_env
from footsies_jax.evaluation.ranking import MAX_POLICIES

Switch = tyro.conf.DisallowNone[bool | None]  # --flag, --no-flag, or None for neither


@dataclasses.dataclass(frozen=True)
class Overrides:
    """Settings to play under, instead of those that the policies were trained with."""

    frame_skip: int | None = None
    """Frames (of 60 a second) that one step lasts."""
    action_delay: int | None = None
    """Frames between choosing an action and doing it; a multiple of the frame skip."""
    max_t: int | None = None
    """Steps until a timeout."""
    use_special_charge_action: Switch = None
    """Add three actions that toggle holding the attack button."""
    win_reward_scaling_coeff: float | None = None
    """The reward for a knockout."""
    guard_break_reward: float | None = None
    """The reward for taking a guard point; three of them must be less than a knockout."""
    use_reward_budget: Switch = None
    """Take guard rewards out of the knockout's reward."""
    small: Switch = None
    """Play the small game, which is solved exactly. It sets the frame skip and the delay to 6."""

    def given(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if v is not None}


def meeting_place(
    policies: Sequence[str], settings: Overrides, **how: Any
) -> tuple[Env, list[str]]:
    """The game in which these policies play, and the notes that were printed about it."""
    trained = zip(told_apart(policies), map(registry.trained_settings, policies), strict=True)
    env, notes = common_env(list(trained), settings.given(), **how)
    warnings.filterwarnings("ignore", OTHER_GAME)  # those have said it, with names
    return env, notes


@dataclasses.dataclass(frozen=True)
class Players:
    """What the commands that play matches share."""

    policies: tyro.conf.Positional[tuple[str, ...]]
    """Files, runs, mine.py:NAME, or names such as bot and ppo. Add @greedy or @0.5 to any."""
    games: int = 1000
    """Games for each pair. Seats alternate, and every game is played to its end."""
    seed: int = 0
    """The seed for the policies' choices."""
    json: bool = False
    """Print JSON instead of a table."""
    trust_code: bool = False
    """Run the code that a policy saved by release 0.2.0 or earlier may carry."""
    settings: Overrides = dataclasses.field(default_factory=Overrides)

    @property
    def names(self) -> list[str]:
        """What results call the policies."""
        return told_apart(self.policies)

    def check(self, least_games: int) -> None:
        checks.integer("The number of policies", len(self.policies), 2, MAX_POLICIES)
        checks.integer("games", self.games, least_games, MAX_GAMES)
        checks.integer("seed", self.seed, 0, MAX_SEED)

    def load(self, delays: Sequence[int] = ()) -> tuple[Env, list[agents.Policy], list[str]]:
        """Where the policies meet, the policies, and the notes that were printed about them."""
        console.start_jax()  # before a user's code can compute
        env, notes = meeting_place(self.policies, self.settings, delays=delays)
        players = [agents.load(name, env, trust_code=self.trust_code) for name in self.policies]
        return env, players, notes


class Meeting(NamedTuple):
    env: Env
    players: list[agents.Policy]
    notes: list[str]
    delays: tuple[int, ...] | None  # each player's, in frames, if they differ

    def report(self) -> dict[str, Any]:
        return {"settings": self.env.config.to_dict(), "notes": self.notes}


@dataclasses.dataclass(frozen=True)
class Rivals(Players):
    """Players who may each have an action delay of their own."""

    delays: tuple[int, ...] = ()
    """An action delay in frames for each policy, in their order, in place of one for all."""
    own_delays: bool = False
    """Give each policy the action delay that it was trained with, and a script the default."""

    def meet(self) -> Meeting:
        if bool(self.delays) + self.own_delays + (self.settings.action_delay is not None) > 1:
            raise FootsiesError("Choose one of --delays, --own-delays and --action-delay.")
        if self.delays and len(self.delays) != len(self.policies):
            raise FootsiesError(
                f"--delays needs one delay for each of the {len(self.policies)} policies, "
                f"not {len(self.delays)}."
            )
        delays = tuple(checks.integer("A delay", n, 0, MAX_ACTION_DELAY) for n in self.delays)
        if self.own_delays:
            console.start_jax()
            games = list(map(registry.trained_settings, self.policies))
            usual = GameConfig(small=self.settings.small or any(g and g.small for g in games))
            delays = tuple((game or usual).action_delay for game in games)
        return Meeting(*self.load(delays), delays if len(set(delays)) > 1 else None)
