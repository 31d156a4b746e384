"""Policy files: one safetensors file, with JSON in its metadata and nothing to unpickle.

A file holds a recipe for the policy, and the user's code if the recipe needs some. Version 3 added
that code's outputs on a few observations, and dictionaries whose keys are not text. Version 1 had
no recipe, and held only the package's own feed-forward network.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents import validation
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.network import ActorCritic, NetworkPolicy, Params
from footsies_jax.agents.policy import Policy
from footsies_jax.agents.storage import probes, recipes
from footsies_jax.agents.temperature import Tempered
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

VERSION = 3
MAX_BYTES = 2**31
MAX_CODE = 2**24  # characters
MAX_DESCRIPTION = MAX_CODE + 2**23  # with the recipe
_METADATA_KEY = "footsies_jax"
_VERSION_1_KINDS = {"mlp": NetworkPolicy, "mlp with memory": MemoryPolicy}


class Contents(NamedTuple):
    description: dict[str, Any]  # the header, and "env", "policy" (its recipe) and "code"
    arrays: dict[str, np.ndarray]

    @property
    def has_code(self) -> bool:
        return bool(self.description.get("code"))


def write(contents: Contents, path: files.PathLike) -> None:
    text = json.dumps(contents.description)
    _check_limits(text, len(contents.arrays), path)
    content = safetensors.numpy.save(contents.arrays, {_METADATA_KEY: text})
    checks.integer("A policy file's size in bytes", len(content), 0, MAX_BYTES)
    files.write_atomically(path, content)


def read(path: Path, trust_code: bool = False) -> Policy:
    contents, what = _open(path), f"the policy {path}"
    policy = make(contents, what, trust_code)
    if not plain_type(policy):  # whose shapes, checked by now, are enough
        with _reporting_damage(what, trust_code and contents.has_code):
            step = validation.check_plays(policy)
        if trust_code:
            probes.check(policy, contents.arrays, step, what)
    return policy


def read_config(path: Path) -> GameConfig | None:
    """The settings that it was trained with, if any. No code is run."""
    description = _open(path).description
    with _reporting_damage(f"the policy {path}"):
        return None if description["env"] is None else GameConfig.from_dict(description["env"])


def read_params(path: Path) -> Params | None:
    """The weights of a policy that is one network, tempered or not, or else None. No code runs."""
    contents, what = _open(path), f"the policy {path}"
    with contextlib.suppress(_UntrustedError):
        policy = make(contents, what, trust_code=False)
        policy = policy.policy if isinstance(policy, Tempered) else policy
        return policy.params if isinstance(policy, NetworkPolicy) else None
    match recipe := contents.description["policy"]:
        case {"call": {"part": "tempered"}, "kwargs": {"policy": inner}}:
            recipe = inner
    match recipe:
        case {"kwargs": {"params": params}} | {"args": [_, params]}:
            return _follow(params, contents, what, trust_code=False)
    return None


def refuse_code(path: Path) -> None:
    if _open(path).has_code:
        raise _untrusted(f"the policy {path}", "code that came with it")


def plain_type(policy: Any) -> type[NetworkPolicy] | None:
    """The package's class that plays just as `policy` does, if its network is an `ActorCritic`."""
    if isinstance(policy, NetworkPolicy) and type(policy.network) is ActorCritic:
        for plain in (NetworkPolicy, MemoryPolicy):
            methods = "init", "perceive", "logits", "act"
            if all(getattr(type(policy), name) is getattr(plain, name) for name in methods):
                return plain
    return None


def make(contents: Contents, what: str, trust_code: bool) -> Policy:
    """The policy that a file describes. `what` names it in errors."""
    if contents.description["version"] == 1:
        with _reporting_damage(what):
            policy = _from_version_1(contents)
    else:
        policy = _follow(contents.description.get("policy"), contents, what, trust_code)
    with _reporting_damage(what, trust_code and contents.has_code):
        validation.check_parts(policy, what)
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


def _from_version_1(contents: Contents) -> Policy:
    description, arrays = contents
    config, sizes = GameConfig.from_dict(description["env"]), description["network"]
    checks.known_keys([sizes["kind"]], _VERSION_1_KINDS, "network")
    network = ActorCritic(config.num_actions, sizes["hidden_size"], sizes["hidden_layers"])
    if any(array.dtype.kind != "f" for array in arrays.values()):
        raise ValueError("its weights are not floating-point numbers")
    weights = {name: jnp.asarray(array, jnp.float32) for name, array in arrays.items()}
    params = traverse_util.unflatten_dict(weights, sep="/")
    return _VERSION_1_KINDS[sizes["kind"]](params, network, config)


def _follow(recipe: recipes.Recipe, contents: Contents, what: str, trust_code: bool) -> Any:
    def find(name: dict[str, str]) -> Any:
        if not trust_code:
            raise _untrusted(what, f"code that came with it ({name['name']!r})")
        with checks.users_code():
            return recipes.run_code(contents.description["code"], name)

    try:
        return recipes.follow(recipe, contents.arrays, find)
    except SystemExit:
        raise FootsiesError(
            f"The code in {what} exits as it is opened, as when it parses the command line. Keep "
            "what it reads in a field of the policy, and save it again."
        ) from None
    except Exception as error:
        if isinstance(error, _UntrustedError) or checks.is_from_users_code(error):
            raise
        raise _damaged(what, error) from None


@contextlib.contextmanager
def _reporting_damage(what: str, runs_users_code: bool = False) -> Iterator[None]:
    """Blame the file for any error, unless the user's code may have raised it."""
    try:
        yield
    except Exception as error:
        if runs_users_code:
            raise
        is_explained = isinstance(error, FootsiesError) and what in str(error)
        raise (error if is_explained else _damaged(what, error)) from None


def _damaged(what: str, error: Exception) -> FootsiesError:
    return FootsiesError(f"The description in {what} is damaged: {error}")


class _UntrustedError(FootsiesError):
    pass


def _untrusted(what: str, code: str) -> FootsiesError:
    return _UntrustedError(
        f"Opening {what} would run {code}. If you trust its author, add --trust-code, or in Python "
        "trust_code=True."
    )
