"""A round as its settings and inputs, from which the game rebuilds every frame."""

import dataclasses
import functools
import html
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from footsies_jax import checks, files
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env
from footsies_jax.view import live

VERSION = 1
MAX_FRAMES = 216_000  # an hour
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
class Replay:
    """One round from the fixed start. In a notebook it shows as the viewer."""

    config: GameConfig
    players: tuple[Player, ...]  # P1, then P2

    def __post_init__(self) -> None:
        checks.integer("The number of players", len(self.players), 2, 2)
        for player in self.players:
            _check_player(self.config, player)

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
        document = files.read_document(path, "replay", VERSION)
        try:
            players = tuple(_read_player(entry) for entry in document["players"])
            return cls(GameConfig.from_dict(document["settings"]), players)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FootsiesError(f"The replay {path} is damaged: {cause}") from None

    def save(self, path: files.PathLike) -> None:
        settings = dataclasses.asdict(self.config.game)
        players = [_write_player(player) for player in self.players]
        files.write_json(
            path, {**files.header("replay", VERSION), "settings": settings, "players": players}
        )

    @functools.cached_property
    def frames(self) -> live.Live:
        """The start and every frame after it, as NumPy arrays along a leading axis."""
        config, humans = self.config, tuple(player.human for player in self.players)
        inputs = [np.repeat(p.actions, 1 if p.human else config.frame_skip) for p in self.players]
        count = min(map(len, inputs))
        padded = np.zeros((-(-count // _CHUNK) * _CHUNK, 2), np.int32)
        padded[:count] = np.column_stack([column[:count] for column in inputs])

        now = live.begin(config)
        parts = [jax.tree.map(lambda leaf: leaf[None], now)]
        for actions in padded.reshape(-1, _CHUNK, 2):
            now, part = _play_back(config, humans, now, actions)
            parts.append(part)
        played = min(count, int(now.frame))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[: played + 1], *parts)

    def _repr_html_(self) -> str:
        from footsies_jax.view.export import to_html  # which imports this module

        attributes = 'sandbox="allow-scripts" style="width: 100%; height: 640px; border: 0"'
        return f'<iframe {attributes} srcdoc="{html.escape(to_html(self))}"></iframe>'


@functools.partial(jax.jit, static_argnums=(0, 1))
def _play_back(
    config: GameConfig, humans: tuple[bool, ...], now: live.Live, actions: Array
) -> tuple[live.Live, live.Live]:
    def frame(now: live.Live, actions: Array) -> tuple[live.Live, live.Live]:
        now = live.tick(config, humans, now, actions)
        return now, now

    return lax.scan(frame, now, actions)


def _check_player(config: GameConfig, player: Player) -> None:
    if not isinstance(player.name, str) or len(player.name) > MAX_NAME:
        raise FootsiesError(f"A player's name must be text of at most {MAX_NAME} characters.")
    checks.boolean("human", player.human)
    actions, chances = np.asarray(player.actions), player.probabilities
    frames = actions.size * (1 if player.human else config.frame_skip)
    checks.integer("The number of frames", frames, 1, MAX_FRAMES)
    choices = live.HUMAN_ACTIONS if player.human else config.num_actions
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
