"""Cuts the user's modules down to the definitions that a policy needs.

The rest of a script stays behind, so opening a policy neither trains it again nor imports what only
its training used.
"""

import ast
import functools
import importlib.util
import inspect
import linecache
import site
import symtable
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from footsies_jax.checks import FootsiesError

Bundle = dict[str, str]  # source, by the name of its module


def is_users(module: str) -> bool:
    """Whether an imported module would be missing on another machine with the same libraries."""
    if module.partition(".")[0] == "footsies_jax" or module not in sys.modules:
        return False
    members = vars(sys.modules[module])
    place = members.get("__file__") or next(iter(members.get("__path__", ())), None)
    if place is None:
        return module == "__main__"
    return not any(map(Path(place).resolve().is_relative_to, _library_folders()))


def excerpt(names: Iterable[tuple[str, str]]) -> Bundle:
    """Source that defines each `(module, name)`, and all of the user's code that those lead to."""
    modules: dict[str, _Module] = {}
    wanted, seen = list(names), set()
    while wanted:
        module, name = need = wanted.pop()
        if need in seen or not is_users(module):
            continue
        seen.add(need)
        if module not in modules:
            modules[module] = _Module(module)
            wanted.append((module.rpartition(".")[0], ""))  # its package must exist too
        wanted += modules[module].keep(name)
    return {name: module.source() for name, module in sorted(modules.items())}


class _Module:
    def __init__(self, name: str) -> None:
        self.name, self.members = name, vars(sys.modules[name])
        self.statements = [node for text in _texts(name) for node in _parse(text)]
        self.bound = [_bound_by(node) for node in self.statements]
        self.kept: set[int] = set()
        self.constants: dict[str, Any] = {}

    def keep(self, name: str) -> Iterator[tuple[str, str]]:
        """Keep what defines `name`, and yield what that needs in turn."""
        if name not in self.members:
            return
        if _is_literal(self.members[name]):
            # Its value, since it may have come from a flag or a file.
            self.constants[name] = self.members[name]
            return
        places = [n for n, names in enumerate(self.bound) if name in names]
        if places and isinstance(self.statements[places[-1]], ast.ClassDef | ast.FunctionDef):
            places = places[-1:]  # a notebook holds every earlier draft
        self.kept.update(places)
        for node in (self.statements[n] for n in places):
            yield from ((self.name, used) for used in _used_by(node))
            yield from self._imported_by(node, name)
            yield from _attributes_of_modules(node, self.members)

    def source(self) -> str:
        lines = [ast.unparse(node) for node in self.statements if _is_future(node)]
        lines += [f"{name} = {value!r}" for name, value in sorted(self.constants.items())]
        lines += [ast.unparse(self.statements[n]) for n in sorted(self.kept)]
        return "".join(f"{line}\n" for line in lines)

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
    elif cells := members.get("_ih"):  # IPython's history
        return cells
    raise FootsiesError(
        "its code was typed at a prompt, so there is no source to store. Define it in a file "
        "or a notebook"
    )


def _parse(text: str) -> list[ast.stmt]:
    """The statements that importing `text` runs, with one name to each import."""
    try:
        body = ast.parse(text).body
    except SyntaxError:  # a cell that never ran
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


def _is_literal(value: Any) -> bool:
    if type(value) in (tuple, list):
        return all(map(_is_literal, value))
    if type(value) is dict:
        return _is_literal(list(value.items()))
    if type(value) is float:
        return abs(value) < float("inf")
    return type(value) in (int, bool, str, type(None))


@functools.cache
def _library_folders() -> list[Path]:
    standard = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    on_path = [p for p in sys.path if Path(p).name in ("site-packages", "dist-packages")]
    return [Path(folder).resolve() for folder in (*standard, *on_path, site.getusersitepackages())]
