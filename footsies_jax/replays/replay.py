"""Replays and their files. view/playing/web/recorder.js writes the same format."""

import dataclasses
import functools
import html
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from jax.typing import ArrayLike

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, check_bare
from footsies_jax.replays.documents import HEADER, VERSION, read_documents
from footsies_jax.replays.frames import HUMAN_ACTIONS, MAX_FRAMES, Moment, play_back

MAX_NAME = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Player:
    """One seat of a replay."""

    name: str
    actions: np.ndarray  # int[steps] as chosen by an agent, or int[frames] as held by a person
    human: bool = False
    probabilities: np.ndarray | None = None  # float[steps, num_actions], of an agent's choices


@dataclasses.dataclass(frozen=True, eq=False)
class Replay:
    """One round from the fixed start, as its settings and both players' inputs.

    The game rebuilds every frame from those. In a notebook it shows as the viewer.
    """

    config: GameConfig
    players: tuple[Player, ...]  # P1, then P2
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # the page's, as JSON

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
        return play_back(config, humans, np.column_stack([column[:count] for column in inputs]))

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

    @classmethod
    def from_actions(
        cls, env: Env, actions: ArrayLike, names: Sequence[str] = ("P1", "P2")
    ) -> Self:
        """The round that `env` plays from `actions: int[steps, 2]`, up to its end."""
        check_bare(env, "A replay", " To see a round inside wrappers, use fj.view.record.")
        actions = np.asarray(actions)
        if actions.shape[1:] != (2,):
            raise FootsiesError(f"actions must have shape (steps, 2), not {actions.shape}.")
        return cls(env.config.game, tuple(map(Player, names, actions.T)))

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """The replay in a file that holds one."""
        first, *others = cls.load_all(path)
        if others:
            raise FootsiesError(f"{path} holds {1 + len(others)} rounds. Use Replay.load_all.")
        return first

    @classmethod
    def load_all(cls, path: files.PathLike) -> list[Self]:
        """Every replay in a file: a page's download, or a study host's JSON, JSON Lines or CSV."""
        path = files.as_path(path)
        return [cls._read(document, path) for document in read_documents(path)]

    @classmethod
    def _read(cls, document: dict[str, Any], path: Path) -> Self:
        header = json.dumps({key: document.get(key) for key in HEADER})
        files.parse_document(header, path, "replay", VERSION)
        try:
            players = tuple(_read_player(entry) for entry in document["players"])
            details = dict(document.get("details", {}))
            return cls(GameConfig.from_dict(document["settings"]), players, details)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FootsiesError(f"The replay {path} is damaged: {cause}") from None

    def save(self, path: files.PathLike) -> None:
        """Write the round as JSON, which `load` and `footsies replay` read."""
        document = {
            **HEADER,
            "settings": self.config.to_dict(),
            "players": [_write_player(player) for player in self.players],
            **({"details": dict(self.details)} if self.details else {}),
        }
        files.write_json(path, document)

    def _repr_html_(self) -> str:
        from footsies_jax.view import to_html  # only a notebook calls this

        return framed(to_html(self), height=860)


def framed(page: str, height: int) -> str:
    """A whole page, as an element of a notebook."""
    attributes = f'sandbox="allow-scripts" style="width: 100%; height: {height}px; border: 0"'
    return f'<iframe {attributes} srcdoc="{html.escape(page)}"></iframe>'


def _check_player(config: GameConfig, player: Player) -> None:
    if not isinstance(player.name, str) or len(player.name) > MAX_NAME:
        raise FootsiesError(f"A player's name must be text of at most {MAX_NAME} characters.")
    checks.boolean("human", player.human)
    actions, chances = np.asarray(player.actions), player.probabilities
    frames = actions.size * (1 if player.human else config.frame_skip)
    checks.integer("The number of frames", frames, 1, MAX_FRAMES)
    choices = HUMAN_ACTIONS if player.human else config.num_actions
    is_row_of_integers = actions.ndim == 1 and actions.dtype.kind in "iu"
    if not is_row_of_integers or not np.isin(actions, range(choices)).all():
        raise FootsiesError(
            f"A player's actions must be a row of integers from 0 to {choices - 1}."
        )
    if chances is not None and (
        chances.shape != (len(actions), choices) or not (abs(chances - 0.5) <= 0.5).all()
    ):
        raise FootsiesError(f"Each step needs {choices} probabilities, from 0 to 1.")


def _write_player(player: Player) -> dict[str, Any]:
    entry = {
        "name": player.name,
        "human": player.human,
        "actions": "".join(map(str, player.actions)),
    }
    if player.probabilities is not None:
        entry["permille"] = [
            " ".join(f"{1000 * p:.0f}" for p in row) for row in player.probabilities
        ]
    return entry


def _read_player(entry: dict[str, Any]) -> Player:
    digits = entry["actions"]
    if not isinstance(digits, str) or not digits.isascii():
        raise FootsiesError("A player's actions must be a string of digits.")
    actions = np.frombuffer(digits.encode(), np.uint8).astype(np.int32) - ord("0")
    rows = entry.get("permille")
    chances = None if rows is None else np.array([str(row).split() for row in rows], float) / 1000
    return Player(entry["name"], actions, entry["human"], chances)
