"""All that is known of how earlier releases stored a run, apart from Orbax's format."""

from pathlib import Path
from typing import Any

import numpy as np
from flax import traverse_util

from footsies_jax._internal import checkpoint_files
from footsies_jax._internal.checkpoint_files import Arrays
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

Document = dict[str, Any]

NO_FLOOR = {"advantage_floor": 0.0}  # what PPO had before that setting existed
_WEIGHTS = "progress-state-learner-params-"  # how their names begin in a checkpoint
_BEFORE_QUIRKS = "-members-", "-whims", "-stuck_on", "-chance"
_OF_QUIRKS = "-embedding-", "-quirk"


def upgraded(config: Document) -> Document:
    """A `config.json` in today's form."""
    if "clip_eps" in config["settings"]:
        config["settings"] = NO_FLOOR | config["settings"]
    if isinstance(game := config["settings"].get("game"), dict):
        game.setdefault("small", False)
    chosen = config.pop("chosen", [])
    if isinstance(config.get("preset"), str):
        config.setdefault("differs_from", {config["preset"]: chosen})
    if config.get("algorithm") == "grandmaster" and "whim" in config["settings"]:
        config["retired_method"] = "the grandmaster of 0.1.0, which trained in eras"
    return config


def upgraded_arrays(stored: Arrays, wanted: Arrays) -> Arrays:
    """A checkpoint's arrays, as far as they can be made into those `wanted` today."""
    stored = {name: array for name, array in wanted.items() if not array.size} | stored
    if "progress-state-whims" not in stored or "progress-state-embedding-params" not in wanted:
        return stored
    # The grandmaster with eras. Zeros give it no quirks, and no weights for them.
    arrays = {k: v for k, v in stored.items() if not any(s in k for s in _BEFORE_QUIRKS)}
    arrays |= {k: np.zeros_like(v) for k, v in wanted.items() if any(s in k for s in _OF_QUIRKS)}
    quirk_inputs = 2 * wanted["progress-state-embedding-params"].shape[1]  # the critic sees both
    for name in arrays.keys() & wanted.keys():
        growth = np.subtract(wanted[name].shape, arrays[name].shape)
        if "-critic-" in name and quirk_inputs in growth:
            arrays[name] = np.pad(arrays[name], [(0, n * (n == quirk_inputs)) for n in growth])
    return arrays


def policy_in(checkpoint: Path, settings: Document, index: int) -> NetworkPolicy:
    """The first release put no policy file in a checkpoint, and had only these two kinds."""
    weights = {
        name.removeprefix(_WEIGHTS): array[index]
        for name, array in checkpoint_files.read(checkpoint).items()
        if name.startswith(_WEIGHTS)
    }
    params = traverse_util.unflatten_dict(weights, sep="-")
    game = GameConfig.from_dict(settings["game"])
    network = ActorCritic(game.num_actions, settings["hidden_size"], settings["hidden_layers"])
    for kind in (NetworkPolicy, MemoryPolicy):
        policy = kind(params, network, game)
        if policy.input_size == len(weights.get("params-hidden_0-kernel", ())):
            return policy
    raise FootsiesError("Its network is its script's own.")
