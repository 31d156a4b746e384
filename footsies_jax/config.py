"""The environment's settings, validated once so that nothing traced has to be."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax

from footsies_jax import checks
from footsies_jax.game import small
from footsies_jax.game.collisions import WALL
from footsies_jax.game.layout import FULL_GUARD

MAX_FRAME_SKIP = 600
MAX_ACTION_DELAY = 3_600
MAX_EPISODE_STEPS = 1_000_000_000
MAX_REWARD = 1e9
MAX_NUM_ENVS = 2**24
SMALL_SETTINGS = {
    "frame_skip": small.FRAMES,
    "action_delay": small.FRAMES,
    "use_special_charge_action": False,
}


@dataclasses.dataclass(frozen=True)
class GameConfig:
    """The keys of FootsiesGym that decide how the game plays. The defaults are the paper's."""

    frame_skip: int = 4
    """Frames (of 60 a second) that one step lasts."""
    action_delay: int = 8
    """Frames between choosing an action and doing it; a multiple of the frame skip."""
    max_t: int = 4000
    """Steps until a timeout."""
    use_special_charge_action: bool = False
    """Add three actions that toggle holding the attack button."""
    win_reward_scaling_coeff: float = 10.0
    """The reward for a knockout."""
    guard_break_reward: float = 0.0
    """The reward for taking a guard point; three of them must be less than a knockout."""
    use_reward_budget: bool = False
    """Take guard rewards out of the knockout's reward."""
    small: bool = dataclasses.field(default=False, kw_only=True)
    """Play the small game, which is solved exactly. It sets the frame skip and the delay to 6."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, jax.core.Tracer):
                raise TypeError(f"{field.name} is part of the game, so it cannot be traced.")
            if field.type is bool:
                value = checks.boolean(field.name, value)
            else:
                check: Any = checks.integer if field.type is int else checks.real
                value = check(field.name, value, *_LIMITS[field.name])
            # Plain Python values, so that equal settings hash alike and can be written as JSON.
            object.__setattr__(self, field.name, value)

        if self.small:
            given = {name: getattr(self, name) for name in SMALL_SETTINGS}
            check_small({k: value for k, value in given.items() if value != getattr(GameConfig, k)})
            vars(self).update(SMALL_SETTINGS)
        if self.action_delay % self.frame_skip:
            below = self.delay_steps * self.frame_skip
            raise checks.FootsiesError(
                f"action_delay ({self.action_delay}) must be a multiple of frame_skip "
                f"({self.frame_skip}), such as {below} or {below + self.frame_skip}."
            )
        if self.guard_break_reward and 3 * self.guard_break_reward >= self.win_reward_scaling_coeff:
            raise checks.FootsiesError(
                f"Three times guard_break_reward ({self.guard_break_reward}) must be less than "
                f"win_reward_scaling_coeff ({self.win_reward_scaling_coeff}); "
                "lower the first or raise the second."
            )

    @classmethod
    def from_dict(cls, settings: dict[str, Any]) -> Self:
        checks.known_keys(settings, [field.name for field in dataclasses.fields(cls)], "setting")
        if settings.get("small") is True:
            check_small(settings)
        return cls(**settings)

    def to_dict(self) -> dict[str, Any]:
        """The game's settings as files hold them. Those of the standard game do not say `small`."""
        settings = dataclasses.asdict(self.game)
        return settings if self.small else {k: v for k, v in settings.items() if k != "small"}

    @property
    def game(self) -> "GameConfig":
        """Only the settings that decide how the game plays."""
        return GameConfig(**{f.name: getattr(self, f.name) for f in dataclasses.fields(GameConfig)})

    @property
    def delay_steps(self) -> int:
        return self.action_delay // self.frame_skip

    @property
    def num_actions(self) -> int:
        return 9 if self.use_special_charge_action else 6

    @property
    def wall(self) -> float:
        """How far each wall is from the middle of the stage."""
        return small.WALL if self.small else WALL

    @property
    def full_guard(self) -> int:
        """The guard points with which a fighter begins."""
        return small.GUARD if self.small else FULL_GUARD


@dataclasses.dataclass(frozen=True)
class EnvConfig(GameConfig):
    """The game's settings, and the form in which `step` returns its results."""

    auto_reset: bool = True
    """Start a new game in the step that ends one."""
    return_final_obs: bool = False
    """Also return the observation from before any reset."""
    padded_obs: bool = False
    """Keep columns for all nine actions, so that observations are always 88 wide."""


def check_small(given: Mapping[str, Any]) -> None:
    """Refuse a setting that contradicts the small game."""
    for name, fixed in SMALL_SETTINGS.items():
        if given.get(name) not in (None, fixed):
            raise checks.FootsiesError(
                f"The small game has {name}={fixed}, not {given[name]}. Leave that setting out."
            )


_LIMITS = {
    "frame_skip": (1, MAX_FRAME_SKIP),
    "action_delay": (0, MAX_ACTION_DELAY),
    "max_t": (1, MAX_EPISODE_STEPS),
    "win_reward_scaling_coeff": (0, MAX_REWARD),
    "guard_break_reward": (0, MAX_REWARD),
}
