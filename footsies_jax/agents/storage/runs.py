"""Finds the policy in a run's folder, finished or not."""

import functools
import shlex
import tempfile
from pathlib import Path
from typing import Any

from flax import traverse_util

from footsies_jax import checks
from footsies_jax._internal import checkpoint_files, files
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.agents.storage import policy_files, saving
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

POLICY = "policy.safetensors"
RUN_VERSION = 1
PACKAGED = "footsies-jax"  # what a run records as the name of a script in the package
_WEIGHTS = "progress-state-learner-params-"  # how their names begin in a checkpoint


def policy_file(folder: Path) -> Path:
    """The final policy, or else that of the newest sound checkpoint, with a note."""
    if (folder / POLICY).exists():
        return folder / POLICY
    if seeds := seed_folders(folder):
        raise FootsiesError(
            f"{folder} holds a policy for each seed. Name one, as in {shlex.quote(str(seeds[0]))}, "
            f"or give a command that takes several {shlex.quote(str(folder / 'seed_'))}*"
        )
    run = owner(folder)
    if not (run / "config.json").exists():
        return folder / POLICY
    if is_pruned(folder):
        raise FootsiesError(
            f"The run in {folder} finished, but its {POLICY} has been deleted, and it has no "
            "checkpoint. Restore the file, or train the run again with another --out."
        )
    for checkpoint in checkpoint_files.newest_first(run / "checkpoints"):
        try:
            path = _in_checkpoint(checkpoint, None if run == folder else folder.resolve().name)
        except checkpoint_files.NOT_DAMAGE:
            raise
        except Exception as error:
            checks.note(f"The checkpoint {checkpoint} gives no policy: {files.brief(error)}")
        else:
            checks.note(
                f"The run in {folder} is unfinished. This is its policy at the checkpoint of "
                f"{int(checkpoint.name):,} timesteps."
            )
            return path
    raise FootsiesError(
        f"The run in {folder} is unfinished, and has no checkpoint to take a policy from. Wait "
        "for one, or if it has stopped, add --resume to the command that began it."
    )


def is_pruned(folder: Path) -> bool:
    """Whether a run reached its end, and its policy and checkpoints were deleted since."""
    run = owner(folder)
    has_weights = (folder / POLICY).exists() or checkpoint_files.newest_first(run / "checkpoints")
    return (run / "summary.json").exists() and not has_weights


def seed_folders(folder: Path) -> list[Path]:
    """The `seed_N` folders in `folder`, in the order of their numbers."""
    found = [path for path in folder.glob("seed_*") if path.name[5:].isdecimal() and path.is_dir()]
    return sorted(found, key=lambda path: int(path.name[5:]))


def owner(folder: Path) -> Path:
    """Where the settings and checkpoints of `folder` are: seeds trained together share them."""
    is_seed = folder.resolve().name.startswith("seed_") and not (folder / "config.json").exists()
    return folder.resolve().parent if is_seed else folder


def own_scripts(config: dict[str, Any]) -> list[dict[str, str]]:
    """The user's scripts among those that a run's `config.json` records."""
    return [script for script in config.get("scripts", ()) if script["name"] != PACKAGED]


def _in_checkpoint(checkpoint: Path, seed_folder: str | None) -> Path:
    path = checkpoint / (seed_folder or "") / POLICY
    if path.exists():
        policy_files.read_config(path)
        return path
    policy = _from_arrays(checkpoint, seed_folder)
    path = Path(tempfile.mkdtemp(dir=_scratch().name), POLICY)
    saving.save(policy, path)
    return path


def _from_arrays(checkpoint: Path, seed_folder: str | None) -> NetworkPolicy:
    """Release 0.1.0 put no policy file in a checkpoint, and could save only these two kinds."""
    run = files.read_document(checkpoint.parent.parent / "config.json", "run", RUN_VERSION)
    if own_scripts(run):
        raise FootsiesError(f"Its {POLICY} is missing.")
    index = int(seed_folder[5:]) - run["seed"] if seed_folder else 0
    weights = {
        name.removeprefix(_WEIGHTS): array[index]
        for name, array in checkpoint_files.read(checkpoint).items()
        if name.startswith(_WEIGHTS)
    }
    settings, params = run["settings"], traverse_util.unflatten_dict(weights, sep="-")
    game = GameConfig.from_dict(settings["game"])
    network = ActorCritic(game.num_actions, settings["hidden_size"], settings["hidden_layers"])
    for kind in (NetworkPolicy, MemoryPolicy):
        policy = kind(params, network, game)
        if policy.input_size == len(weights.get("params-hidden_0-kernel", ())):
            return policy
    raise FootsiesError("Its network is its script's own.")


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """A folder that lasts as long as this process."""
    return tempfile.TemporaryDirectory()
