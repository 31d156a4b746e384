"""Where a score stands between two rounds, and the file from which it resumes."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import safetensors.numpy
from flax import traverse_util

from footsies_jax._internal import files
from footsies_jax.agents import Params, Policy, validation
from footsies_jax.agents.pytrees import is_key
from footsies_jax.checks import FootsiesError

KIND, VERSION = "unfinished score", 1


class Standings(NamedTuple):
    weights: dict[str, Params]  # of the attackers that go on, the leader first
    rounds: list[dict[str, Any]]  # what each finished one found, ready for JSON

    @property
    def leader(self) -> dict[str, Params]:
        return dict(list(self.weights.items())[:1])


def save(path: Path, standings: Standings, task: dict[str, Any]) -> None:
    """`task` is all that the score depends on."""
    about = {"task": task, "attackers": list(standings.weights), "rounds": standings.rounds}
    arrays = traverse_util.flatten_dict(standings.weights, sep="/")
    metadata = {"about": json.dumps(files.header(KIND, VERSION) | about)}
    files.write_atomically(path, safetensors.numpy.save(arrays, metadata))


def load(path: Path, task: dict[str, Any], victim: Policy | None = None) -> Standings:
    advice = "Delete it to start over, or choose another --out."
    try:
        with safetensors.safe_open(path, "numpy") as file:
            about = files.parse_document(file.metadata()["about"], path, KIND, VERSION)
            weights = traverse_util.unflatten_dict(safetensors.numpy.load_file(path), sep="/")
        standings = Standings({name: weights[name] for name in about["attackers"]}, about["rounds"])
        if victim and about["task"]["policy"] == _old_checksum(victim):
            about["task"]["policy"] = task["policy"]
        changed = [name for name in task if about["task"][name] != task[name]]
    except (safetensors.SafetensorError, KeyError, TypeError) as error:
        raise FootsiesError(f"{path} is damaged ({files.brief(error)}). {advice}") from None
    if changed:
        raise FootsiesError(f"{path} is a score with another {' and '.join(changed)}. {advice}")
    return standings


def _old_checksum(policy: Policy) -> str:
    """What release 0.2.0 recorded in place of a fingerprint."""
    parts = [(type(p).__name__, getattr(p, "temperature", 1)) for p in validation.parts(policy)]
    arrays = (np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(policy) if not is_key(leaf))
    return hashlib.sha256(b"".join([repr(parts).encode(), *arrays])).hexdigest()
