"""Runs the user's files so that two folders may each have a module of one name.

A folder's modules are in `sys.modules`, and the folder is on `sys.path`, only while it is entered.
An `import` in any of them enters it again, however late that runs.
"""

import builtins
import contextlib
import hashlib
import importlib
import os
import re
import sys
import threading
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents.storage.code.users import is_in_library, is_users

MAX_SOURCE_BYTES = 2**26
OPENED: list["Folder"] = []
_LOCK = threading.RLock()  # a policy's Python function is called from JAX's threads


def folder_at(path: Path) -> "Folder":
    """The same one as before, unless a file that it ran has been edited since."""
    importlib.invalidate_caches()
    for folder in OPENED:
        if folder.path == path and folder.is_current():
            return folder
    OPENED.append(Folder(path))
    return OPENED[-1]


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.modules: dict[str, ModuleType] = {}  # as of the last exit
        self._names: set[str] = set()
        self._sources: dict[Path, bytes] = {}
        self._imports: dict[tuple[Any, ...], ModuleType] = {}
        self._added_paths = [str(path)]  # and those that its code adds
        self._outer_paths: list[str] | None = None  # None unless it is entered
        self._hidden: dict[str, ModuleType] = {}

    def is_current(self) -> bool:
        sources = self._sources.items()
        return all(file.is_file() and file.read_bytes() == source for file, source in sources)

    def run(self, file: Path) -> ModuleType:
        """Once. Its name is like no other, so it stays in `sys.modules`, where pickle looks."""
        files.check_size(file, "Python", MAX_SOURCE_BYTES)
        version = hashlib.sha256(os.fsencode(file) + file.read_bytes()).hexdigest()[:12]
        name = re.sub(r"\W", "_", f"{file.stem}_{version}")
        if name not in self.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(file)
            with checks.users_code(), self.entered():
                self.execute(module, file)
            self.modules[name] = module
        return self.modules[name]

    def execute(self, module: ModuleType, file: Path) -> None:
        self._sources[file] = source = file.read_bytes()
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        with _LOCK:
            if self._outer_paths is not None:
                self._hide(is_entering=False)  # its code may have added a path since
                yield
                return
            self._outer_paths = list(sys.path)
            sys.path += self._added_paths
            sys.meta_path.insert(0, self)
            try:
                self._hide(is_entering=True)
                sys.modules.update(self.modules)
                yield
            finally:
                self._leave()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        """Python asks this first while the folder is entered."""
        if path is not None and name.partition(".")[0] not in self._names:
            return None
        spec = self._neighbour(name) if path is None else PathFinder.find_spec(name, path)
        if not spec:
            return None
        self._names.add(name)
        if spec.submodule_search_locations:  # or a bare folder's would follow `sys.path`
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self)
        return spec

    def _neighbour(self, name: str) -> ModuleSpec | None:
        """A file such as random.py does not hide a library, nor a bare folder any module."""
        if name in sys.stdlib_module_names or name in ("footsies_jax", "__main__"):
            return None
        own = PathFinder.find_spec(name, self._search())
        usual = own and PathFinder.find_spec(name)
        if own and usual and usual.origin and (not own.origin or is_in_library(usual.origin)):
            return None
        return own

    def _search(self) -> list[str]:
        outer = set(self._outer_paths or ()) - set(self._added_paths)
        added = (place for place in sys.path if place not in outer)
        return [place for place in added if place == str(self.path) or not is_in_library(place)]

    def _hide(self, is_entering: bool) -> None:
        """Put away namesakes from elsewhere. A neighbour that the program imported is shared."""
        search = self._search()

        def is_namesake(name: str) -> bool:
            if name in self._names:
                return is_entering
            own = PathFinder.find_spec(name, search) and self._neighbour(name)
            return bool(
                own and is_users(name) and _place(own) != _place(sys.modules[name].__spec__)
            )

        imported = list(sys.modules)
        firsts = {name for name in imported if "." not in name and is_namesake(name)}
        self._hidden |= {n: sys.modules.pop(n) for n in imported if n.partition(".")[0] in firsts}

    def _leave(self) -> None:
        self.modules |= {name: sys.modules.pop(name) for name in self._names & set(sys.modules)}
        sys.modules.update(self._hidden)
        sys.meta_path.remove(self)
        self._added_paths, outer = list(dict.fromkeys(self._search())), self._outer_paths or []
        sys.path[:] = outer + [p for p in sys.path if p not in (*outer, *self._added_paths)]
        self._outer_paths, self._hidden = None, {}

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        # Remembered, since a function that plays may import at every step.
        key = name, tuple(fromlist or ()), level, level and globals["__package__"]
        if key not in self._imports or self._outer_paths is not None:
            with self.entered():
                self._imports[key] = builtins.__import__(name, globals, locals, fromlist, level)
        return self._imports[key]


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, folder: Folder) -> None:
        super().__init__(name, path)
        self._folder = folder

    def exec_module(self, module: ModuleType) -> None:
        self._folder.execute(module, Path(self.path))


def _place(spec: ModuleSpec | None) -> Path | None:
    place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
    return Path(place).resolve() if place else None
