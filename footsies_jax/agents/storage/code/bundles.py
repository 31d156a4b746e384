"""Runs the code that a policy file carries, apart from any other modules of the same names."""

import builtins
import hashlib
import importlib
import importlib.util
import json
import linecache
import sys
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

Bundle = dict[str, str]  # source, by the name of its module

_OPENED: dict[str, Bundle] = {}  # by the prefix of its modules' names


def digest(bundle: Bundle) -> str:
    return hashlib.sha256(json.dumps(bundle, sort_keys=True).encode()).hexdigest()[:16]


def origin(module: str) -> tuple[Bundle, str] | None:
    """The bundle that a module came from, and its name there."""
    prefix, _, name = module.partition(".")
    return (_OPENED[prefix], name) if prefix in _OPENED else None


def import_module(bundle: Bundle, name: str) -> ModuleType:
    """The bundle's module `name`. The same code is run once, so its classes compare equal."""
    prefix = f"footsies_code_{digest(bundle)}"
    _OPENED[prefix] = bundle
    if (private_name := f"{prefix}.{name}") in sys.modules:
        return sys.modules[private_name]

    package, _, last = name.rpartition(".")
    parent = import_module(bundle, package) if package in bundle else None
    if private_name in sys.modules:  # its package has imported it
        return sys.modules[private_name]
    module = sys.modules[private_name] = ModuleType(private_name)
    is_package = any(other.startswith(f"{name}.") for other in bundle)
    importer = _importer(bundle, package=name if is_package else package)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": importer}
    source, file = bundle[name], f"<{name}, stored in a policy, {digest(bundle)[:6]}>"
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    try:
        exec(compile(source, file, "exec"), vars(module))
    except BaseException:
        del sys.modules[private_name]
        raise
    if parent:
        setattr(parent, last, module)
    return module


def _importer(bundle: Bundle, package: str) -> Any:
    """An `__import__` that looks in the bundle first."""

    def import_(
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        name = importlib.util.resolve_name("." * level + name, package)
        if name not in bundle:
            return builtins.__import__(name, globals, locals, fromlist or ())
        module = import_module(bundle, name)
        for member in fromlist or ():
            if f"{name}.{member}" in bundle:
                import_module(bundle, f"{name}.{member}")
        return module if fromlist else import_module(bundle, name.partition(".")[0])

    return import_
