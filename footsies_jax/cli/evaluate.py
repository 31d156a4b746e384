"""`footsies evaluate A B [C ...]`."""

import dataclasses
import itertools
import json
from pathlib import Path
from typing import Any

import jax
import tyro

from footsies_jax import agents, checks
from footsies_jax._internal import console, outputs, progress
from footsies_jax.agents.storage import registry
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, make
from footsies_jax.evaluation import tables
from footsies_jax.evaluation.matches import MAX_GAMES, MAX_SEED, play
from footsies_jax.evaluation.ranking import MAX_POLICIES
from footsies_jax.evaluation.recording import from_match
from footsies_jax.evaluation.schedule import Schedule

MAX_REPLAYS = 1000


@dataclasses.dataclass(frozen=True)
class Overrides:
    """Settings to play under, instead of those that the policies were trained with."""

    frame_skip: int | None = None
    """Frames (of 60 a second) that one step lasts."""
    action_delay: int | None = None
    """Frames between choosing an action and doing it; a multiple of the frame skip."""
    max_t: int | None = None
    """Steps until a timeout."""
    use_special_charge_action: bool = False
    """Add three actions that toggle holding the attack button."""
    win_reward_scaling_coeff: float | None = None
    """The reward for a knockout."""
    guard_break_reward: float | None = None
    """The reward for taking a guard point; three of them must be less than a knockout."""
    use_reward_budget: bool = False
    """Take guard rewards out of the knockout's reward."""


@dataclasses.dataclass(frozen=True)
class Evaluate:
    """Play two policies against each other, or several in a head-to-head matrix."""

    policies: tyro.conf.Positional[tuple[str, ...]]
    """Files, runs, mine.py:NAME, or names such as bot and ppo. Add @greedy or @0.5 to any."""
    games: int = 1000
    """Games for each pair. Seats alternate, and every game is played to its end."""
    seed: int = 0
    """The seed for the policies' choices."""
    json: bool = False
    """Print JSON instead of a table."""
    save_replays: Path | None = None
    """A folder for replays of the first games between two policies."""
    replays: int = 10
    """How many games to save."""
    trust_code: bool = False
    """Run the code that came with a policy whose network is not the package's own."""
    settings: Overrides = dataclasses.field(default_factory=Overrides)


def main(argv: list[str]) -> None:
    flags = console.parse(Evaluate, argv, "footsies evaluate")
    checks.integer("The number of policies", len(flags.policies), 2, MAX_POLICIES)
    checks.integer("games", flags.games, 1, MAX_GAMES)
    checks.integer("seed", flags.seed, 0, MAX_SEED)
    checks.integer("replays", flags.replays, 1, MAX_REPLAYS)
    if flags.save_replays and len(flags.policies) > 2:
        raise FootsiesError("--save-replays needs exactly two policies.")

    env, players, notes = gather(flags.policies, flags.settings, flags.trust_code)
    report, table = (_match if len(players) == 2 else _matrix)(flags, env, players)
    report |= {"settings": dataclasses.asdict(env.config.game), "notes": notes}
    console.out.print(json.dumps(report, indent=2) if flags.json else table)


def gather(
    names: tuple[str, ...], overrides: Overrides, trust_code: bool
) -> tuple[Env, list[agents.Policy], list[str]]:
    """Where these policies meet, the policies, and the notes that were printed about them."""
    console.start_jax()  # before a user's code can compute
    env, notes = common_env(names, overrides)
    for note in notes:
        console.err.print(f"note: {note}")
    return env, [agents.load(name, env, trust_code=trust_code) for name in names], notes


def common_env(names: tuple[str, ...], overrides: Overrides) -> tuple[Env, list[str]]:
    """The environment in which these policies can meet, and a note on each adaptation."""
    trained = {name: config for name in names if (config := registry.trained_settings(name))}
    settings, notes = {}, []
    for key, default in dataclasses.asdict(GameConfig()).items():
        values = {name: getattr(config, key) for name, config in trained.items()}
        if (given := getattr(overrides, key)) is not None and given is not False:
            settings[key] = given
        elif len(set(values.values())) == 1:
            settings[key] = next(iter(values.values()))
        elif values and key in ("frame_skip", "action_delay"):
            each = ", ".join(f"{name} with {value}" for name, value in values.items())
            raise FootsiesError(
                f"The policies were trained with different values of {key} ({each}), so one would "
                f"mistime its moves. To play all the same, choose with --{key.replace('_', '-')}."
            )
        else:
            # A policy without charge actions loses nothing by their being there.
            settings[key] = any(values.values()) if key == "use_special_charge_action" else default
        for value in sorted(set(values.values()) - {settings[key]}):
            first, *others = (name for name in values if values[name] == value)
            who = f"{first}, like {len(others)} more," if others else first
            notes.append(
                f"{who} was trained with {key}={value} and plays here with {settings[key]}."
            )
    return make(**settings), notes


def _match(flags: Evaluate, env: Env, players: list[agents.Policy]) -> tuple[dict[str, Any], Any]:
    (a, b), (a_name, b_name) = players, flags.policies
    folder, saved = flags.save_replays, min(flags.replays, flags.games)
    paths = [folder / f"game-{n}.json" for n in range(saved)] if folder else []
    with outputs.reserved(folder, [path.name for path in paths], "--save-replays"):
        with progress.bar("playing", flags.games, "games") as show:
            key = jax.random.key(flags.seed)
            match = play(env, a, b, key, flags.games, record=len(paths), watch=show)
        for game, path in enumerate(paths):
            from_match(env, match, game, (a, b), (a_name, b_name)).save(path)
    report = tables.match_report(a_name, b_name, match)
    return report, tables.match_table(report)


def _matrix(flags: Evaluate, env: Env, players: list[agents.Policy]) -> tuple[dict[str, Any], Any]:
    """Each pair meets once; the game is zero-sum, so the mirrored cell is the negative."""
    means: list[list[float | None]] = [[None] * len(players) for _ in players]
    errors: list[list[float | None]] = [[None] * len(players) for _ in players]
    pairs = list(itertools.combinations(range(len(players)), 2))
    keys = jax.random.split(jax.random.key(flags.seed), len(pairs))
    with progress.bar("playing", len(pairs) * flags.games, "games") as show:
        played = zip(pairs, Schedule(env, players, pairs, keys, flags.games, show), strict=True)
        names = flags.policies
        matches = [tables.match_report(names[i], names[j], match) for (i, j), match in played]
    for (i, j), report in zip(pairs, matches, strict=True):
        means[i][j], means[j][i] = report["mean_return"], 0 - report["mean_return"]
        errors[i][j] = errors[j][i] = report["return_sem"]
    matrix = {
        "policies": flags.policies,
        "mean_return": means,
        "return_sem": errors,
        "matches": matches,
    }
    return matrix, tables.Matrix(flags.policies, means, errors)
