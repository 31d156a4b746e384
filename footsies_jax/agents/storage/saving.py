"""Saves a policy, once a copy made from what would be stored has proved to be the same program."""

import contextlib
import dataclasses
import functools
import json
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents import validation
from footsies_jax.agents.host import HostPolicy
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.storage import policy_files, probes, recipes
from footsies_jax.agents.storage.code import redaction
from footsies_jax.agents.storage.code.bundles import Bundle
from footsies_jax.agents.storage.code.redaction import Omission, Omits
from footsies_jax.agents.storage.policy_files import Contents
from footsies_jax.checks import FootsiesError

Save = Callable[[Any, files.PathLike], None]


def save(policy: Policy, path: files.PathLike) -> None:
    """Write `policy` to one file, which `load` opens on any device."""
    saver(policy)(policy, path)


def saver(example: Policy, remake: functools.partial[Any] | None = None) -> Save:
    """A `save` for policies that differ from `example` in their weights alone.

    What could not be loaded again is refused now. Code is read now too, so it may be edited after.

    Args:
        remake: Makes each network's policy from its `params`, should its fields be beyond a recipe.
    """
    validation.check_parts(example, "the policy to save")
    if isinstance(example, HostPolicy):
        raise FootsiesError("A Python function cannot be saved; name it as mine.py:NAME instead.")
    if plain := policy_files.plain_type(example):  # it needs no trial copy, which is slow
        return functools.partial(_write, functools.partial(_plain_contents, plain))
    try:
        return _tried_saver(example, lambda policy: policy)
    except FootsiesError:
        if remake is None:
            raise
        return _tried_saver(example, functools.partial(_remade, remake))


def _remade(remake: functools.partial[Any], policy: Policy) -> Any:
    def is_network(node: Any) -> bool:
        return isinstance(node, NetworkPolicy)

    def call(node: Any) -> Any:
        if not is_network(node):
            return node
        return recipes.Call(remake.func, (*remake.args, recipes.stored_params(node)))

    return jax.tree.map(call, policy, is_leaf=is_network)


def _write(contents: Callable[[Any], Contents], policy: Policy, path: files.PathLike) -> None:
    validation.check_parts(policy, "the policy to save")
    policy_files.write(contents(policy), path)


def _contents(policy: Policy, writer: recipes.Writer, code: dict[str, Bundle]) -> Contents:
    config = settings_of(policy)
    env = config and dataclasses.asdict(config.game)
    header = files.header("policy", policy_files.VERSION)
    description = header | {"env": env, "policy": writer.recipe, "code": code}
    return Contents(files.as_json(description), writer.arrays)


def _plain_contents(plain: type[NetworkPolicy], policy: NetworkPolicy) -> Contents:
    """In float32, and as the package's own class, so that the file needs no trust."""
    weights = traverse_util.flatten_dict(policy.params)
    weights = {path: np.asarray(array, np.float32) for path, array in weights.items()}
    params, given = traverse_util.unflatten_dict(weights), policy.network
    network = ActorCritic(given.num_actions, given.hidden_size, given.hidden_layers)
    return _contents(policy, recipes.Writer(plain(params, network, policy.config.game)), {})


def _tried_saver(example: Policy, as_value: Callable[[Any], Any]) -> Save:
    """Find out which code and settings `example` needs, by making copies without the others."""

    def code_without(omits: Omits) -> dict[str, Bundle]:
        return {name: redaction.redacted(bundle, name, omits) for name, bundle in needed.items()}

    def copy_without(omits: Omits) -> Policy:
        writer = recipes.Writer(as_value(example), omits)
        return policy_files.make(_contents(example, writer, code_without(omits)), "its copy", True)

    def take_note(omission: Omission) -> bool:
        asked.append(omission)
        return False

    asked: list[Omission] = []
    program = validation.program(example)
    try:
        whole = recipes.Writer(as_value(example))
        needed = whole.code()
        checks.integer("The size of its code", len(json.dumps(needed)), 0, policy_files.MAX_CODE)
        _check_copy(program, lambda: copy_without(take_note))
        named = redaction.named_keys(needed.values())
        spare = [omission for omission in asked if omission.key not in named]
        omits = _unused(example, program, spare, copy_without).__contains__
    except FootsiesError as error:
        raise FootsiesError(f"This policy cannot be saved: {str(error).rstrip('.')}.") from None
    code, probe = code_without(omits), probes.recorder(example)

    def contents(policy: Policy) -> Contents:
        description, arrays = _contents(policy, recipes.Writer(as_value(policy), omits), code)
        return Contents(description, arrays | dict(probe(policy) if whole.needs_trust else {}))

    return functools.partial(_write, contents)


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
    home = validation.home_env(example)
    programs, wide = {home: program}, home.replace(padded_obs=True)
    with contextlib.suppress(Exception):  # it need not play there
        programs[wide] = validation.program(example, wide)

    def works(omitted: set[Omission]) -> bool:
        with contextlib.suppress(Exception, SystemExit):
            copy = copy_without(omitted.__contains__)
            return all(validation.program(copy, env) == text for env, text in programs.items())
        return False

    return redaction.most_omissions(spare, works)
