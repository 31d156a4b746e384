"""A run keeps the settings that it began with, whatever has become of the defaults since."""

import dataclasses
import enum
from collections.abc import Collection, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Self

from flax import traverse_util

from footsies_jax import checks
from footsies_jax._internal import cpu, files
from footsies_jax.agents.storage.code.named import Recorded
from footsies_jax.checks import FootsiesError
from footsies_jax.training.algorithm import Algorithm
from footsies_jax.training.runs import scripts
from footsies_jax.training.settings import ADDED_SETTINGS, Settings

Document = dict[str, Any]


class Origin(NamedTuple):
    """Where a run's settings and code came from."""

    preset: str | None
    defaults: Settings  # what the user started from
    chosen: list[str]  # the settings that the user changed
    script: scripts.Script

    @classmethod
    def of(cls, algorithm: Algorithm, config: Settings, preset: str | None) -> Self:
        defaults = algorithm.presets[preset] if preset else config
        chosen = _differing(_values(config), _values(defaults))
        return cls(preset, defaults, sorted(chosen), scripts.identify(algorithm, config))

    def record(self) -> Document:
        """Unlike the settings, none of this has to be the same when the run is resumed."""
        origin = {"preset": self.preset, "chosen": self.chosen, "scripts": [self.script]}
        return origin | {"hardware": cpu.hardware()}


def stored_settings(stored: Document, defaults: Settings) -> Document:
    """A run's settings, with those that have been added since it began."""
    added = {name: value for name, value in ADDED_SETTINGS.items() if hasattr(defaults, name)}
    return _nested(_values(defaults) | added | _flat(stored["settings"]))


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


def nearest_preset(presets: Mapping[str, Any], config: Settings) -> str | None:
    """The preset that `config` was most likely made from."""
    alike = [name for name, preset in presets.items() if type(preset) is type(config)]
    values = _values(config)
    return min(alike, key=lambda n: len(_differing(values, _values(presets[n]))), default=None)


def as_begun(
    config: Settings, presets: Mapping[str, Any], preset: str | None, stored: Document
) -> Settings:
    """`config`, with the run's own value for each setting that the caller never chose.

    A call cannot say which settings it gave, so those that differ from the preset count as given.
    """
    values = _values(config)
    defaults = _values(presets[preset]) if preset else _class_defaults(config)
    chosen = _differing(values, defaults) | set(stored.get("chosen", ()))
    begun = _flat(stored_settings(stored, config))
    kept = {name: begun[name] for name in sorted(_differing(values, begun) - chosen)}
    if not kept:
        return config
    if preset:
        check_preset(presets, preset, stored, {name.rpartition(".")[2] for name in chosen})
    listed = ", ".join(f"{name}={value}" for name, value in kept.items())
    checks.note(f"The run keeps the settings that it began with: {listed}.")
    return restored(config, _nested(kept))


def check_preset(
    presets: Mapping[str, Any], preset: str, stored: Document, given: Collection[str]
) -> None:
    """Refuse another preset than the run's, which is the nearest one if it recorded none."""
    settings = _flat(stored["settings"])
    values = {name: v for name, v in settings.items() if name.rpartition(".")[2] not in given}
    misses = {name: _differing(values, _values(other)) for name, other in presets.items()}
    begun = stored.get("preset") or min(presets, key=lambda n: (len(misses[n]), n != preset))
    if begun != preset and misses[preset]:
        now = _values(presets[preset])
        changes = [f"{name} was {values[name]} and is now {now[name]}" for name in misses[preset]]
        raise FootsiesError(
            f"The run began with the preset {begun}, not {preset}: {'; '.join(sorted(changes))}. "
            "Resume it with that one, or choose another --out."
        )


def check_same(path: Path, stored: Document, wanted: Document) -> None:
    # A run that began before a victim's imports were recorded cannot be held to them.
    old = {"victim_with_imports": wanted.get("victim_with_imports")} | _flat(stored)
    changes = [
        f"{name.rpartition('.')[2]} was {old.get(name)} and is now {value}"
        for name, value in _flat(files.as_json(wanted)).items()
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


def _class_defaults(config: Settings) -> Document:
    try:
        return _values(type(config)())  # type: ignore[call-arg]
    except TypeError:  # some settings have no default
        return {name: getattr(type(config), name, None) for name in _values(config)}


def _values(config: Settings) -> Document:
    return _flat(files.as_json(dataclasses.asdict(config)))


def _differing(a: Document, b: Document) -> set[str]:
    return {name for name in a.keys() & b.keys() if a[name] != b[name]}


def _flat(document: Document) -> Document:
    return traverse_util.flatten_dict(document, sep=".")


def _nested(values: Document) -> Document:
    return traverse_util.unflatten_dict(values, sep=".")
