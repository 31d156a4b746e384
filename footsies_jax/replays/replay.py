"""Replays and their files. view/playing/web/recorder.js writes the same format."""

import dataclasses
import html
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from jax.typing import ArrayLike

from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env
from footsies_jax.replays.documents import HEADER, VERSION, read_documents
from footsies_jax.replays.playback import Playback, Player


@dataclasses.dataclass(frozen=True, eq=False)
class Replay(Playback):
    """One round from the fixed start. In a notebook it shows as the viewer."""

    details: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # the page's, as JSON

    @classmethod
    def from_actions(
        cls, env: Env, actions: ArrayLike, names: Sequence[str] = ("P1", "P2")
    ) -> Self:
        """The round that `env` plays from `actions: int[steps, 2]`, up to its end."""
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
        document = {
            **HEADER,
            "settings": dataclasses.asdict(self.config.game),
            "players": [_write_player(player) for player in self.players],
            **({"details": dict(self.details)} if self.details else {}),
        }
        files.write_json(path, document)

    def _repr_html_(self) -> str:
        from footsies_jax.view import to_html  # only a notebook calls this

        attributes = 'sandbox="allow-scripts" style="width: 100%; height: 640px; border: 0"'
        return f'<iframe {attributes} srcdoc="{html.escape(to_html(self))}"></iframe>'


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
