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
_CHOICES, _RIVALS = "progress-state-games-recent-0-probs", "progress-state-games-rounds-is_rival"


def upgraded(config: Document, is_packaged: bool) -> Document:
    """A `config.json` in today's form. A user's copy of a script keeps its method."""
    if "clip_eps" in config["settings"]:
        config["settings"] = NO_FLOOR | config["settings"]
    if isinstance(game := config["settings"].get("game"), dict):
        game.setdefault("small", False)
    chosen = config.pop("chosen", [])
    if isinstance(config.get("preset"), str):
        config.setdefault("differs_from", {config["preset"]: chosen})
    is_grandmaster = is_packaged and config.get("algorithm") == "grandmaster"
    if is_grandmaster and "rival_games" not in config["settings"]:
        release = "0.1.0" if "whim" in config["settings"] else "0.2.0"
        config["retired_method"] = f"the grandmaster of {release}"
        config["settings"]["fine_memory"] = False
    return config


def upgraded_arrays(stored: Arrays, wanted: Arrays) -> Arrays:
    """A checkpoint's arrays, as far as they can be made into those `wanted` today."""
    stored = {name: array for name, array in wanted.items() if not array.size} | stored
    if _RIVALS in stored or _RIVALS not in wanted or _CHOICES not in stored:
        return stored
    # An earlier grandmaster. Zeros give its games in progress no rival, and new inputs no weight.
    arrays = {name: np.zeros_like(blank) for name, blank in wanted.items()}
    for name in arrays.keys() & stored.keys():
        if "-critic-" in name or "-embedding-" in name:  # which may have more inputs, or fewer
            shared = tuple(map(slice, np.minimum(wanted[name].shape, stored[name].shape)))
            arrays[name][shared] = stored[name][shared]
        else:
            arrays[name] = stored[name]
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
