"""Policy files: one safetensors file, with JSON in its metadata and nothing to unpickle.

A file holds a recipe for the policy. Where that had code of the user's, it holds traced programs.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.numpy

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents import validation
from footsies_jax.agents.network import ActorCritic, NetworkPolicy, Params
from footsies_jax.agents.policy import Policy
from footsies_jax.agents.programs.program import usual_modes
from footsies_jax.agents.storage import legacy, recipes
from footsies_jax.agents.temperature import Tempered
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

VERSION = 4
MAX_BYTES = 2**31
MAX_DESCRIPTION = 2**25  # characters
_METADATA_KEY = "footsies_jax"


class Contents(NamedTuple):
    description: dict[str, Any]  # the header, and "env" and "policy", which is its recipe
    arrays: recipes.Arrays


def write(contents: Contents, path: files.PathLike) -> None:
    text = json.dumps(contents.description)
    _check_limits(text, len(contents.arrays), path)
    content = safetensors.numpy.save(dict(contents.arrays), {_METADATA_KEY: text})
    checks.integer("A policy file's size in bytes", len(content), 0, MAX_BYTES)
    files.write_atomically(path, content)


def read(path: Path, trust_code: bool = False) -> Policy:
    return make(_open(path), f"the policy {path}", trust_code)


def read_config(path: Path) -> GameConfig | None:
    """The settings that it was trained with, if any. No code is run."""
    description = _open(path).description
    with _reporting_damage(f"the policy {path}"):
        return None if description["env"] is None else GameConfig.from_dict(description["env"])


def read_params(path: Path) -> Params | None:
    """The weights of a policy that is one network, tempered or not, or else None. No code runs."""
    contents, what = _open(path), f"the policy {path}"
    try:
        policy = make(contents, what)
    except legacy.UntrustedError:
        with _reporting_damage(what):
            return legacy.Reader(*contents, what, trust_code=False).params()
    return getattr(policy.policy if isinstance(policy, Tempered) else policy, "params", None)


def refuse_code(path: Path) -> None:
    if _open(path).description.get("code"):
        raise legacy.UntrustedError(f"the policy {path}")


def make(contents: Contents, what: str, trust_code: bool = False) -> Policy:
    """The policy that a file describes, with NumPy's arrays. `what` names it in errors."""
    with usual_modes(), _reporting_damage(what, trust_code):
        if contents.description["version"] < VERSION:
            policy = legacy.Reader(*contents, what, trust_code).policy()
        else:
            policy = recipes.Reader(contents.arrays).make(contents.description["policy"])
        validation.check_parts(policy, what)
        # For the usual network, the shapes of its weights are enough, and tracing is slow.
        if not (isinstance(policy, NetworkPolicy) and type(policy.network) is ActorCritic):
            validation.check_plays(policy)
        if trust_code:
            legacy.check_outputs(policy, contents.arrays, what)
    return policy


def _open(path: Path) -> Contents:
    files.check_size(path, "policy", MAX_BYTES)
    try:
        with safetensors.safe_open(path, "numpy") as file:
            text, names = (file.metadata() or {}).get(_METADATA_KEY, "{}"), file.keys()
            _check_limits(text, len(names), path)
            description = files.parse_document(text, path, "policy", VERSION)
            return Contents(description, {name: file.get_tensor(name) for name in names})
    except (safetensors.SafetensorError, TypeError) as error:
        raise FootsiesError(
            f"{path} is damaged or is not a policy ({error}). "
            "Give the policy.safetensors that a training run wrote."
        ) from None


def _check_limits(description: str, arrays: int, path: files.PathLike) -> None:
    checks.integer(f"The size of the description in {path}", len(description), 0, MAX_DESCRIPTION)
    checks.integer(f"The number of arrays in {path}", arrays, 0, validation.MAX_ARRAYS)


@contextlib.contextmanager
def _reporting_damage(what: str, runs_users_code: bool = False) -> Iterator[None]:
    """Blame the file for any error, unless the user's code raised it."""
    try:
        yield
    except Exception as error:
        if runs_users_code and checks.is_from_users_code(error):
            raise
        if isinstance(error, FootsiesError) and what in str(error):
            raise error from None
        raise FootsiesError(f"The description in {what} is damaged: {files.brief(error)}") from None
