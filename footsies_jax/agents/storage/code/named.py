"""Policies that are named by code: `mine.py:NAME` and `package.module:NAME`."""

import importlib
import inspect
import os
import re
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents.host import from_function, is_torch_module
from footsies_jax.agents.policy import Policy
from footsies_jax.agents.storage.code import users
from footsies_jax.agents.storage.code.folders import Folder, folder_at
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

_NAME = r"[^\W\d]\w*"
_REFERENCE = re.compile(rf"(.+\.py|{_NAME}(?:\.{_NAME})*):({_NAME})", re.DOTALL)


class Recorded(str):
    """Text that a run's folder supplied, and that the user did not type. It may not name code."""


class Reference(NamedTuple):
    home: str  # a file or a module
    name: str

    @classmethod
    def parse(cls, source: files.PathLike) -> "Reference | None":
        """Only text can name code, and not if there is a file of that very name."""
        found = isinstance(source, str) and _REFERENCE.fullmatch(source)
        return cls(*found.groups()) if found and not os.path.lexists(source) else None

    def __str__(self) -> str:
        return f"{self.home}:{self.name}"

    def source_files(self) -> list[Path]:
        """Its own file, and then the user's files that it imports."""
        with (folder := self._folder()).entered():
            file = Path(self._module(folder).__file__ or "")
            return [file, *users.imported_files([file])]

    def is_bare_function(self) -> bool:
        with (folder := self._folder()).entered():
            return not isinstance(self._value(folder), Policy)

    def policy(self, config: GameConfig) -> Policy:
        """A function of one observation is played as `from_function` would, under `config`."""
        with (folder := self._folder()).entered():
            if isinstance(found := self._value(folder), Policy):
                return found
            if _accepts(found, "an observation") and not inspect.isclass(found):
                return from_function(found, config)
        raise FootsiesError(
            f"{self} must be a Policy, a function of no arguments that returns one, or a function "
            f"of one observation, but it gives a {type(found).__name__}."
        )

    @property
    def _file(self) -> Path | None:
        return files.as_path(self.home).resolve() if self.home.endswith(".py") else None

    def _folder(self) -> Folder:
        return folder_at(self._file.parent if self._file else Path.cwd())

    def _module(self, folder: Folder) -> ModuleType:
        if not self._file:
            return _import(self.home)
        files.check_size(self._file, "Python", 2**26)
        with checks.users_code():
            return folder.run(self._file)

    def _value(self, folder: Folder) -> Any:
        module = self._module(folder)
        if not hasattr(module, self.name):
            nearest = checks.nearest(self.name, vars(module))
            hint = f" Did you mean {nearest!r}?" if nearest else ""
            raise FootsiesError(f"{self.home} defines no {self.name!r}.{hint}")
        found = getattr(module, self.name)
        if isinstance(found, Policy) or is_torch_module(found) or not _accepts(found):
            return found
        with checks.users_code():
            return found()


def _accepts(function: Any, *args: Any) -> bool:
    try:
        inspect.signature(function).bind(*args)
    except (TypeError, ValueError):
        return False
    return True


def _import(name: str) -> ModuleType:
    try:
        with checks.users_code():
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise FootsiesError(
            f"There is no module {name!r}. Install it, or name a file, as in mine.py:NAME."
        ) from None
