"""Policies and networks that play by stored programs, where the user's own code once did."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax.agents import network, pytrees
from footsies_jax.agents.network import NetworkPolicy, Outputs, Params, TracedNetwork
from footsies_jax.agents.policy import Carry, Policy, check_one_game, settings_of
from footsies_jax.agents.programs.operations import KEY_IMPL
from footsies_jax.agents.programs.program import Program, UnstorableError
from footsies_jax.agents.recurrent import RecurrentPolicy
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.obs import obs_names, unpadded_names, without_padding


class TracedPolicy(Policy):
    """What a policy of the user's own class is, once it has been saved and loaded."""

    params: Params  # the field of that name, or if there was none, all the fields by name
    others: dict[str, Any] | None  # the fields beside `params`
    network: TracedNetwork | None = struct.field(pytree_node=False)
    config: GameConfig | None = struct.field(pytree_node=False)
    # By name. A method has a second program if it also takes padded observations.
    methods: tuple[tuple[str, Program], ...] = struct.field(pytree_node=False)

    def init(self) -> Carry:
        return dict(self.methods)["init"](self._fields)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        return self._call("logits", carry, obs=obs)

    def draw_logits(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        if "draw_logits" in dict(self.methods):
            return self._call("draw_logits", carry, key, obs=obs)
        return self.logits(carry, obs)

    @property
    def samples_logits(self) -> bool:
        return self.has_probabilities and "draw_logits" not in dict(self.methods)

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        return self._call("perceive", carry, obs=obs)

    def step(self, memory: Carry, obs: Array) -> tuple[Carry, Outputs]:
        return self._call("step", memory, obs=obs)

    @property
    def _fields(self) -> dict[str, Any]:
        return self.params if self.others is None else self.others | {"params": self.params}

    def _call(self, method: str, *args: Any, obs: Array) -> Any:
        check_one_game(obs)
        if not (programs := [program for name, program in self.methods if name == method]):
            raise NotImplementedError(f"This policy had no {method} when it was saved.")
        if programs[-1].fits(self._fields, *args, obs):
            return programs[-1](self._fields, *args, obs)
        return programs[0](self._fields, *args, without_padding(self.config or GameConfig(), obs))


class TracedActor(TracedPolicy):
    """One that chooses by its own `act`."""

    def act(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        return self._call("act", carry, key, obs=obs)


def trace_policy(policy: Policy) -> TracedPolicy:
    config, kind = settings_of(policy), type(policy)
    widths = len(unpadded_names(config or GameConfig())), len(obs_names(EnvConfig(padded_obs=True)))
    obs, *padded = (jax.ShapeDtypeStruct((n,), jnp.float32) for n in dict.fromkeys(widths))
    key = jax.eval_shape(lambda: jax.random.key(0, impl=KEY_IMPL))
    start, carry = _settled(kind.init, kind.act, policy, key, obs)
    has = {
        "logits": kind.logits is not Policy.logits,
        "draw_logits": kind.draw_logits is not Policy.draw_logits,
        "act": kind.act is not Policy.act,
        "perceive": isinstance(policy, NetworkPolicy),
        "step": isinstance(policy, RecurrentPolicy),
    }
    methods = [("init", Program.trace(start, policy))]
    used = next(filter(has.get, ("act", "draw_logits")), "logits")
    for name in filter(has.get, has):
        for width in (obs, *padded):
            args = (carry, key, width) if name in ("act", "draw_logits") else (carry, width)
            is_used = name == used and width is obs
            with contextlib.nullcontext() if is_used else _if_it_works():
                methods.append((name, Program.trace(getattr(kind, name), policy, *args)))

    traced_network, fields = None, pytrees.plain(policy)
    if isinstance(policy, NetworkPolicy):
        with _if_it_works():
            traced_network = trace_network(policy)
    params, others = (fields.pop("params"), fields) if "params" in fields else (fields, None)
    traced = TracedActor if has["act"] else TracedPolicy
    return traced(params, others, traced_network, config and config.game, tuple(methods))


def trace_network(policy: NetworkPolicy) -> TracedNetwork:
    obs = jax.ShapeDtypeStruct((len(unpadded_names(policy.config)),), jnp.float32)
    _, features = jax.eval_shape(lambda obs: policy.perceive(policy.init(), obs), obs)

    def apply(params: Params, features: Array) -> Outputs:
        return network.apply_to_one(policy.network, params, features, policy.config.num_actions)

    def step(params: Params, memory: Carry, features: Array) -> tuple[Carry, Outputs]:
        memory, outputs = network.apply(policy.network, params, memory, features)
        return memory, tuple(outputs)

    if not isinstance(policy, RecurrentPolicy):
        return TracedNetwork(Program.trace(apply, policy.params, features), None)
    start, memory = _settled(lambda _: policy.init(), step, policy.params, features)
    stepper = Program.trace(step, policy.params, memory, features)
    return TracedNetwork(stepper, Program.trace(lambda: start(None)))


def _settled(
    init: Callable[[Any], Carry], step: Callable[..., Any], weights: Any, *inputs: Any
) -> tuple[Callable[[Any], Carry], Carry]:
    """`init` and its result with the types of a later step, since `0` may go on as a float."""

    def first_step(weights: Any, *inputs: Any) -> Carry:
        return step(weights, jax.tree.map(jnp.asarray, init(weights)), *inputs)[0]

    def start(weights: Any) -> Carry:
        return jax.tree.map(lambda x, like: jnp.asarray(x, like.dtype), init(weights), later)

    later = jax.eval_shape(first_step, weights, *inputs)
    return start, later


@contextlib.contextmanager
def _if_it_works() -> Iterator[None]:
    """What fails in the user's own class need not be stored. What works there must be."""
    try:
        yield
    except UnstorableError:
        raise
    except Exception:
        return
