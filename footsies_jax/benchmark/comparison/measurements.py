"""Measures of one policy that are quicker than a score. Each is stored as it comes, and reused."""

import functools
import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from footsies_jax import checks
from footsies_jax._internal import files, outputs
from footsies_jax.agents import Policy
from footsies_jax.agents.storage import registry, saving
from footsies_jax.benchmark.comparison.entrants import Seed
from footsies_jax.benchmark.score import ladder
from footsies_jax.benchmark.solver.exact import exact
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.evaluation.schedule import Schedule

VERSION = 1
MAX_POINTS = 8  # on the curve of one run

Figures = dict[str, float]


class Measurements:
    def __init__(self, scores: Path, env: Env, games: int = 0, seed: int = 0) -> None:
        self._folder, self._env, self._games, self._seed = scores / "measurements", env, games, seed

    def exact(self, policy: Policy) -> Figures:
        """The exact exploitability and the exact handicap."""
        names = "exploitability", "handicap"
        return self._stored(policy, {"measure": "exact"}, lambda: _some(exact(policy), names))

    def exploitability(self, policy: Policy) -> float:
        def measure() -> Figures:
            return _some(exact(policy, handicap=False), ["exploitability"])

        return self._stored(policy, {"measure": "exploitability"}, measure)["exploitability"]

    def strength(self, policy: Policy) -> float:
        def measure() -> Figures:
            players = [policy, *self._ladder]
            pairs = [(0, opponent) for opponent in range(1, len(players))]
            keys = jax.random.split(jax.random.key(self._seed), len(pairs))
            matches = Schedule(self._env, players, pairs, keys, self._games)
            return {"strength": float(np.mean([match.returns.mean() for match in matches]))}

        task = {"measure": "strength", "games": self._games, "seed": self._seed}
        task["settings"] = self._env.config.to_dict()
        return self._stored(policy, task, measure)["strength"]

    @functools.cached_property
    def _ladder(self) -> list[Policy]:
        return list(ladder.load(self._env).values())

    def _stored(
        self, policy: Policy, task: dict[str, Any], measure: Callable[[], Figures]
    ) -> Figures:
        if not (fingerprint := saving.fingerprint(policy)):
            return measure()
        task = {**task, "fingerprint": fingerprint, "game": self._env.version}
        path = self._folder / f"{hashlib.sha256(json.dumps(task).encode()).hexdigest()[:24]}.json"
        if path.exists():
            try:
                figures = files.read_document(path, "measurement", VERSION)["figures"]
                return {name: checks.real(name, value, -1e9) for name, value in figures.items()}
            except (FootsiesError, KeyError, TypeError, AttributeError):
                checks.note(f"{path} is damaged, and is measured again.")
        outputs.check_writable(self._folder, "--scores")
        figures = measure()
        files.write_json(path, files.header("measurement", VERSION) | task | {"figures": figures})
        return figures


def kept_policies(seed: Seed) -> dict[int, str]:
    """Some of those that `--keep-policies` kept, evenly over the run, by their timesteps."""
    if not seed.run or seed.timesteps is None:
        return {}
    found = seed.run.glob("policies/*.safetensors")
    paths = {int(path.stem): path for path in found if path.stem.isdecimal()}
    ends = np.linspace(0, len(paths), MAX_POINTS + 1)[1:] if paths else ()
    _, temperature = registry.split_temperature(seed.name)
    chosen = (sorted(paths)[int(np.ceil(end)) - 1] for end in ends)
    return {timesteps: f"{paths[timesteps]}{temperature}" for timesteps in chosen}


def _some(result: dict[str, Any], names: Sequence[str]) -> Figures:
    return {name: result[name] for name in names}
