"""The opponent of a single-agent adapter, and the game that it brings with it."""

import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from footsies_jax import agents, checks
from footsies_jax._internal import files
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.storage.registry import refuse_code, trained_settings
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import env_for
from footsies_jax.evaluation.matches import note_other_game
from footsies_jax.wrappers import Versus

Opponent = Policy | files.PathLike | Callable[[np.ndarray], Any]


class Matchup:
    """Refuses what could not be played, as far as that shows without starting JAX."""

    def __init__(
        self, opponent: Opponent, seat: int | None, trust_code: bool, settings: dict[str, Any]
    ) -> None:
        self._opponent, self._trust_code = opponent, checks.boolean("trust_code", trust_code)
        self._seat = None if seat is None else checks.integer("seat", seat, 0, 1)
        trained = self._trained_settings()
        # Each library resets a finished game in its own way.
        self.env = env_for(trained or GameConfig()).replace(**settings).replace(auto_reset=False)
        if trained and trained.num_actions > self.env.num_actions:
            raise FootsiesError(
                "The opponent plays with charge actions, so it needs use_special_charge_action."
            )

    @functools.cached_property
    def versus(self) -> Versus:
        """This starts JAX. Settings differ from the opponent's only where the user asked."""
        opponent = self._opponent
        if isinstance(opponent, str | os.PathLike):
            opponent = agents.load(opponent, self.env, trust_code=self._trust_code)
        elif not isinstance(opponent, Policy):
            opponent = agents.from_function(opponent, self.env.config)
        note_other_game(self.env, [opponent])
        return Versus(self.env, opponent, self._seat, strict=False)

    def _trained_settings(self) -> GameConfig | None:
        opponent = self._opponent
        if isinstance(opponent, Policy):
            return settings_of(opponent)
        if isinstance(opponent, str | os.PathLike):
            if not self._trust_code:
                refuse_code(opponent)
            return trained_settings(opponent)
        if not callable(opponent):
            raise TypeError(
                f"opponent must be a policy, a name, a path or a function, not {opponent!r}."
            )
        return None
