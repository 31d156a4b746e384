"""Many files of replays as rounds to learn from. What cannot be used is named and skipped."""

import collections
import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.replays.dataset import examples_of, padded, timing_of
from footsies_jax.replays.replay import Replay
from footsies_jax.replays.sources import Found, gather

MAX_EXAMPLES = 2_000_000  # 37 hours of one player at the default settings


class Demonstration(NamedTuple):
    """One seat of one round."""

    obs: np.ndarray  # float32[steps, obs_size]
    actions: np.ndarray  # int[steps]

    def map(self, along_steps: Callable[[Any], Any]) -> np.ndarray:
        """A row for each step, from a compiled function of `obs` that never looks ahead."""
        return np.asarray(along_steps(padded(self.obs)))[: len(self.obs)]


@dataclasses.dataclass(frozen=True)
class Rounds:
    """Rounds of one game, each with the seats to study."""

    game: GameConfig
    seats: list[tuple[Replay, list[int]]]

    def __len__(self) -> int:
        return len(self.seats)

    def split(self, share: float) -> tuple["Rounds", "Rounds"]:
        """The rest, and a `share` that is the same in every run: at least one round, never all."""
        count = min(len(self) - 1, max(round(share * len(self)), share > 0))
        shuffled = [self.seats[n] for n in np.random.default_rng(0).permutation(len(self))]
        return Rounds(self.game, shuffled[count:]), Rounds(self.game, shuffled[:count])

    def demonstrations(self) -> Iterator[list[Demonstration]]:
        """Each round's."""
        for replay, seats in self.seats:
            copy = dataclasses.replace(replay)  # so that its cached frames are not kept
            shown = [Demonstration(*examples_of(copy, seat)) for seat in seats]
            yield [one for one in shown if len(one.actions)]

    @property
    def decisions(self) -> int:
        return sum(_steps(replay, seat) for replay, seats in self.seats for seat in seats)

    @property
    def fingerprint(self) -> str:
        inputs = [([p.actions.tobytes() for p in r.players], seats) for r, seats in self.seats]
        return hashlib.sha256(repr(inputs).encode()).hexdigest()


def read_rounds(
    paths: Sequence[files.PathLike], player: str | None, participant: str | None = None
) -> Rounds:
    """The seats of `player`. By default the people's, or where no person played, everyone's."""
    found = gather(paths, participant, skip_damaged=True)
    if not found:
        raise FootsiesError("There is no usable replay to learn from.")
    names = sorted({one.name for _, replay in found for one in replay.players})
    if player is None and not has_people(found) and len(names) > 1:
        checks.note(f"Imitating all of {names[:9]}. Choose one with --player.")
    return choose_seats(found, player)


def has_people(found: Sequence[Found]) -> bool:
    return any(one.human for _, replay in found for one in replay.players)


def choose_seats(found: Sequence[Found], player: str | None) -> Rounds:
    """`read_rounds`, of rounds that have been read. Only those of the commonest timing are kept."""
    people = has_people(found)
    if player is not None:
        names = {one.name for _, replay in found for one in replay.players}
        checks.known_keys([player], sorted(names), "player")

    def seats(replay: Replay) -> list[int]:
        return [
            seat
            for seat, one in enumerate(replay.players)
            if (one.human == people if player is None else one.name == player)
            and _steps(replay, seat) > 0
        ]

    found = [(path, replay) for path, replay in found if seats(replay)]
    if not found:
        raise FootsiesError("These rounds ended too soon to hold a decision.")
    ((game, _),) = collections.Counter(replay.config for _, replay in found).most_common(1)
    for path in dict.fromkeys(path for path, r in found if timing_of(r.config) != timing_of(game)):
        checks.note(f"Skipping rounds in {path} with another frame skip, delay or set of actions.")
    kept = Rounds(game, [(r, seats(r)) for _, r in found if timing_of(r.config) == timing_of(game)])
    checks.integer("The number of decisions in these replays", kept.decisions, 1, MAX_EXAMPLES)
    return kept


def _steps(replay: Replay, seat: int) -> int:
    """The most decisions that a seat can hold."""
    config = replay.config
    frames = min(len(p.actions) * (1 if p.human else config.frame_skip) for p in replay.players)
    steps = min(-(-frames // config.frame_skip), config.max_t)
    return steps - config.delay_steps * replay.players[seat].human
