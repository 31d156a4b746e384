"""One seed of a method, before and after its policy is opened."""

from pathlib import Path
from typing import Any, NamedTuple

from footsies_jax._internal import files
from footsies_jax.agents.policy import Policy
from footsies_jax.config import GameConfig


class Seed(NamedTuple):
    name: str
    source: files.PathLike | Policy | None  # None if only its score was given
    game: GameConfig | None  # that it was trained in
    run: Path | None = None  # the folder that it comes from
    timesteps: int | None = None
    score: dict[str, Any] | None = None


class Player(NamedTuple):
    seed: Seed
    policy: Policy | None
