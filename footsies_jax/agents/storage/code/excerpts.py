"""Cuts the user's modules down to the definitions that a policy needs.

The rest of a script stays behind, so opening a policy neither trains it again nor imports what only
its training used.
"""

import argparse
import ast
import contextlib
import importlib.util
import inspect
import linecache
import math
import symtable
import sys
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from footsies_jax.agents.storage.code import bundles, notebooks
from footsies_jax.agents.storage.code.bundles import Bundle
from footsies_jax.agents.storage.code.users import is_users
from footsies_jax.checks import FootsiesError

_MAIN = "__main__"
_MAX_ELEMENTS = 2**14  # of an array; a larger one is stored as the code that made it
_LIBRARIES = ("argparse", "jax", "numpy", "pathlib", "types")  # imported as `_numpy` and so on


def excerpt(names: list[tuple[str, str]]) -> Bundle:
    """Source that defines each `(module, name)`, and all of the user's code that those lead to."""
    failed: set[int] = set()  # statements of a notebook
    while True:
        modules = _gather(names, failed)
        bundle = {name: module.source() for name, module in sorted(modules.items())}
        main = modules.get(_MAIN)
        if not (main and main.is_notebook) or (place := main.first_failure(bundle)) is None:
            return bundle
        failed.add(place)


def _gather(names: Iterable[tuple[str, str]], failed: set[int]) -> dict[str, "_Module"]:
    modules: dict[str, _Module] = {}
    wanted, seen = list(names), set()
    while wanted:
        module, name = need = wanted.pop()
        if need in seen or not is_users(module):
            continue
        seen.add(need)
        if module not in modules:
            modules[module] = _Module(module, failed if module == _MAIN else set())
            wanted.append((module.rpartition(".")[0], ""))  # its package must exist too
        wanted += modules[module].keep(name)
    return modules


class _Module:
    def __init__(self, name: str, failed: set[int]) -> None:
        self.name, self.members = name, vars(sys.modules[name])
        self.is_notebook = name == _MAIN and "_ih" in self.members  # IPython's history
        texts = notebooks.cells(self.members) if self.is_notebook else _texts(name)
        self.statements = [node for text in texts for node in _parse(text)]
        self.bound = [set() if n in failed else _bound_by(s) for n, s in enumerate(self.statements)]
        self.kept: set[int] = set()
        self.constants: dict[str, str] = {}

    def keep(self, name: str) -> Iterator[tuple[str, str]]:
        """Keep what defines `name`, and yield what that needs in turn."""
        if name not in self.members:
            return
        # Plain data is stored by its value, which may have come from a flag or a file.
        with contextlib.suppress(TypeError, RecursionError):
            self.constants[name] = _literal(self.members[name])
            return
        places = self._places(name)
        self.kept.update(places)
        for node in (self.statements[n] for n in places):
            yield from ((self.name, used) for used in _used_by(node))
            yield from self._imported_by(node, name)
            yield from _attributes_of_modules(node, self.members)

    def source(self) -> str:
        return "".join(f"{text}\n" for _, text in self._pieces())

    def first_failure(self, bundle: Bundle) -> int | None:
        """The statement that raises, if any. The history does not say which ones did."""
        try:
            bundles.import_module(bundle, self.name)
        except (Exception, SystemExit) as error:
            places = [n for n, text in self._pieces() for _ in text.split("\n")]
            for frame, line in traceback.walk_tb(error.__traceback__):
                if bundles.origin(frame.f_globals.get("__name__", "")) == (bundle, self.name):
                    return places[line - 1]
        return None

    def _places(self, name: str) -> list[int]:
        places = [n for n, names in enumerate(self.bound) if name in names]
        if places and isinstance(self.statements[places[-1]], ast.ClassDef | ast.FunctionDef):
            drafts = places if self.is_notebook else []
            live = [
                n for n in drafts if notebooks.is_draft_of(self.statements[n], self.members[name])
            ]
            return (live or places)[-1:]
        return places

    def _pieces(self) -> list[tuple[int | None, str]]:
        constants = [f"{name} = {source}" for name, source in sorted(self.constants.items())]
        used = [name for name in _LIBRARIES if any(f"_{name}." in c for c in constants)]
        head = [ast.unparse(node) for node in self.statements if _is_future(node)]
        head += [f"import {name} as _{name}" for name in used] + constants
        body = [(n, ast.unparse(self.statements[n])) for n in sorted(self.kept)]
        return [*((None, text) for text in head), *body]

    def _imported_by(self, statement: ast.stmt, name: str) -> Iterator[tuple[str, str]]:
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    yield alias.name, ""
                    module = {alias.asname or alias.name: sys.modules.get(alias.name)}
                    yield from _attributes_of_modules(statement, module)
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                origin = importlib.util.resolve_name(relative, self.members.get("__package__"))
                for alias in node.names:
                    yield origin, name if alias.name == "*" else alias.name
                    yield f"{origin}.{alias.name}", ""


def _texts(module: str) -> list[str]:
    members = vars(sys.modules[module])
    if file := members.get("__file__"):
        linecache.checkcache(file)
        if (lines := linecache.getlines(file, members)) or Path(file).is_file():
            return ["".join(lines)]
    elif "__path__" in members:  # a folder with no __init__.py
        return []
    raise FootsiesError(
        "its code was typed at a prompt, so there is no source to store. Define it in a file "
        "or a notebook"
    )


def _parse(text: str) -> list[ast.stmt]:
    """The statements that importing `text` runs, with one name to each import."""
    try:
        body = ast.parse(text).body
    except SyntaxError:  # it has been edited since
        return []
    statements: list[ast.stmt] = []
    for node in body:
        if isinstance(node, ast.Import):
            statements += [ast.Import([alias]) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            statements += [ast.ImportFrom(node.module, [alias], node.level) for alias in node.names]
        elif not (isinstance(node, ast.If) and "__name__" in ast.unparse(node.test)):
            statements.append(node)
    return statements


class _Everything(set[str]):
    def __contains__(self, name: object) -> bool:
        return True


def _bound_by(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.ImportFrom) and node.names[0].name == "*":
        return _Everything()
    if _is_future(node):
        return set()
    if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript | ast.Attribute):
        return {ast.unparse(node.targets[0].value)}  # as in `ACTIVATIONS["mine"] = ...`
    return {s.get_name() for s in _scope(node).get_symbols() if s.is_assigned() or s.is_imported()}


def _used_by(node: ast.stmt) -> set[str]:
    def globals_in(scope: symtable.SymbolTable) -> set[str]:
        names = {s.get_name() for s in scope.get_symbols() if s.is_referenced() and s.is_global()}
        return names.union(*map(globals_in, scope.get_children()))

    return {name for name in globals_in(_scope(node)) if not name.startswith("__")}


def _scope(node: ast.stmt) -> symtable.SymbolTable:
    try:
        return symtable.symtable(ast.unparse(node), "<statement>", "exec")
    except SyntaxError:  # such as a notebook's bare `await`
        return symtable.symtable("", "<statement>", "exec")


def _attributes_of_modules(node: ast.stmt, members: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for part in ast.walk(node):
        if isinstance(part, ast.Attribute):
            first, *rest = ast.unparse(part.value).split(".")
            owner = members.get(first)
            for name in rest:
                owner = vars(owner).get(name) if inspect.ismodule(owner) else None
            if inspect.ismodule(owner):
                yield owner.__name__, part.attr


def _is_future(node: ast.stmt) -> bool:
    return isinstance(node, ast.ImportFrom) and node.module == "__future__"


def _literal(value: Any) -> str:
    """An expression that equals `value`. Raises `TypeError` unless that is plain data."""
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return f"_numpy.{value}".replace("_numpy.-", "-_numpy.")
    if kind in (int, float, bool, str, bytes, type(None)):
        return repr(value)
    if kind in (tuple, list):
        items = "".join(f"{_literal(item)}, " for item in value)
        return f"({items})" if kind is tuple else f"[{items}]"
    if kind is dict:
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if kind in (SimpleNamespace, argparse.Namespace):
        return f"_{kind.__module__}.{kind.__name__}(**{_literal(vars(value))})"
    if isinstance(value, Path):
        return f"_pathlib.Path({str(value)!r})"
    is_jaxs = isinstance(value, jax.Array) and not value.weak_type
    if is_jaxs or kind is np.ndarray or isinstance(value, np.generic):
        return _array_literal(value, "_jax.numpy" if is_jaxs else "_numpy")
    raise TypeError(kind)


def _array_literal(array: Any, library: str) -> str:
    if getattr(array.dtype, "kind", "V") not in "biuf" or not 0 < array.size <= _MAX_ELEMENTS:
        raise TypeError(array.dtype)
    items, dtype = _literal(np.asarray(array).tolist()), f"{library}.{array.dtype.name}"
    is_scalar = isinstance(array, np.generic)
    return f"{dtype}({items})" if is_scalar else f"{library}.array({items}, {dtype})"
