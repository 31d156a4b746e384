"""Where a score stands between two rounds, and the file from which it resumes."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import safetensors.numpy
from flax import traverse_util

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents import Policy, validation
from footsies_jax.agents.pytrees import is_key
from footsies_jax.benchmark.score import attacker, portfolio
from footsies_jax.benchmark.score.attacker import Weights
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

KIND, VERSION = "unfinished score", 2


class Standings(NamedTuple):
    """Of one contest."""

    weights: dict[str, Weights]
    rounds: list[dict[str, Any]]  # what each finished one found, ready for JSON

    @property
    def levels(self) -> dict[str, float]:
        """Of those that have trained, each from its latest round."""
        return dict(self.rounds[-1]["levels"]) if self.rounds else {}

    @property
    def order(self) -> list[str]:
        """The leader first."""
        return sorted(self.weights, key=lambda name: -self.levels.get(name, 0))


def save(path: Path, contests: list[Standings], task: dict[str, Any]) -> None:
    """`task` is all that the score depends on."""
    about = [{"attackers": list(each.weights), "rounds": each.rounds} for each in contests]
    weights = {str(number): each.weights for number, each in enumerate(contests)}
    document = files.header(KIND, VERSION) | {"task": task, "contests": about}
    arrays = traverse_util.flatten_dict(weights, sep="/")
    files.write_atomically(path, safetensors.numpy.save(arrays, {"about": json.dumps(document)}))


def load(path: Path, task: dict[str, Any], victim: Policy) -> list[Standings]:
    advice = "Delete it to start over, or choose another --out."
    try:
        with safetensors.safe_open(path, "numpy") as file:
            about = files.parse_document(file.metadata()["about"], path, KIND, VERSION)
            weights = traverse_util.unflatten_dict(safetensors.numpy.load_file(path), sep="/")
        if about["version"] == 1:
            about, weights = _from_version_1(about, weights, task, victim)
        contests = [
            Standings({name: weights[str(n)][name] for name in each["attackers"]}, each["rounds"])
            for n, each in enumerate(about["contests"])
        ]
        changed = [name for name in task if about["task"][name] != task[name]]
    except (safetensors.SafetensorError, KeyError, TypeError) as error:
        raise FootsiesError(f"{path} is damaged ({files.brief(error)}). {advice}") from None
    if changed:
        raise FootsiesError(f"{path} is a score with another {' and '.join(changed)}. {advice}")
    if about["version"] == 1:
        checks.note(f"{path} is from an older protocol. Its attackers go on by {task['protocol']}.")
    return contests


def _from_version_1(
    about: dict[str, Any], weights: dict[str, Any], task: dict[str, Any], victim: Policy
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attackers that `score-2` was training take the place of their starts."""
    theirs = about["task"] | {"protocol": about["task"]["protocol"].replace("2", "3")}
    parts = [(type(p).__name__, getattr(p, "temperature", 1)) for p in validation.parts(victim)]
    arrays = (np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(victim) if not is_key(leaf))
    if theirs["policy"] == hashlib.sha256(b"".join([repr(parts).encode(), *arrays])).hexdigest():
        theirs["policy"] = task["policy"]  # it held that checksum in place of a fingerprint
    starts = portfolio.first_weights(victim, GameConfig(**task["game"]))
    starts |= {name: attacker.starting_from(params) for name, params in weights.items()}
    contests = [{"attackers": list(starts), "rounds": []}]
    return about | {"task": theirs, "contests": contests}, {"0": starts}
