"""The one game in which policies meet, whatever settings each was trained with."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from footsies_jax import checks
from footsies_jax.checks import FootsiesError
from footsies_jax.config import SMALL_SETTINGS, GameConfig, check_small
from footsies_jax.env import Env, make

DEFAULTS = dataclasses.asdict(GameConfig())

Trained = Sequence[tuple[str, GameConfig | None]]


def common_env(
    trained: Trained,
    given: Mapping[str, Any],
    inherited: Collection[str] = DEFAULTS,
    delays: Sequence[int] = (),
) -> tuple[Env, list[str]]:
    """The environment, and the notes that were given on each setting to which a policy adapts.

    Args:
        trained: Each policy's name, and the game that it was made for, if any.
        given: Settings that the user has chosen.
        inherited: The settings to take from the policies where they agree. The rest are defaults.
        delays: Each policy's own action delay in this meeting, if they are not to share one.
    """
    settings, notes = dict(given, **{"action_delay": max(delays)} if delays else {}), []
    if "small" not in settings:
        settings["small"] = is_small(trained)
    if settings["small"]:
        check_small(settings)
        settings |= SMALL_SETTINGS
    for key in DEFAULTS:
        # A policy from the other game has no say in this one, and gets one note for all of that.
        games = [
            (name, g if g and (key == "small" or g.small == settings["small"]) else None)
            for name, g in trained
        ]
        values = [(name, getattr(game, key)) for name, game in games if game and key in inherited]
        if key not in settings:
            settings[key] = _shared(key, values)
        own = delays if key == "action_delay" and delays else [settings[key]] * len(trained)
        adapting: dict[tuple[Any, Any], dict[str, None]] = {}
        for (name, game), here in zip(games, own, strict=True):
            if game and getattr(game, key) != here:
                adapting.setdefault((getattr(game, key), here), {})[name] = None
        for (value, here), (first, *others) in sorted(adapting.items()):
            who = f"{first}, like {len(others)} more," if others else first
            notes.append(f"{who} was trained with {key}={value} and plays here with {here}.")
    env = make(**settings)
    for note in notes:
        checks.note(note)
    return env, notes


def is_small(trained: Trained) -> bool:
    """Whether the policies were made for the small game. They must agree."""
    names = {game.small: name for name, game in trained if game}
    if len(names) > 1:
        raise FootsiesError(
            f"{names[True]} was trained in the small game, and {names[False]} in the standard one. "
            "Choose where they meet, with --small or --no-small."
        )
    return True in names


def _shared(key: str, values: list[tuple[str, Any]]) -> Any:
    first, *others = dict.fromkeys(value for _, value in values) or [DEFAULTS[key]]
    if not others:
        return first
    if key in ("frame_skip", "action_delay"):
        each = ", ".join(f"{name} with {value}" for name, value in dict.fromkeys(values))
        or_own = " In evaluate and rank, --own-delays keeps each." * (key == "action_delay")
        raise FootsiesError(
            f"The policies were trained with different values of {key} ({each}), so one would "
            f"mistime its moves. To play all the same, choose with "
            f"--{key.replace('_', '-')}.{or_own}"
        )
    # A policy without charge actions loses nothing by their being there.
    return True if key == "use_special_charge_action" else DEFAULTS[key]
