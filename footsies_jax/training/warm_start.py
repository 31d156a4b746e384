"""`init_from`: a run's first weights, taken from a trained policy."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp

from footsies_jax.agents import (
    ActorCritic,
    LearnedMemoryPolicy,
    LongMemoryPolicy,
    MemoryPolicy,
    NetworkPolicy,
    Params,
)
from footsies_jax.agents.long_memory import lengthened
from footsies_jax.agents.pytrees import shaped_like
from footsies_jax.agents.storage import registry
from footsies_jax.agents.storage.legacy import UntrustedError
from footsies_jax.agents.validation import blank_params, shapes_of
from footsies_jax.checks import FootsiesError


def borrowed_params(source: str, learner: NetworkPolicy) -> Params:
    """The weights of the policy `source`, if the learner's network has their shapes."""
    with jax.ensure_compile_time_eval():  # `init` is usually being traced
        params = registry.trained_params(source)
        if isinstance(learner, LongMemoryPolicy):
            with contextlib.suppress(UntrustedError):  # then only its weights are of use
                params = _with_longer_memory(registry.load(source), learner) or params
    blank = blank_params(learner)
    theirs, ours = shapes_of(params), shapes_of(blank)
    if theirs != ours:
        name = max(
            sorted(theirs | ours), key=lambda n: (theirs.get(n) != ours.get(n), "kernel" in n)
        )
        raise FootsiesError(
            f"The weights of {source} do not fit this network: {name.removeprefix('params/')} is "
            f"{theirs.get(name, 'absent')} there and {ours.get(name, 'absent')} here. "
            + _advice(theirs, ours)
        )
    return jax.tree.map(lambda a, b: jnp.array(a, b.dtype), shaped_like(blank, params), blank)


def _with_longer_memory(policy: Any, learner: LongMemoryPolicy) -> Params | None:
    """Weights that play as a policy with a shorter memory does, if `policy` is one."""
    is_shorter = isinstance(policy, MemoryPolicy) and isinstance(learner, type(policy))
    if not (is_shorter and isinstance(policy.network, ActorCritic)):
        return None
    longer = lengthened(policy, learner.config, type(learner))
    if isinstance(learner, LearnedMemoryPolicy):
        return {"gru": learner.initial_gru(jax.random.key(0))} | longer.params
    return longer.params


def _advice(theirs: dict[str, tuple[int, ...]], ours: dict[str, tuple[int, ...]]) -> str:
    first = "params/hidden_0/kernel"
    are_alike = any("/gru/" in name for name in theirs) == any("/gru/" in name for name in ours)
    if not (are_alike and first in theirs and first in ours):
        return "Train it on with the script and the settings that made it."
    layers = len({name.split("/")[1] for name in theirs}) - 2  # all but the two heads
    flags = f"--hidden-size {theirs[first][1]} --hidden-layers {layers}"
    if theirs[first][0] == ours[first][0]:
        return f"Add {flags}."
    return (
        f"Its network takes other inputs: use {flags}, the game's settings that it was trained "
        "with, and a script with its kind of memory. Champion and the explorer have one."
    )
