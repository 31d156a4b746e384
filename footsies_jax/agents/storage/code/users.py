"""Which code is the user's own, and not that of an installed library."""

import ast
import functools
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path

_PACKAGE = "footsies_jax"


def is_users(module: str) -> bool:
    """Whether an imported module would be missing on another machine with the same libraries."""
    if module.partition(".")[0] == _PACKAGE or sys.modules.get(module) is None:
        return False
    members = vars(sys.modules[module])
    place = members.get("__file__") or next(iter(members.get("__path__", ())), None)
    return module == "__main__" if place is None else not is_in_library(place)


def is_in_library(place: str | Path) -> bool:
    return any(map(Path(place).resolve().is_relative_to, _library_folders()))


def imported_files(roots: Iterable[Path]) -> list[Path]:
    """The user's other files that the `import` statements of `roots` lead to, run yet or not."""
    found = list(dict.fromkeys(root.resolve() for root in roots))
    known = len(found)
    for file in found:  # which grows
        for path in map(Path.resolve, _imported_by(file)):
            if path.suffix == ".py" and path not in found and not is_in_library(path):
                found.append(path)
    return found[known:]


def _imported_by(file: Path) -> Iterator[Path]:
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError):  # it has never been imported as it is now
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files_along(alias.name, None)
        elif isinstance(node, ast.ImportFrom):
            search = [str(file.parents[node.level - 1])] if node.level else None
            if node.level and not node.module:
                yield from _files_along("__init__", search)
            for alias in node.names:
                yield from _files_along(".".join(filter(None, (node.module, alias.name))), search)


def _files_along(name: str, search: list[str] | None) -> Iterator[Path]:
    """The files of `a`, `a.b` and `a.b.c`, found without running any."""
    for part in name.split("."):
        if search is None and (part == _PACKAGE or part in sys.stdlib_module_names):
            return
        spec = None if search else getattr(sys.modules.get(part), "__spec__", None)
        if not (spec := spec or PathFinder.find_spec(part, search)):
            return
        if spec.origin:
            yield Path(spec.origin)
        if not (search := list(spec.submodule_search_locations or ())):
            return


@functools.cache
def _library_folders() -> list[Path]:
    standard = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    on_path = [p for p in sys.path if Path(p).name in ("site-packages", "dist-packages")]
    return [Path(folder).resolve() for folder in (*standard, *on_path, site.getusersitepackages())]
