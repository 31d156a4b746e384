"""Policies that are named by code: `mine.py:NAME` and `package.module:NAME`."""

import hashlib
import importlib
import inspect
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from footsies_jax import checks, files
from footsies_jax.agents.host import from_function, is_torch_module
from footsies_jax.agents.policy import Policy
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

_NAME = r"[^\W\d]\w*"
_REFERENCE = re.compile(rf"(.+\.py|{_NAME}(?:\.{_NAME})*):({_NAME})", re.DOTALL)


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

    def module(self) -> ModuleType:
        return _run_file(self.home) if self.home.endswith(".py") else _import(self.home)

    def is_bare_function(self) -> bool:
        return not isinstance(self._value(), Policy)

    def policy(self, config: GameConfig) -> Policy:
        """A function of one observation is played as `from_function` would, under `config`."""
        if isinstance(found := self._value(), Policy):
            return found
        if _accepts(found, "an observation") and not inspect.isclass(found):
            return from_function(found, config)
        raise FootsiesError(
            f"{self} must be a Policy, a function of no arguments that returns one, or a function "
            f"of one observation, but it gives a {type(found).__name__}."
        )

    def _value(self) -> Any:
        module = self.module()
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


def _run_file(name: str) -> ModuleType:
    """Once for each version of the file, which can import its neighbours."""
    path = files.as_path(name).resolve()
    files.check_size(path, "Python", 2**26)
    content = path.read_bytes()
    version = hashlib.sha256(os.fsencode(path) + content).hexdigest()[:12]
    module_name = re.sub(r"\W", "_", f"{path.stem}_{version}")
    if module_name not in sys.modules:
        _search(path.parent)
        module = sys.modules[module_name] = ModuleType(module_name)
        module.__file__ = str(path)
        try:
            with checks.users_code():
                exec(compile(content, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[module_name]
            raise
    return sys.modules[module_name]


def _import(name: str) -> ModuleType:
    _search(Path.cwd())
    try:
        with checks.users_code():
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise FootsiesError(
            f"There is no module {name!r}. Install it, or name a file, as in mine.py:NAME."
        ) from None


def _search(folder: Path) -> None:
    # Last, so that a file such as random.py there does not hide a library.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
