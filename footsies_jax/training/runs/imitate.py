"""The command line of a script that learns from replays."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import tyro
from jax import Array, lax

from footsies_jax import agents, checks
from footsies_jax._internal import console, files, progress
from footsies_jax.checks import FootsiesError
from footsies_jax.replays.dataset import timing_of
from footsies_jax.replays.demonstrations import Demonstration, Rounds, read_rounds
from footsies_jax.training.algorithm import Algorithm
from footsies_jax.training.runs import command
from footsies_jax.training.settings import as_policy
from footsies_jax.training.warm_start import borrowed_params

MOST_PASSES = 30  # by default, or a few rounds would be learned by heart
LEAST_UPDATES = 100


@dataclasses.dataclass(frozen=True)
class Imitate:
    """Learn to play as in some replays, and report the accuracy on rounds that were held out."""

    replays: tyro.conf.Positional[tuple[Path, ...]]
    """Files or folders: replays, a page's downloads, or a study host's JSON, JSON Lines or CSV."""
    player: str | None = None
    """Whom to imitate, by name. By default the people, or everyone if no person played."""
    participant: str | None = None
    """Learn only from the rounds that were recorded under this id."""
    held_out: float = 0.1
    """The share of the rounds that is kept for measuring."""
    json: bool = False
    """Print the result as JSON, a line for each seed."""

    def __post_init__(self) -> None:
        checks.real("held_out", self.held_out, 0, 1)
        if not self.replays:
            raise FootsiesError("Name the replays to learn from: files, or folders of them.")


def imitation_main(
    imitating: Callable[[Sequence[Demonstration]], Algorithm],
    presets: Mapping[str, Any],
    argv: Sequence[str] | None = None,
    prog: str | None = None,
) -> None:
    """Train `imitating(demonstrations)` from the command line. The replays' game is the default."""
    with console.friendly_errors():
        line = command.CommandLine(presets, argv, prog, Path("runs/imitation"), extra=Imitate)
        flags = line.parse()
        rounds = read_rounds(flags.replays, flags.player, flags.participant)
        learned, held_out = rounds.split(flags.held_out)
        command.start_jax(flags)
        network = _network_of(flags.config)
        presets = {name: _fitted(preset, learned, network) for name, preset in presets.items()}
        flags = dataclasses.replace(line, presets=presets).parse(command.chiefs_run)
        if timing_of(flags.config.game) != timing_of(rounds.game):
            raise FootsiesError(
                f"The frame skip, delay and actions must be the replays' own: {rounds.game}"
            )

        inputs = {"replays": learned.fingerprint}
        algorithm = dataclasses.replace(imitating(_replayed(learned)), inputs=inputs)
        unseen = _replayed(held_out)
        for path in command.train(algorithm, flags):
            counts = {"training_rounds": len(learned), "held_out_rounds": len(held_out)}
            blank = as_policy(flags.config, None)
            clone = blank.replace(params=borrowed_params(str(path), blank))
            report = counts | (_measure(clone, unseen) if unseen else {})
            files.write_json(path.with_name("held-out.json"), files.header("accuracy", 1) | report)
            result = {"policy": str(path), **report}
            console.out.print(json.dumps(result) if flags.json else _in_words(result))


def _network_of(config: Any) -> dict[str, Any]:
    """The settings that make the network of `init_from`, if it is one of the package's own."""
    with contextlib.suppress(FootsiesError):  # training reports it, unless it resumes without
        source = config.init_from and agents.load(config.init_from)
        if isinstance(network := getattr(source, "network", None), agents.ActorCritic):
            sizes = {"hidden_size": network.hidden_size, "hidden_layers": network.hidden_layers}
            return sizes | {"memory": isinstance(source, agents.MemoryPolicy)}
    return {}


def _fitted(preset: Any, rounds: Rounds, network: Mapping[str, Any]) -> Any:
    enough = max(MOST_PASSES * rounds.decisions, LEAST_UPDATES * preset.batch_timesteps)
    total = min(preset.total_timesteps, enough)
    known = {name: value for name, value in network.items() if hasattr(preset, name)}
    return dataclasses.replace(preset, game=rounds.game, total_timesteps=total, **known)


def _replayed(rounds: Rounds) -> list[Demonstration]:
    demonstrations: list[Demonstration] = []
    with progress.bar("replaying", len(rounds), "rounds") as show:
        for done, seats in enumerate(rounds.demonstrations(), 1):
            demonstrations += seats
            show(done)
    return demonstrations


@jax.jit
def _log_chances(policy: agents.Policy, obs: Array) -> Array:
    return jax.nn.log_softmax(lax.scan(policy.logits, policy.init(), obs)[1])


def _measure(policy: agents.Policy, unseen: Sequence[Demonstration]) -> dict[str, float]:
    """Beside two guesses that need no learning, since people hold a key for many steps."""
    log_chances = np.concatenate([one.map(lambda obs: _log_chances(policy, obs)) for one in unseen])
    actions = np.concatenate([one.actions for one in unseen])
    previous = np.concatenate([[0, *one.actions[:-1]] for one in unseen])
    return {
        "held_out_decisions": len(actions),
        "accuracy": float(np.mean(log_chances.argmax(1) == actions)),
        "cross_entropy": float(-log_chances[np.arange(len(actions)), actions].mean()),
        "commonest_action_accuracy": float(np.bincount(actions).max() / len(actions)),
        "last_action_accuracy": float(np.mean(previous == actions)),
    }


def _in_words(result: Mapping[str, Any]) -> str:
    measured = (
        "Held-out accuracy: {accuracy:.1%} of {held_out_decisions:,} decisions "
        "(rounds: {held_out_rounds:,}), with a cross-entropy of {cross_entropy:.3f}.\n"
        "The commonest action would get {commonest_action_accuracy:.1%}, "
        "and repeating the last one {last_action_accuracy:.1%}."
        if "accuracy" in result
        else "No round was held out, so there is no accuracy to report."
    )
    return (measured + "\nThe trained policy is {policy}").format_map(result)
