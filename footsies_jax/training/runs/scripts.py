"""Which script trained a run, so that another does not pass the run off as its own."""

import ast
import collections
import functools
import hashlib
import importlib.util
import inspect
import sys
import textwrap
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from footsies_jax import checks
from footsies_jax.agents.storage.code import users
from footsies_jax.agents.storage.runs import PACKAGED
from footsies_jax.checks import FootsiesError
from footsies_jax.training.algorithm import Algorithm
from footsies_jax.training.settings import RunSettings


class Script(TypedDict):
    name: str  # the user's files, or PACKAGED
    sha256: str  # of the code, whatever its comments and layout
    imports: NotRequired[dict[str, str]]  # likewise for the user's files that it imports


def identify(algorithm: Algorithm, config: RunSettings) -> Script:
    """The code that defines the settings, `init` and `update`, and the user's that it imports."""
    names, codes, imported = set(), set(), []
    for part in (type(config), algorithm.init, algorithm.update):
        while isinstance(part := inspect.unwrap(part), functools.partial):
            part = part.func
        module = sys.modules.get(getattr(part, "__module__", ""))
        file = getattr(module, "__file__", None)
        codes.add(_code(module if file else part))
        if not (file and _is_packaged(module, Path(file), algorithm)):
            names.add(Path(file).name if file else "an interactive session")
            imported += users.imported_files([Path(file)]) if file else _used_in(module)
    script = Script(name=" and ".join(sorted(names)) or PACKAGED, sha256=_digest(codes))
    by_name = collections.defaultdict(set)  # not by path, which differs between machines
    for path in imported:
        by_name[path.name].add(_code(path))
    if by_name:
        script["imports"] = {name: _digest(by_name[name]) for name in sorted(by_name)}
    return script


def check_successor(before: Script, now: Script, folder: Path, is_finished: bool) -> None:
    """A run belongs to one script, which may be mended or upgraded while the run is under way."""
    old, new = before.get("imports", {}), now.get("imports", {})
    edited = [now["name"]] if before["sha256"] != now["sha256"] else []
    edited += [name for name in new if old.get(name, new[name]) != new[name]]
    if not edited or before["name"] == now["name"] == PACKAGED:
        return
    if before["name"] != now["name"] and before["sha256"] != now["sha256"]:
        raise FootsiesError(
            f"The run in {folder} was trained by the code of {before['name']}, not by that of "
            f"{now['name']}. Resume it with the script that began it, or choose another --out."
        )
    if is_finished:
        raise FootsiesError(
            f"The run in {folder} had already finished, under other code than {edited[0]} has "
            "now. Choose another --out to train this version."
        )
    checks.note(f"The code of {edited[0]} has changed; the run in {folder} goes on with the new.")


def _is_packaged(module: Any, file: Path, algorithm: Algorithm) -> bool:
    """Imported from the package, or the algorithm's own file there, run as a script."""
    if module.__name__.startswith("footsies_jax."):
        return True
    stem = algorithm.name.replace("-", "_")
    spec = stem.isidentifier() and importlib.util.find_spec(f"footsies_jax.baselines.{stem}")
    return bool(spec and spec.origin and Path(spec.origin).resolve() == file.resolve())


def _used_in(session: Any) -> list[Path]:
    """The user's files that an interactive session has imported, or has imported from."""
    values = list(getattr(session, "__dict__", {}).values())
    code = [v for v in values if inspect.ismodule(v) or inspect.isclass(v) or inspect.isfunction(v)]
    modules = [m for m in map(inspect.getmodule, code) if m and users.is_users(m.__name__)]
    own = [Path(file) for module in modules if (file := getattr(module, "__file__", None))]
    return own + users.imported_files(own)


def _digest(codes: set[str]) -> str:
    return hashlib.sha256("\n".join(sorted(codes)).encode()).hexdigest()


def _code(source: Any) -> str:
    try:
        is_file = isinstance(source, Path)
        tree = ast.parse(
            source.read_bytes() if is_file else textwrap.dedent(inspect.getsource(source))
        )
    except (OSError, TypeError, SyntaxError):  # typed at a prompt, and kept nowhere
        return ""
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value = ast.Constant(None)  # a docstring
    return "\n".join(line for line in ast.unparse(tree).splitlines() if line.strip() != "None")
