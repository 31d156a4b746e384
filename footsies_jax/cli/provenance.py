"""How a policy was trained, as far as the files of its run say."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from footsies_jax import agents
from footsies_jax._internal import files
from footsies_jax.agents.storage import runs
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.cli.train import ALGORITHMS, load_algorithm


def training_of(source: str) -> dict[str, Any] | None:
    """The cost of the run in the folder `source`, and the command that repeats it, if known."""
    if source in agents.names() or not (folder := runs.folder_of(source)):
        return None
    try:
        config, summary = runs.config(folder), runs.summary(folder)
        training = {
            "command": _command(config, runs.seed(folder)),
            "timesteps": summary["timesteps"],
            "cpu_seconds": summary["cpu_seconds"] / config["seeds"],
        }
        if summary["devices"][0] != "cpu":  # its host's time says nothing of such a run's cost
            seconds = summary["seconds"] * len(summary["devices"]) / config["seeds"]
            training |= {"accelerator": summary["devices"][0], "accelerator_seconds": seconds}
        return training
    except (LookupError, TypeError, ValueError):  # the policy can be scored all the same
        return None


def _command(config: dict[str, Any], seed: int) -> str | None:
    from footsies_jax.training.runs import resuming  # slow to import

    if (
        config["algorithm"] not in ALGORITHMS
        or runs.own_scripts(config)
        or "retired_method" in config
    ):
        return None
    presets = load_algorithm(config["algorithm"]).presets
    default = next(iter(presets))
    preset = config["preset"] if config.get("preset") in presets else default
    settings = resuming.stored_settings(config, presets[preset])
    words = [
        config["algorithm"],
        *(["--preset", preset] if preset != default else []),
        *_flags(settings, files.as_json(presets[preset])),
        *(["--seed", str(seed)] if seed else []),
    ]
    return shlex.join(["footsies", "train", *map(without_folders, words)])


def _flags(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> Iterator[str]:
    for name, default in defaults.items():
        value, flag = settings[name], name.replace("_", "-")
        if isinstance(value, dict):
            yield from _flags(value, default)
        elif value != default and isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif value != default:
            yield from (f"--{flag}", *map(str, value if isinstance(value, list) else [value]))
