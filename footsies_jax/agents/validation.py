"""Checks that a policy can play, before it is saved, after it is read, and before it is used."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax import checks
from footsies_jax.agents.mixture import Mixture, check_mixture
from footsies_jax.agents.network import ActorCritic, NetworkPolicy, Params, TracedNetwork
from footsies_jax.agents.opening import SILENT, Opened, Opening
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.pytrees import by_name, is_key
from footsies_jax.agents.recurrent import RecurrentActorCritic
from footsies_jax.agents.scripted import Fixed
from footsies_jax.agents.temperature import MAX_TEMPERATURE, Tempered
from footsies_jax.agents.traced import TracedPolicy
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.env import Env, env_for
from footsies_jax.state import Action

MAX_HIDDEN_SIZE = 8192
MAX_HIDDEN_LAYERS = 32
MAX_PARTS = 2048  # policies within one, however they are nested
MAX_ARRAYS = 2**16  # a lone number is one too, and costs as much to trace
WRAPPERS = Mixture, Tempered, Opened  # policies that hold others


def shapes_of(params: Params) -> dict[str, tuple[int, ...]]:
    return {name: np.shape(array) for name, array in by_name(params).items()}


def blank_params(policy: NetworkPolicy) -> Params:
    """The shapes of its network's weights. No backend is started."""
    return jax.eval_shape(lambda: policy.initial_params(jax.random.key(0)))


def _within(policy: Any) -> Iterable[Any]:
    """The policies that one of the package's own holds."""
    if isinstance(policy, Opened):
        return policy.opening, policy.policy
    if isinstance(policy, Tempered):
        return (policy.policy,)
    return policy.members if isinstance(policy, Mixture) else ()


def parts(policy: Any) -> Iterator[Any]:
    yield policy
    for inner in _within(policy):
        yield from parts(inner)


def check_parts(policy: Any, what: str) -> None:
    """Refuse weights that are not finite or do not fit, anywhere within `policy`."""
    within = list(itertools.islice(parts(policy), MAX_PARTS + 1))
    if len(within) > MAX_PARTS:
        raise FootsiesError(f"There are over {MAX_PARTS:,} policies within {what}. Mix fewer.")
    for part in within:
        if not isinstance(part, Policy):
            raise FootsiesError(f"A policy file holds a Policy, not a {type(part).__name__}.")
    _check_leaves(policy)
    for part in within:
        if isinstance(part, Mixture):
            check_mixture(part.members, part.weights)
        elif isinstance(part, Tempered):
            checks.real("temperature", part.temperature, 0, MAX_TEMPERATURE)
        elif isinstance(part, Opening):
            checks.integer("An opening's action", int(part.action), SILENT, len(Action) - 1)
            if any(np.isnan(np.asarray(end)).any() for end in (part.steps, part.nearest)):
                raise FootsiesError(f"An opening in {what} has a length that is not a number.")
        elif isinstance(part, Fixed) and not np.isfinite(np.max(part.fixed_logits)):
            raise FootsiesError(f"The logits in {what} have no finite maximum.")
        elif isinstance(part, NetworkPolicy) or (isinstance(part, TracedPolicy) and part.network):
            _check_network(part, what)


def _check_leaves(policy: Policy) -> None:
    name, leaves = type(policy).__name__, jax.tree.leaves(policy)
    checks.integer(f"The number of arrays in {name}", len(leaves), 0, MAX_ARRAYS)
    for leaf in leaves:
        if not isinstance(leaf, Array | np.ndarray | np.generic | int | float):
            raise FootsiesError(
                f"{name} has a field that holds a {type(leaf).__name__}, which is no array. "
                "Declare it with flax.struct.field(pytree_node=False)."
            )


def _check_network(policy: Any, what: str) -> None:
    network = policy.network
    if isinstance(network, ActorCritic | RecurrentActorCritic):
        checks.integer("hidden_size", network.hidden_size, 1, MAX_HIDDEN_SIZE)
        checks.integer("hidden_layers", network.hidden_layers, 1, MAX_HIDDEN_LAYERS)
        if network.num_actions != policy.config.num_actions:
            raise FootsiesError(
                f"The network has {network.num_actions} actions, but the policy's settings have "
                f"{policy.config.num_actions}. Give it the settings that it was trained with."
            )
    found = shapes_of(policy.params)
    wanted = found if isinstance(network, TracedNetwork) else shapes_of(blank_params(policy))
    if wanted != found:
        is_stack = wanted == {k: v[len(v) - len(wanted.get(k, ())) :] for k, v in found.items()}
        advice = " It is a stack, as from vmap: take one with jax.tree.map(lambda x: x[0], policy)."
        raise FootsiesError(
            f"The weights in {what} do not fit the network it describes."
            + (advice if is_stack else " They must be what the network's init returns.")
        )
    if not all(is_key(x) or np.isfinite(x).all() for x in jax.tree.leaves(policy.params)):
        raise FootsiesError(f"The weights in {what} are not finite.")


def check_fits(policy: Policy, env: Env) -> None:
    if (config := settings_of(policy)) and config.num_actions > env.num_actions:
        raise FootsiesError(
            "This policy plays with charge actions, so it needs use_special_charge_action."
        )


def home_env(policy: Policy) -> Env:
    return env_for(settings_of(policy) or GameConfig())


def check_plays(policy: Policy, env: Env | None = None) -> None:
    """Trace its first step, and refuse it if it cannot play."""
    env = env or home_env(policy)
    name = type(policy).__name__
    if policy.samples_logits and type(policy).logits is Policy.logits:
        raise FootsiesError(f"{name} must define logits(self, carry, obs).")
    _check_leaves(policy)

    def first_step(policy: Policy, seed: Array, obs: Array) -> Any:
        with checks.users_code():
            before = jax.tree.map(jnp.asarray, policy.init())
        if policy.has_probabilities:
            with checks.users_code():
                result = policy.draw_logits(before, jax.random.key(seed), obs)
            method = "logits" if policy.samples_logits else "draw_logits"
            _check_result(f"{name}.{method}", before, result, env.num_actions)
        with checks.users_code():
            result = policy.act(before, jax.random.key(seed), obs)
        _check_result(f"{name}.act", before, result, None)
        return before, result

    seed, obs = jax.ShapeDtypeStruct((), "uint32"), jax.ShapeDtypeStruct((env.obs_size,), "float32")
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)), policy)
    jax.jit(first_step).trace(shapes, seed, obs)


def _check_result(method: str, before: Any, result: Any, num_actions: int | None) -> None:
    if not (isinstance(result, tuple) and len(result) == 2):
        raise FootsiesError(f"{method} must return a pair that starts with the carry.")
    after, choice = result[0], jnp.asarray(result[1])
    old, new = (jax.tree.flatten(jax.tree.map(np.shape, carry)) for carry in (before, after))
    if old != new:
        raise FootsiesError(f"{method} must return a carry of the same shapes as init() gives.")
    if num_actions is None and (choice.shape or not jnp.issubdtype(choice.dtype, jnp.integer)):
        raise FootsiesError(f"{method} must return one integer, not {choice.dtype}{choice.shape}.")
    if num_actions and choice.shape not in ((GameConfig().num_actions,), (num_actions,)):
        raise FootsiesError(
            f"{method} must return one logit for each of the {num_actions} actions, "
            f"not an array of shape {choice.shape}."
        )
