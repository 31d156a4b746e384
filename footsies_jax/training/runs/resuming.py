"""A run keeps the settings that it began with, whatever has become of the defaults since."""

import dataclasses
import enum
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from flax import traverse_util

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents.storage.registry import Recorded
from footsies_jax.checks import FootsiesError
from footsies_jax.training.settings import RunSettings

Document = dict[str, Any]


def stored_settings(stored: Document, config: RunSettings) -> Document:
    """A run's settings. One that has been added since it began has the default of its class."""
    earlier = _class_defaults(config)
    added = {name: earlier.get(name, value) for name, value in _values(config).items()}
    return _nested(added | _flat(stored["settings"]))


def restored(template: Any, values: Mapping[str, Any]) -> Any:
    """The dataclass `template`, with values that were read from JSON."""
    names = [field.name for field in dataclasses.fields(template) if field.init]
    try:
        changes = {n: _typed(getattr(template, n), values[n]) for n in names if n in values}
        return dataclasses.replace(template, **changes)
    except (TypeError, ValueError) as error:
        raise FootsiesError(
            f"The settings in the run's config.json do not suit this command: {error}"
        ) from None


def differences(config: RunSettings, presets: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each source of defaults, the settings in which `config` differs from it."""
    values = _values(config)
    sources = {name: _values(preset) for name, preset in presets.items()}
    return {
        source: [name for name in values if name not in defaults or defaults[name] != values[name]]
        for source, defaults in (sources | {"class": _class_defaults(config)}).items()
    }


def as_begun(config: RunSettings, presets: Mapping[str, Any], stored: Document) -> RunSettings:
    """`config`, with the run's own value for each setting whose default has changed under it.

    Such a setting agreed with a preset, or with the class, when the run began, and agrees with
    the same one now. Any other change is the caller's, and is left for `check_same` to refuse.
    """
    now = differences(config, presets)
    then = stored.get("differs_from") or dict.fromkeys(now, ())
    begun = _flat(stored_settings(stored, config))
    kept = {
        name: begun[name]
        for name, value in _values(config).items()
        if value != begun[name]
        and any(name not in (*then[source], *now[source]) for source in then if source in now)
    }
    if not kept:
        return config
    listed = ", ".join(f"{name}={value}" for name, value in kept.items())
    checks.note(f"The run keeps the settings that it began with: {listed}.")
    return restored(config, _nested(kept))


def check_preset(preset: str, stored: Document) -> None:
    if not (begun := stored.get("preset")):
        checks.note(f"The run records no preset. It keeps its own settings, whatever {preset} has.")
    elif begun != preset:
        raise FootsiesError(
            f"The run began with the preset {begun}, not {preset}. "
            "Resume it with that one, or choose another --out."
        )


def check_same(path: Path, stored: Document, wanted: Document) -> None:
    old = _flat(stored)
    changes = [
        f"{name.rpartition('.')[2]} was {old.get(name)} and is now {value}"
        for name, value in _values(wanted).items()
        if old.get(name) != value
    ]
    if changes:
        raise FootsiesError(
            f"The settings differ from those in {path}: {'; '.join(changes)}. "
            "Set them back, or choose another --out."
        )


def _typed(like: Any, value: Any) -> Any:
    """`value`, with the types that JSON lost. Whoever wrote it may not have been the user."""
    if dataclasses.is_dataclass(like):
        return restored(like, value)
    if files.as_json(like) == value:
        return like
    if isinstance(like, PurePath | enum.Enum) and value is not None:
        return type(like)(value)
    if isinstance(value, str):
        return Recorded(value)
    if isinstance(value, dict):
        return {key: _typed(None, item) for key, item in value.items()}
    return tuple(_typed(None, item) for item in value) if isinstance(value, list) else value


def _class_defaults(config: RunSettings) -> Document:
    defaults = {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in dataclasses.fields(config)
    }
    return _values({name: v for name, v in defaults.items() if v is not dataclasses.MISSING})


def _values(settings: Any) -> Document:
    """As they would be read back from a file, under names such as "game.max_t"."""
    return _flat(files.as_json(settings))


def _flat(document: Document) -> Document:
    return traverse_util.flatten_dict(document, sep=".")


def _nested(values: Document) -> Document:
    return traverse_util.unflatten_dict(values, sep=".")
