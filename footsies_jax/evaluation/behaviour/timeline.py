"""Many rounds frame by frame, end to end, from one player's side."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.evaluation.reactions import frame_data
from footsies_jax.evaluation.trajectories import Trajectories
from footsies_jax.game.frame import Fighters, knocked_out
from footsies_jax.game.moves import Move
from footsies_jax.replays.replay import Replay
from footsies_jax.state import State
from footsies_jax.step import step_with_frames

NORMALS = (Move.N_ATTACK, Move.B_ATTACK)
ATTACKS = tuple(frame_data())
HIT = (Move.DAMAGE, Move.DEAD)
# By move: an attack's first frame of recovery, and 0 for any other move.
RECOVERS_AT = np.array([sum(frame_data().get(move, ())[:2]) for move in Move])
_CHUNK = 8192  # steps expanded into frames by one compiled call

Side = Any  # a `Fighter` of NumPy arrays, with a row for each frame


class Attacks(NamedTuple):
    """Every attack of one side, as rows of a timeline."""

    start: np.ndarray
    last: np.ndarray  # the last row that shows it
    after: np.ndarray  # the next row, or `last` where the round ended there


@dataclasses.dataclass(frozen=True)
class Timeline:
    """A row for the start of each round and for each frame. `own` is mirrored to face right."""

    config: GameConfig
    own: Side
    other: Side
    lengths: np.ndarray  # int[rounds], in rows
    seats: np.ndarray  # int[rounds]: where `own` played
    delays: np.ndarray  # int[rounds]: its action delay, in frames

    @classmethod
    def of_games(cls, config: GameConfig, games: Trajectories) -> Self:
        steps = jax.tree.map(lambda leaf: leaf[games.mask], (games.state, games.actions))
        count = int(games.mask.sum())
        parts = [
            _frames(EnvConfig(**vars(config.game)), *rows_of(steps, chunk % count))
            for chunk in np.arange(count + -count % _CHUNK).reshape(-1, _CHUNK)
        ]
        frames = jax.tree.map(lambda *xs: np.concatenate(xs, axis=1).T[:count].ravel(), *parts)
        # The rest of a step that ends in a knockout only repeats that frame.
        down = knocked_out(*frames).reshape(count, -1)
        played = (down.cumsum(axis=1) <= 1).ravel()
        ends = played.cumsum()[config.frame_skip * games.mask.sum(axis=1).cumsum() - 1]
        firsts, start = np.r_[0, ends[:-1]], rows_of(games.state, np.s_[:, 0])
        rows = jax.tree.map(lambda xs, x: np.insert(xs[played], firsts, x), frames, start.fighters)
        early = np.choose(games.seat, [seat.early for seat in start.seats])
        delays = config.action_delay - config.frame_skip * early
        return cls._seated(config, rows, np.asarray(ends - firsts + 1), games.seat, delays)

    @classmethod
    def of_replay(cls, replay: Replay, seat: int) -> Self:
        frames, config = replay.frames, replay.config
        about = np.array([[len(frames.frame)], [seat], [config.action_delay]])
        return cls._seated(config, frames.state.fighters, *about)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays = [(t.own, t.other, t.lengths, t.seats, t.delays) for t in parts]
        return cls(parts[0].config, *jax.tree.map(lambda *xs: np.concatenate(xs), *arrays))

    @classmethod
    def _seated(
        cls,
        config: GameConfig,
        fighters: Fighters,
        lengths: np.ndarray,
        seats: np.ndarray,
        delays: np.ndarray,
    ) -> Self:
        is_p2 = np.repeat(seats == 1, lengths)
        mirrored = tuple(dataclasses.replace(one, x=-one.x) for one in fighters[::-1])
        own, other = jax.tree.map(functools.partial(np.where, is_p2), mirrored, fighters)
        return cls(config, own, other, lengths, seats, delays)

    @functools.cached_property
    def lasts(self) -> np.ndarray:
        return self.lengths.cumsum() - 1

    @functools.cached_property
    def firsts(self) -> np.ndarray:
        return self.lasts + 1 - self.lengths

    @functools.cached_property
    def distance(self) -> np.ndarray:
        return self.other.x - self.own.x

    @property
    def corner(self) -> float:
        """Beyond this, a fighter can retreat less than a unit, or in the small game a step."""
        return self.config.wall - (0.9 if self.config.small else 1.7)

    def round_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.lasts, rows)

    def attacks(self, side: Side) -> Attacks:
        """Those that it began itself, and so none that was under way as a round began."""
        changes = np.flatnonzero(np.diff(side.move) | (np.diff(side.frame) < 0)) + 1
        start = np.union1d(changes, self.firsts)
        last = np.r_[start[1:], len(side.x)] - 1
        is_chosen = np.isin(side.move[start], ATTACKS) & ~np.isin(start, self.firsts)
        start, last = rows_of((start, last), is_chosen)
        return Attacks(start, last, np.minimum(last + 1, self.lasts[self.round_of(last)]))


def rows_of(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def could_act(side: Side) -> Any:
    """Whether the fighter was free to start a move on this frame."""
    return side.busy <= 1


@functools.partial(jax.jit, static_argnums=0)
def _frames(config: EnvConfig, state: State, actions: jax.Array) -> Fighters:
    return step_with_frames(config, state, actions)[2]
