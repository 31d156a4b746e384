"""The record of a protocol's matches, which outlives the weights that played them."""

import collections
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import jax
import numpy as np

from footsies_jax import agents
from footsies_jax._internal import files, progress
from footsies_jax.agents.storage import policy_files, registry, runs, saving
from footsies_jax.benchmark.paper.protocol import Pairing, Run
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.evaluation.schedule import Schedule
from footsies_jax.evaluation.statistics import Summary, summarize

VERSION = 1


class MatchLog:
    """Summaries of the matches in a protocol's folder, kept so that each is played only once."""

    def __init__(self, out: Path) -> None:
        self._out, self._path = out, out / "matches.json"
        stored = files.read_document(self._path, "matches", VERSION) if self._path.exists() else {}
        self._matches: dict[str, Summary] = stored.get("matches", {})
        self._known: dict[Run, list[str]] = {}

    def play(self, pairings: Sequence[Pairing]) -> dict[Pairing, Summary]:
        """Each under A's settings, with its name as the seed. A changed policy is played anew."""
        self.check_complete(pairings)
        alike = collections.defaultdict(list)
        for pairing in pairings:
            if not self._holds(pairing):
                alike[registry.trained_env(self._source(pairing.a)), pairing.games].append(pairing)
        for (env, games), missing in alike.items():
            self._record(env, games, missing)
        return {pairing: self._matches[pairing.name] for pairing in pairings}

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

    def _record(self, env: Env, games: int, pairings: Sequence[Pairing]) -> None:
        sides = list(dict.fromkeys(side for a, b, _ in pairings for side in (a, b)))
        players = [agents.load(self._source(side), env) for side in sides]
        pairs = [(sides.index(a), sides.index(b)) for a, b, _ in pairings]
        seeds = np.array([zlib.crc32(pairing.name.encode()) for pairing in pairings], np.uint32)
        with progress.bar("playing", len(pairs) * games, "games") as show:
            schedule = Schedule(env, players, pairs, jax.vmap(jax.random.key)(seeds), games, show)
            for pairing, match in zip(pairings, schedule, strict=True):
                policies = [self._fingerprints(side)[0] for side in (pairing.a, pairing.b)]
                self._matches[pairing.name] = {"policies": policies, **summarize(match)}
                document = {**files.header("matches", VERSION), "matches": self._matches}
                files.write_json(self._path, document)

    def _holds(self, pairing: Pairing) -> bool:
        known = self._matches.get(pairing.name, {})
        recorded = zip((pairing.a, pairing.b), known.get("policies", ("", "")), strict=True)
        return known.get("games") == pairing.games and all(
            self._is_pruned(side) or fingerprint in self._fingerprints(side)
            for side, fingerprint in recorded
        )

    def _fingerprints(self, side: Run | str) -> list[str]:
        """Today's, then that of earlier releases. A script goes by its name. JAX is not started."""
        if isinstance(side, str):
            return [side]
        if side not in self._known and (path := side.policy(self._out)).exists():
            found = (
                str(saving.fingerprint(policy_files.read(path))),
                *registry.old_fingerprints(path),
            )
            self._known[side] = [fingerprint[:16] for fingerprint in found]
        return self._known.get(side, [])  # it is still to train

    def _is_pruned(self, side: Run | str) -> bool:
        return isinstance(side, Run) and runs.is_pruned(side.folder(self._out))

    def _source(self, side: Run | str) -> Path | str:
        return side if isinstance(side, str) else side.policy(self._out)
