"""The record of a protocol's matches, which outlives the weights that played them."""

import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax

from footsies_jax import agents, files
from footsies_jax.agents import registry, runs
from footsies_jax.benchmark.paper.protocol import Pairing, Run
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation.matches import play
from footsies_jax.evaluation.statistics import summarize

VERSION = 1
Summary = dict[str, Any]


class MatchBook:
    """Summaries of the matches in a protocol's folder, kept so that each is played only once."""

    def __init__(self, out: Path) -> None:
        self._out, self._path = out, out / "matches.json"
        stored = files.read_document(self._path, "matches", VERSION) if self._path.exists() else {}
        self._matches: dict[str, Summary] = stored.get("matches", {})

    def play(self, pairing: Pairing) -> Summary:
        """Under A's settings, with the name as the seed. A changed policy is played anew."""
        if not self._holds(pairing):
            a, b = self._source(pairing.a), self._source(pairing.b)
            env, key = registry.trained_env(a), jax.random.key(zlib.crc32(pairing.name.encode()))
            match = play(env, agents.load(a, env), agents.load(b, env), key, pairing.games)
            policies = [self._fingerprint(pairing.a), self._fingerprint(pairing.b)]
            self._matches[pairing.name] = {"policies": policies, **summarize(match)}
            files.write_json(
                self._path, {**files.header("matches", VERSION), "matches": self._matches}
            )
        return self._matches[pairing.name]

    def check_complete(self, pairings: Iterable[Pairing]) -> None:
        """Refuse a match that is not on record and can no longer be played."""
        for pairing in pairings:
            for side in (pairing.a, pairing.b):
                if self._is_pruned(side) and not self._holds(pairing):
                    raise FootsiesError(
                        f"The report needs {pairing.games:,} games of {pairing.name}, which are "
                        f"not in {self._path}, and {self._source(side)} has been deleted. Restore "
                        "it, remove its folder to train that run again, or choose another --out."
                    )

    def _holds(self, pairing: Pairing) -> bool:
        known = self._matches.get(pairing.name, {})
        recorded = zip((pairing.a, pairing.b), known.get("policies", ("", "")), strict=True)
        return known.get("games") == pairing.games and all(
            self._is_pruned(side) or self._fingerprint(side) == fingerprint
            for side, fingerprint in recorded
        )

    def _fingerprint(self, side: Run | str) -> str | None:
        """None for a run that is still to train."""
        source = self._source(side)
        is_there = isinstance(source, str) or source.exists()
        return registry.fingerprint(source)[:16] if is_there else None

    def _is_pruned(self, side: Run | str) -> bool:
        return isinstance(side, Run) and runs.is_pruned(side.folder(self._out))

    def _source(self, side: Run | str) -> Path | str:
        return side if isinstance(side, str) else side.policy(self._out)
