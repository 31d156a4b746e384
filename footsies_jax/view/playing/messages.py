"""What the server answers to one tab's messages. web/remote.js sends them."""

import itertools
import json
import secrets
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from footsies_jax.replays.frames import HUMAN_ACTIONS
from footsies_jax.replays.replay import Replay
from footsies_jax.view.playing.hosted import HostedRound
from footsies_jax.view.playing.opponents import AS_TRAINED, LAPSES, Opponent
from footsies_jax.view.playing.page import MAX_PARTICIPANT

Reply = dict[str, Any]
_ACTIONS = {*range(HUMAN_ACTIONS)}
_NEW_ROUND = {"opponent": 0, "difficulty": AS_TRAINED, "participant": "", "id": ""}


class Conversation:
    """Gives each message exactly one reply."""

    def __init__(
        self, opponents: Sequence[Opponent], seat: int, replays: Path, save_all: bool
    ) -> None:
        self.opponents, self.seat, self.replays, self.save_all = opponents, seat, replays, save_all
        self.score = [0, 0]
        self.finished: Replay | None = None  # the last round that ended
        self.saved: Path | None = None  # and where it is
        self._new(0, AS_TRAINED, {})

    def answer(self, text: str | bytes) -> Reply:
        try:
            message = json.loads(text)
        except (ValueError, RecursionError):
            message = None
        match _NEW_ROUND | message if isinstance(message, dict) else None:
            case {"type": "frame", "actions": [int(p1), int(p2)]} if {p1, p2} <= _ACTIONS:
                return self._frame([p1, p2])
            case {
                "type": "new",
                "opponent": int(index),
                "difficulty": str(difficulty),
                "participant": str(participant),
                "id": str(round_id),
            } if 0 <= index < len(self.opponents) and difficulty in LAPSES:
                # With the page's id, a saved round and its download count as one.
                details = {"participant": participant[:MAX_PARTICIPANT]}
                return self._new(index, difficulty, details | {"id": round_id or uuid.uuid4().hex})
            case {"type": "save"}:
                return self._save()
        return {"error": "Expected JSON of type new, save, or frame with two actions from 0 to 5."}

    def _new(self, index: int, difficulty: str, details: dict[str, str]) -> Reply:
        start = self.opponents[index], self.seat, secrets.randbits(32), difficulty
        rehearsal = HostedRound(*start)  # compile now, rather than in the fight
        for _ in range(rehearsal.opponent.config.frame_skip + 1):
            rehearsal.frame([0, 0])
        rehearsal.ending()
        self.round, self.details = HostedRound(*start), details
        return self._view()

    def _view(self) -> Reply:
        return {"view": self.round.view | {"score": list(self.score)}}

    def _frame(self, actions: list[int]) -> Reply:
        if self.round.view["over"]:
            return {}
        reply = {"inputs": self.round.frame(actions)}
        if not self.round.view["over"]:
            return reply | self._view()
        self.finished, self.saved = self.round.replay(**self.details), None
        if self.round.winner is not None:
            self.score[self.round.winner] += 1
        saved = self._save() if self.save_all else {}
        return reply | self._view() | {"ending": self.round.ending()} | saved

    def _save(self) -> Reply:
        if self.finished is None:
            return {"error": "Finish a round first."}
        if self.saved is None:
            paths = (
                self.replays / f"{time.strftime('%Y%m%d-%H%M%S')}-{n}.json"
                for n in itertools.count()
            )
            try:
                path = next(path for path in paths if not path.exists())
                self.finished.save(path)
            except OSError as error:
                return {"error": f"Could not save in {self.replays}: {error.strerror}."}
            self.saved = path
        return {"saved": str(self.saved)}
