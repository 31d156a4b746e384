"""Policy files: one safetensors file, with JSON in its metadata and nothing to unpickle.

Version 1 holds the package's own feed-forward network, and is still written for it. Version 2 holds
a recipe for any policy, and the user's code if the recipe needs some. Version 3 adds that code's
outputs on a few observations, and dictionaries whose keys are not text.
"""

import contextlib
import dataclasses
import functools
import json
import re
from collections.abc import Callable, Iterator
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
from footsies_jax.agents.host import HostPolicy
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.storage import probes, recipes
from footsies_jax.agents.storage.code import redaction
from footsies_jax.agents.storage.code.redaction import Omission, Omits
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

VERSION = 3
MAX_BYTES = 2**31
MAX_CODE = 2**24  # characters
MAX_DESCRIPTION = MAX_CODE + 2**23  # with the recipe
_METADATA_KEY = "footsies_jax"
_PLAIN_KINDS = {"mlp": NetworkPolicy, "mlp with memory": MemoryPolicy}
_METHODS = ("init", "perceive", "logits", "act")

Save = Callable[[Any, files.PathLike], None]


class Contents(NamedTuple):
    description: dict[str, Any]
    arrays: dict[str, np.ndarray]


def save(policy: Policy, path: files.PathLike) -> None:
    """Write `policy` to one file, which `load` opens on any device."""
    saver(policy)(policy, path)


def saver(example: Policy, remake: functools.partial[Any] | None = None) -> Save:
    """A `save` for policies that differ from `example` in their weights alone.

    What could not be loaded again is refused now. Code is read now too, so it may be edited after.

    Args:
        remake: Makes the policy from its `params`, should its own fields be beyond a recipe.
    """
    validation.check_parts(example, "the policy to save")
    if _plain_kind(example):
        return functools.partial(_write, _plain_contents)
    try:
        return _recipe_saver(example, lambda policy: policy)
    except FootsiesError:
        if remake is None:
            raise
        return _recipe_saver(example, lambda p: recipes.Call(remake.func, (*remake.args, p.params)))


def read(path: Path, trust_code: bool = False) -> Policy:
    contents, what = _open(path), f"the policy {path}"
    policy = _make(contents, what, trust_code)
    if contents.description["version"] > 1:
        with _reporting_damage(contents, what, trust_code):
            step = validation.check_plays(policy)
        if trust_code:
            probes.check(policy, contents.arrays, step, what)
    return policy


def read_config(path: Path) -> GameConfig | None:
    """The settings that it was trained with, if any. No code is run."""
    description = _open(path).description
    try:
        is_free = description["version"] > 1 and description["env"] is None
        return None if is_free else GameConfig.from_dict(description["env"])
    except (KeyError, TypeError, FootsiesError) as error:
        raise _damaged(f"the policy {path}", error) from None


def refuse_code(path: Path) -> None:
    if _open(path).description.get("code"):
        raise _untrusted(f"the policy {path}", "code that came with it")


def read_params(path: Path) -> Any:
    """The weights of a policy that is one network, or else None. No code is run."""
    description, arrays = _open(path)
    if description["version"] == 1:
        return read(path).params  # type: ignore[attr-defined]
    match description.get("policy"):
        case {"kwargs": {"params": params}} | {"args": [_, params]}:
            return _follow(params, Contents(description, arrays), f"the policy {path}", False)
    return None


def _plain_kind(policy: Any) -> str | None:
    if isinstance(policy, NetworkPolicy) and type(policy.network) is ActorCritic:
        for kind, plain in _PLAIN_KINDS.items():
            if all(getattr(type(policy), name) is getattr(plain, name) for name in _METHODS):
                return kind
    return None


def _plain_contents(policy: Any) -> Contents:
    network = {
        "kind": _plain_kind(policy),
        "hidden_size": int(policy.network.hidden_size),
        "hidden_layers": int(policy.network.hidden_layers),
    }
    env = dataclasses.asdict(policy.config.game)
    weights = traverse_util.flatten_dict(policy.params, sep="/")
    arrays = {name: np.ascontiguousarray(array, np.float32) for name, array in weights.items()}
    return Contents({**files.header("policy", 1), "network": network, "env": env}, arrays)


def _recipe_saver(example: Policy, as_value: Callable[[Any], Any]) -> Save:
    def contents(policy: Policy, omits: Omits, code: dict[str, Any]) -> Contents:
        writer, config = recipes.Writer(as_value(policy), omits), settings_of(policy)
        env = config and dataclasses.asdict(config.game)
        description = {"env": env, "policy": writer.recipe, "code": code}
        return Contents(files.as_json(files.header("policy", VERSION) | description), writer.arrays)

    def code_without(omits: Omits) -> dict[str, Any]:
        return {name: redaction.redacted(bundle, name, omits) for name, bundle in needed.items()}

    def copy_without(omits: Omits) -> Policy:
        return _make(contents(example, omits, code_without(omits)), "its copy", True)

    def take_note(omission: Omission) -> bool:
        asked.append(omission)
        return False

    asked: list[Omission] = []
    if isinstance(example, HostPolicy):
        raise FootsiesError("A Python function cannot be saved; name it as mine.py:NAME instead.")
    program = validation.program(example)
    try:
        whole = recipes.Writer(as_value(example))
        needed = whole.code()
        checks.integer("The size of its code", len(json.dumps(needed)), 0, MAX_CODE)
        _check_copy(program, lambda: copy_without(take_note))
        named = redaction.named_keys(needed.values())
        spare = [omission for omission in asked if omission.key not in named]
        omits = _unused(example, program, spare, copy_without).__contains__
    except FootsiesError as error:
        raise FootsiesError(f"This policy cannot be saved: {str(error).rstrip('.')}.") from None
    code, probe = code_without(omits), probes.recorder(example)

    def with_probes(policy: Policy) -> Contents:
        description, arrays = contents(policy, omits, code)
        return Contents(description, arrays | dict(probe(policy) if whole.needs_trust else {}))

    return functools.partial(_write, with_probes)


def _check_copy(program: str, copy: Callable[[], Policy]) -> None:
    try:
        fault = None if validation.program(copy()) == program else "it plays differently"
    except (Exception, SystemExit) as error:
        fault = f"it fails with {type(error).__name__}: {str(error).rstrip('.')}"
    if fault:
        raise FootsiesError(
            f"made again from its stored code, {fault}. All that it uses must be defined at the "
            'top level of a file, outside `if __name__ == "__main__"`, and not changed while the '
            "program runs."
        )


def _unused(
    example: Policy, program: str, spare: list[Omission], copy_without: Callable[[Omits], Policy]
) -> set[Omission]:
    """Those of `spare` without which it is the same program, for observations of either width."""
    if not spare:
        return set()
    if re.search(r"\b(pure|io)_callback\b", program):
        raise FootsiesError(
            "it calls back to Python, so there is no telling which of the text and settings in "
            "its code it needs, and which are private. Name it as mine.py:NAME instead"
        )
    programs, wide = {}, validation.home_env(example).replace(padded_obs=True)
    with contextlib.suppress(Exception):  # it need not play there
        programs[wide] = validation.program(example, wide)
    programs = {validation.home_env(example): program} | programs

    def works(omitted: set[Omission]) -> bool:
        with contextlib.suppress(Exception, SystemExit):
            copy = copy_without(omitted.__contains__)
            return all(validation.program(copy, env) == text for env, text in programs.items())
        return False

    return redaction.most_omissions(spare, works)


def _write(contents: Callable[[Any], Contents], policy: Policy, path: files.PathLike) -> None:
    validation.check_parts(policy, "the policy to save")
    description, arrays = contents(policy)
    _check_limits(text := json.dumps(description), len(arrays), path)
    content = safetensors.numpy.save(arrays, {_METADATA_KEY: text})
    checks.integer("A policy file's size in bytes", len(content), 0, MAX_BYTES)
    files.write_atomically(path, content)


def _check_limits(description: str, arrays: int, path: files.PathLike) -> None:
    checks.integer(f"The size of the description in {path}", len(description), 0, MAX_DESCRIPTION)
    checks.integer(f"The number of arrays in {path}", arrays, 0, validation.MAX_ARRAYS)


def _open(path: Path) -> Contents:
    files.check_size(path, "policy", MAX_BYTES)
    try:
        with safetensors.safe_open(path, "numpy") as file:
            text = (file.metadata() or {}).get(_METADATA_KEY, "{}")
            _check_limits(text, len(file.keys()), path)
            description = files.parse_document(text, path, "policy", VERSION)
            return Contents(description, {name: file.get_tensor(name) for name in file.keys()})  # noqa: SIM118
    except (safetensors.SafetensorError, TypeError) as error:
        raise FootsiesError(
            f"{path} is damaged or is not a policy ({error}). "
            "Give the policy.safetensors that a training run wrote."
        ) from None


def _make(contents: Contents, what: str, trust_code: bool) -> Policy:
    description, arrays = contents
    if description["version"] > 1:
        policy = _follow(description.get("policy"), contents, what, trust_code)
    with _reporting_damage(contents, what, trust_code):
        if description["version"] == 1:
            config, sizes = GameConfig.from_dict(description["env"]), description["network"]
            checks.known_keys([sizes["kind"]], _PLAIN_KINDS, "network")
            network = ActorCritic(config.num_actions, sizes["hidden_size"], sizes["hidden_layers"])
            if any(array.dtype.kind != "f" for array in arrays.values()):
                raise ValueError("its weights are not floating-point numbers")
            weights = {name: jnp.asarray(array, jnp.float32) for name, array in arrays.items()}
            params = traverse_util.unflatten_dict(weights, sep="/")
            policy = _PLAIN_KINDS[sizes["kind"]](params, network, config)
        validation.check_parts(policy, what)
    return policy


@contextlib.contextmanager
def _reporting_damage(contents: Contents, what: str, trust_code: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if contents.description.get("code") and trust_code:
            raise
        is_explained = isinstance(error, FootsiesError) and what in str(error)
        raise (error if is_explained else _damaged(what, error)) from None


def _follow(recipe: Any, contents: Contents, what: str, trust_code: bool) -> Any:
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


class _UntrustedError(FootsiesError):
    pass


def _untrusted(what: str, code: str) -> FootsiesError:
    return _UntrustedError(
        f"Opening {what} would run {code}. If you trust its author, add --trust-code, or in Python "
        "trust_code=True."
    )


def _damaged(what: str, error: Exception) -> FootsiesError:
    return FootsiesError(f"The description in {what} is damaged: {error}")
