"""The game as the server runs it for one tab, a frame for each call. web/local.js is its twin."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from footsies_jax.config import EnvConfig
from footsies_jax.env import env_for
from footsies_jax.replays import frames
from footsies_jax.replays.replay import Player, Replay
from footsies_jax.view.drawing import shapes
from footsies_jax.view.playing import page
from footsies_jax.view.playing.opponents import AS_TRAINED, LAPSES, Opponent

_look = jax.jit(page.look, static_argnums=0)
_decide = jax.jit(Opponent.decide, static_argnums=1)


class HostedRound:
    """One round. `view` is what to show of its latest frame, as JSON."""

    def __init__(
        self, opponent: Opponent, seat: int, seed: int, difficulty: str = AS_TRAINED
    ) -> None:
        self.opponent, self.seat, self.difficulty = opponent, seat, difficulty
        self._config = env_for(opponent.config).config
        self._humans = np.array([opponent.is_human or n == seat for n in range(2)])
        self._now = frames.begin(self._config)
        self._agent = opponent.init(np.uint32(seed))
        self._actions: list[list[int]] = []
        self._chances: list[np.ndarray | None] = []
        self._show(_look(self._config, self._now))

    def frame(self, held: Sequence[int]) -> dict[str, Any]:
        """Play a frame with the people's actions `held`, and return the inputs that it used."""
        actions, odds = np.array(held, np.int32), None
        if not self.opponent.is_human and self.view["startsStep"]:
            lapse = np.float32(LAPSES[self.difficulty])
            self._agent, odds = _decide(self.opponent, 1 - self.seat, self._agent, self._now, lapse)
            odds = None if odds is None else np.asarray(odds)
            self._chances.append(odds)
        actions[~self._humans] = self._agent.action
        self._now, view = _tick(self._config, self._now, self._humans, actions)
        self._actions.append(actions.tolist())
        self._show(view)
        return {"actions": self._actions[-1], "chances": None if odds is None else odds.tolist()}

    def ending(self) -> list[list[float]]:
        """The capsules of each frame of the fall."""
        frames = shapes.whole_ending(self._now.state.fighters, self._config.wall)
        return list(map(_rounded, np.asarray(frames)))

    @property
    def winner(self) -> int | None:
        return self.view["alive"].index(True) if sum(self.view["alive"]) == 1 else None

    def replay(self, **details: Any) -> Replay:
        actions = np.array(self._actions)
        odds = np.array(self._chances) if self.opponent.has_probabilities else None
        players = [
            Player(name, actions[:, seat], human=True)
            if self._humans[seat]
            else Player(name, actions[:: self._config.frame_skip, seat], probabilities=odds)
            for seat, name in enumerate(page.player_names(self.opponent, self.seat))
        ]
        result = "timeout" if all(self.view["alive"]) else "knockout"
        about = {"difficulty": self.difficulty, "result": result, "winner": self.winner}
        return Replay(self.opponent.config, tuple(players), details | about)

    def _show(self, view: dict[str, Array]) -> None:
        arrays: dict[str, np.ndarray] = jax.device_get(view)
        self.view = {name: array.tolist() for name, array in arrays.items()}
        self.view |= {name: _rounded(arrays[name]) for name in ("capsules", "boxes")}
        # An agent's charge is private to it, as the person's is to them.
        self.view["charge"] = [
            int(charge) if human else None
            for human, charge in zip(self._humans, arrays["charge"], strict=True)
        ]


def _rounded(coordinates: np.ndarray) -> list[float]:
    return coordinates.astype(float).round(3).ravel().tolist()


@functools.partial(jax.jit, static_argnums=0)
def _tick(config: EnvConfig, now: frames.Moment, humans: Array, actions: Array) -> Any:
    now = frames.tick(config, now, humans, actions)
    return now, page.look(config, now)
