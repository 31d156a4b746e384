"""Gives each entry of the API reference its call, its arguments and a link to its guide.

Griffe only reads the source. It cannot see the fields that a base class turns into arguments, nor
the value of a default, so this asks Python.
"""

import dataclasses
import enum
import inspect
from collections.abc import Iterator
from typing import Any

import griffe

import footsies_jax as fj

# By where an entry is defined. The longest match counts.
GUIDES = {
    "": ("The environment and policies", "api.md"),
    "_internal.cpu": ("Performance", "performance.md"),
    "game": ("The game", "game.md#moves"),
    "state.Action": ("The game", "game.md#actions"),
    "wrappers": ("Wrappers", "wrappers.md"),
    "agents": ("Your own agent", "your-own-agent.md"),
    "agents.storage": ("The environment and policies", "api.md"),
    "checks": ("Your own agent", "your-own-agent.md"),
    "evaluation": ("Evaluation", "evaluation.md"),
    "evaluation.trajectories": ("Explain", "explain.md#whole-games-as-arrays"),
    "evaluation.recording": ("Watch and play", "watch-and-play.md#replays"),
    "benchmark": ("The score", "score.md"),
    "benchmark.comparison": ("Compare", "compare.md"),
    "benchmark.solver": ("The small game", "small-game.md"),
    "training": ("Your own agent", "your-own-agent.md"),
    "training.runs": ("Training", "training.md"),
    "replays": ("Watch and play", "watch-and-play.md#replays"),
    "view": ("Watch and play", "watch-and-play.md#replays"),
    "view.explaining": ("Explain", "explain.md#in-python"),
}
Fields = dict[str, tuple[inspect.Parameter, Any]]


class Reference(griffe.Extension):
    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        """The comment after a field gives its shape."""
        comment = attr.source.partition("\n")[0].partition("  # ")[2]
        if comment and not attr.docstring and not comment.startswith(("type:", "noqa")):
            attr.docstring = griffe.Docstring(comment, parent=attr)

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        entries = dict(public(pkg, fj))
        fields = {path: described_fields(pkg[path], entries[path]) for path in entries}
        for path, value in entries.items():
            entry, rows = pkg[path], fields[path]
            if value is fj.make:
                rows = fields["config.EnvConfig"]
                entry.parameters = griffe.Parameters(*parameters(rows, keywords=True))
            elif rows:
                call = griffe.Parameters(griffe.Parameter("self"), *parameters(rows))
                entry.set_member("__init__", griffe.Function("__init__", parameters=call))
                for name in rows.keys() & entry.members.keys():
                    entry.del_member(name)
            for function in (entry, *entry.members.values()):
                show_defaults(function)
            finish_docstring(entry, path, rows)


def public(package: griffe.Module, module: Any) -> Iterator[tuple[str, Any]]:
    """Each function and class that a module offers, by the path of its definition."""
    home = package.modules_collection[module.__name__]
    own = [name for name, member in home.members.items() if not member.is_alias]
    for name in getattr(module, "__all__", own):
        value, member = getattr(module, name), home.members[name]
        if inspect.ismodule(value):
            yield from public(package, value)
        # A function such as `score` may share its name with a folder.
        elif member.is_function or member.is_class or (member.is_module and callable(value)):
            yield f"{value.__module__}.{value.__name__}".removeprefix("footsies_jax."), value


def described_fields(entry: griffe.Object, value: Any) -> Fields:
    """The arguments of a class whose fields they are, each with the field's own entry."""
    if not entry.is_class or issubclass(value, enum.Enum | dict | Exception):
        return {}
    members, found = entry.all_members, {}
    for name, parameter in inspect.signature(value).parameters.items():
        if name in members:
            field = getattr(value, "__dataclass_fields__", {}).get(name)
            if field and field.default_factory is not dataclasses.MISSING:
                parameter = parameter.replace(default=field.default_factory())
            found[name] = parameter, members[name]
    return found


def parameters(fields: Fields, keywords: bool = False) -> Iterator[griffe.Parameter]:
    for name, (parameter, field) in fields.items():
        kind = griffe.ParameterKind["keyword_only" if keywords else parameter.kind.name.lower()]
        default = None if parameter.default is parameter.empty else shown(parameter.default)
        yield griffe.Parameter(name, annotation=field.annotation, kind=kind, default=default)


def show_defaults(function: Any) -> None:
    """By value, where the source names a constant."""
    for parameter in function.parameters if function.is_function else ():
        if isinstance(parameter.default, griffe.ExprName):
            parameter.default = shown(griffe.dynamic_import(parameter.default.canonical_path))


def shown(value: Any) -> str:
    if dataclasses.is_dataclass(value) and value == type(value)():
        return f"{type(value).__name__}()"
    return "..." if callable(value) else repr(value)


def one_line(docstring: griffe.Docstring | None) -> str:
    return " ".join(docstring.value.split()) if docstring else ""


def finish_docstring(entry: griffe.Object, path: str, fields: Fields) -> None:
    title, page = GUIDES[max((key for key in GUIDES if path.startswith(key)), key=len)]
    summary, _, rest = (entry.docstring.value if entry.docstring else "").partition("\n\n")
    parts = [f"{summary} See [{title}]({page}).", rest]
    if fields:
        said = (f"{name}: {one_line(field.docstring)}" for name, (_, field) in fields.items())
        parts.append("\n    ".join(["Args:", *said]))
    options = {"warnings": False}
    entry.docstring = griffe.Docstring(
        "\n\n".join(filter(None, parts)), parent=entry, parser="google", parser_options=options
    )
