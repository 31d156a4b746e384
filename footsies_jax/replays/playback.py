"""A round as its settings and inputs, from which the game rebuilds every frame."""

import dataclasses
import functools

import jax
import numpy as np
from jax import Array, lax

from footsies_jax import checks
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.replays.frames import HUMAN_ACTIONS, MAX_FRAMES, Moment, begin, tick

MAX_NAME = 1000
_CHUNK = 512  # frames played back by one compiled call


@dataclasses.dataclass(frozen=True, eq=False)
class Player:
    """One seat of a replay."""

    name: str
    actions: np.ndarray  # int[steps] as chosen by an agent, or int[frames] as held by a person
    human: bool = False
    probabilities: np.ndarray | None = None  # float[steps, num_actions], of an agent's choices


@dataclasses.dataclass(frozen=True, eq=False)
class Playback:
    """One round from the fixed start."""

    config: GameConfig
    players: tuple[Player, ...]  # P1, then P2

    def __post_init__(self) -> None:
        checks.integer("The number of players", len(self.players), 2, 2)
        for player in self.players:
            _check_player(self.config, player)

    @functools.cached_property
    def frames(self) -> Moment:
        """The start and every frame after it, as NumPy arrays along a leading axis."""
        config, humans = self.config, np.array([player.human for player in self.players])
        inputs = [np.repeat(p.actions, 1 if p.human else config.frame_skip) for p in self.players]
        count = min(map(len, inputs))
        padded = np.zeros((-(-count // _CHUNK) * _CHUNK, 2), np.int32)
        padded[:count] = np.column_stack([column[:count] for column in inputs])

        now = begin(config)
        parts = [jax.tree.map(lambda leaf: leaf[None], now)]
        for actions in padded.reshape(-1, _CHUNK, 2):
            now, part = _play_back(config, humans, now, actions)
            parts.append(part)
        played = min(count, int(now.frame))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: played + 1], *parts)

    def frame_range(self, start: int, stop: int | None, limit: int) -> range:
        """The indices into `frames` from `start` to before `stop`, if there are at most `limit`."""
        count = len(self.frames.frame)
        start = checks.integer("start", start, 0, count - 1)
        if stop is not None:
            count = min(count, checks.integer("stop", stop, start + 1, 2**62))
        if count - start > limit:
            raise FootsiesError(
                f"{count - start:,} frames are too many; "
                f"choose at most {limit:,} with start and stop."
            )
        return range(start, count)


@functools.partial(jax.jit, static_argnums=0)
def _play_back(
    config: GameConfig, humans: Array, now: Moment, actions: Array
) -> tuple[Moment, Moment]:
    def frame(now: Moment, actions: Array) -> tuple[Moment, Moment]:
        now = tick(config, now, humans, actions)
        return now, now

    return lax.scan(frame, now, actions)


def _check_player(config: GameConfig, player: Player) -> None:
    if not isinstance(player.name, str) or len(player.name) > MAX_NAME:
        raise FootsiesError(f"A player's name must be text of at most {MAX_NAME} characters.")
    checks.boolean("human", player.human)
    actions, chances = np.asarray(player.actions), player.probabilities
    frames = actions.size * (1 if player.human else config.frame_skip)
    checks.integer("The number of frames", frames, 1, MAX_FRAMES)
    choices = HUMAN_ACTIONS if player.human else config.num_actions
    if (
        actions.ndim != 1
        or actions.dtype.kind not in "iu"
        or not np.isin(actions, range(choices)).all()
    ):
        raise FootsiesError(
            f"A player's actions must be a row of integers from 0 to {choices - 1}."
        )
    if chances is not None and (
        chances.shape != (len(actions), choices) or not (abs(chances - 0.5) <= 0.5).all()
    ):
        raise FootsiesError(f"Each step needs {choices} probabilities, from 0 to 1.")
