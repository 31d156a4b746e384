"""Turns a policy into data, with programs in place of the user's code, to save or to hash it."""

import hashlib
import json
from typing import Any

import jax
import numpy as np

from footsies_jax._internal import files
from footsies_jax.agents import pytrees, traced, validation
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.programs.program import UnstorableError, usual_modes
from footsies_jax.agents.storage import policy_files, probes, recipes
from footsies_jax.agents.validation import WRAPPERS
from footsies_jax.checks import FootsiesError


def save(policy: Policy, path: files.PathLike) -> None:
    """Write `policy` to one file, which holds no code, and which `load` opens on any device."""
    policy_files.write(checked_contents(policy), path)


def fingerprint(policy: Policy) -> str | None:
    """A hash of the program and the arrays that `save` would write, or None if it could not."""
    try:
        with usual_modes():
            # Without defaults, so that a setting which is added later changes no fingerprint.
            recipe, arrays = recipes.write(_as_data(policy), with_defaults=False)
    except Exception:  # what cannot be traced may fail in any way
        return None
    digest = hashlib.sha256(json.dumps(recipe).encode())
    for array in arrays.values():
        digest.update(str(array.shape).encode() + array.tobytes())
    return digest.hexdigest()


def contents(policy: Policy) -> policy_files.Contents:
    try:
        with usual_modes():
            validation.check_parts(policy, "the policy to save")
            recipe, arrays = recipes.write(_as_data(policy))
    except UnstorableError as error:
        cause = "calls back to Python" if "callback" in str(error) else f"uses {error}"
        raise FootsiesError(
            f"This policy cannot be saved, because it {cause}. Name it as mine.py:NAME instead."
        ) from None
    config = settings_of(policy)
    description = {"env": config and config.to_dict(), "policy": recipe}
    return policy_files.Contents(files.header("policy", policy_files.VERSION) | description, arrays)


def checked_contents(policy: Policy) -> policy_files.Contents:
    """Once a copy made from them has played as `policy` does."""
    stored = contents(policy)
    copy = policy_files.make(stored, "the policy to save")
    with usual_modes():
        for player, same in zip(_players(_in_32_bits(policy)), _players(copy), strict=True):
            if kinds := _traced_outputs(same):
                obs = probes.observations(validation.home_env(same).obs_size)
                if not probes.gives(same, obs, probes.play(player, obs, kinds)[0]):
                    raise FootsiesError(
                        "This policy cannot be saved, because its stored copy plays differently. "
                        "It must do the same each time that JAX traces it."
                    )
    return stored


def _players(policy: Policy) -> list[Any]:
    """Each is checked alone: a temperature would magnify rounding, and a mixture hide a member."""
    return jax.tree.leaves(policy, lambda x: isinstance(x, Policy) and type(x) not in WRAPPERS)


def _traced_outputs(player: Any) -> list[str]:
    kinds = ["outputs"] * isinstance(getattr(player, "network", None), traced.TracedNetwork)
    methods = dict(getattr(player, "methods", ()))
    kinds += [name for name in ("logits", "draw_logits") if name in methods]
    return kinds + ["actions"] * ("act" in methods)


def _in_32_bits(policy: Policy) -> Policy:
    def narrowed(x: Any) -> Any:
        is_wide = pytrees.is_array(x) and not pytrees.is_key(x) and x.dtype.itemsize == 8
        return np.asarray(x).astype(jax.dtypes.canonicalize_dtype(x.dtype)) if is_wide else x

    return jax.tree.map(narrowed, policy)


def _as_data(policy: Any) -> Policy:
    """The same player, made of nothing but `recipes.PARTS`."""
    if (kind := _our_class(policy)) and type(policy.network) is ActorCritic:  # always in float32
        params = jax.tree.map(lambda x: np.asarray(x, np.float32), policy.params)
        policy = kind(params, policy.network.clone(bfloat16=False), policy.config.game)
    return _part(_in_32_bits(policy))


def _part(policy: Any) -> Any:
    if kind := _our_class(policy):
        is_ours = type(policy.network) in recipes.NAMES
        network = policy.network if is_ours else traced.trace_network(policy)
        return kind(pytrees.plain(policy.params), network, policy.config)
    if type(policy) not in recipes.NAMES:
        validation.check_plays(policy)
        return traced.trace_policy(policy)
    if isinstance(policy, traced.TracedPolicy):
        return policy.replace(params=pytrees.plain(policy.params))
    inner, structure = jax.tree.flatten(policy, lambda x: isinstance(x, Policy) and x is not policy)
    return jax.tree.unflatten(structure, [_part(x) if isinstance(x, Policy) else x for x in inner])


def _our_class(policy: Any) -> type[NetworkPolicy] | None:
    """The package's `NetworkPolicy` that `policy` is, or that it extends and plays just like."""
    if not isinstance(policy, NetworkPolicy):
        return None
    ours = next(kind for kind in type(policy).__mro__ if kind in recipes.NAMES)
    added = {name for kind in set(type(policy).__mro__) - set(ours.__mro__) for name in vars(kind)}
    added -= {"replace", "_flax_dataclass"}  # which Flax gives every subclass
    return None if any(hasattr(ours, name) and name[:2] != "__" for name in added) else ours
