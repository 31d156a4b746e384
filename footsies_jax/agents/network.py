"""The paper's network, any other, and the policy that plays by one."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax.agents import layers, pytrees
from footsies_jax.agents.policy import Carry, Policy, check_one_game
from footsies_jax.agents.programs.program import Program
from footsies_jax.agents.pytrees import Params
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.obs import unpadded_names, without_padding

Outputs = tuple[Any, ...]  # logits, a value, and whatever else a network returns


class ActorCritic(nn.Module):
    """One ReLU torso with a policy head and a value head."""

    num_actions: int
    hidden_size: int = 256
    hidden_layers: int = 2
    bfloat16: bool = False  # for matrix multiplications; all else stays float32

    @nn.compact
    def __call__(self, obs: Array) -> tuple[Array, Array]:
        """`obs: [..., obs_size]` to logits `[..., num_actions]` and values `[...]`."""
        x = obs.reshape(-1, obs.shape[-1])
        hidden = layers.bfloat16_hidden if self.bfloat16 else layers.hidden
        narrow = layers.bfloat16_narrow if self.bfloat16 else layers.narrow
        for n in range(self.hidden_layers):
            x = hidden(x, *_Weights(self.hidden_size, math.sqrt(2), name=f"hidden_{n}")(x))
        policy = _Weights(self.num_actions, 0.01, name="policy")(x)
        value = _Weights(1, 1.0, name="value")(x)
        heads = narrow(x, *map(jnp.hstack, zip(policy, value, strict=True)))
        return heads[:, :-1].reshape(*obs.shape[:-1], -1), heads[:, -1].reshape(obs.shape[:-1])

    @nn.nowrap
    def forward(self, params: Params, obs: Array) -> tuple[Array, Array]:
        """`apply`, with the types that it has here."""
        return cast(tuple[Array, Array], self.apply(params, obs))


class _Weights(nn.Module):
    """The kernel and the bias of an `nn.Dense`, for a layer that multiplies in its own way."""

    features: int
    gain: float

    @nn.compact
    def __call__(self, x: Array) -> tuple[Array, Array]:
        shape = x.shape[-1], self.features
        kernel = self.param("kernel", nn.initializers.orthogonal(self.gain), shape, jnp.float32)
        return kernel, self.param("bias", nn.initializers.zeros, shape[1:], jnp.float32)


@dataclasses.dataclass(frozen=True)
class Network:
    """A network as plain functions, for weights that are any pytree, such as an Equinox module.

    Arrays of floats are trained, and other arrays are carried. A leaf that is no array, such as an
    activation function, is None in a policy's `params`. `apply` gets the one that the policy's
    weights came with, or else the one that `init` gives.

    Attributes:
        init: `init(key, obs)` returns the weights. It must work under `jit`.
        apply: `apply(params, obs)` returns `(logits, value, *more)`.
        initial_memory: For a recurrent network, `initial_memory()` returns a new game's memory.
            The other two then take `memory` before `obs`, and `apply` returns `(memory, outputs)`.
    """

    init: Callable[..., Any]
    apply: Callable[..., Any]
    initial_memory: Callable[[], Carry] | None = None
    _others: tuple[tuple[str, Any], ...] = ()  # by name, the leaves that are no arrays

    def __post_init__(self) -> None:
        for name in ("init", "apply", "initial_memory"):
            given = getattr(self, name)
            if not (callable(given) or (given is None and name == "initial_memory")):
                raise TypeError(f"{name} must be a function, not a {type(given).__name__}.")


@dataclasses.dataclass(frozen=True)
class TracedNetwork:
    """What a network of the user's own is, once it has been saved and loaded."""

    program: Program
    initial_memory: Program | None

    def init(self, key: Array, *inputs: Any) -> Params:
        raise FootsiesError("A saved network has no init. Train with its code, and --init-from.")

    def apply(self, params: Params, *inputs: Any) -> Any:
        """For one observation, or for a batch of any shape."""
        run: Callable[..., Any] = functools.partial(self.program, params)
        for _ in jnp.shape(inputs[-1])[:-1]:
            run = jax.vmap(run)
        return run(*inputs)


def init(network: nn.Module | Network, key: Array, *inputs: Any) -> Params:
    return jax.tree.map(jnp.asarray, pytrees.to_params(network.init(key, *inputs)))


def apply(network: nn.Module | Network, params: Params, *inputs: Any) -> Any:
    if isinstance(network, TracedNetwork):
        return network.apply(params, *inputs)
    others = dict(network._others) if isinstance(network, Network) else {}
    model = pytrees.to_model(params, others, lambda: network.init(jax.random.key(0), *inputs))
    return network.apply(model, *inputs)


def forward(network: nn.Module | Network, params: Params, obs: Array, actions: int) -> Outputs:
    """Logits `[..., actions]`, values `[...]` and any further outputs, for `obs: [..., size]`."""
    if isinstance(network, ActorCritic):
        return network.forward(params, obs)
    if isinstance(network, nn.Module):
        # Other collections, such as fixed random features, are not the optimiser's to change.
        params = {k: v if k == "params" else jax.lax.stop_gradient(v) for k, v in params.items()}

    def of_one(obs: Array) -> Outputs:
        return checked(apply_to_one(network, params, obs, actions), actions)

    for _ in obs.shape[:-1]:
        of_one = jax.vmap(of_one)
    return of_one(jnp.asarray(obs))


def apply_to_one(network: Any, params: Params, obs: Array, actions: int) -> Outputs:
    return _on_one(lambda x: (apply(network, params, x), None), obs, actions)[0]


def _on_one(
    run: Callable[[Array], tuple[Any, Params]], obs: Array, actions: int
) -> tuple[Outputs, Params]:
    """A network may be written for one observation or for a batch; either way it is given one."""
    errors: list[Exception] = []
    for given in (obs, obs[None]):
        try:
            outputs, params = run(given)
            checked(outputs, actions)
        except Exception as error:
            errors.append(error)
            continue
        if given is not obs:
            outputs = jax.tree.map(lambda x: x[0] if jnp.shape(x)[:1] == (1,) else x, outputs)
        return tuple(outputs), params
    raise errors[0]


def checked(outputs: Any, actions: int) -> Outputs:
    """What a network gave for one observation, with float32 logits `[actions]` and value `[]`."""
    match outputs:
        case (Array(size=n) as logits, Array(size=1) as value, *more) if n == actions:
            logits, value = logits.reshape(actions), value.reshape(())
            return logits.astype(jnp.float32), value.astype(jnp.float32), *more
    found = jax.tree.map(lambda x: getattr(x, "shape", type(x).__name__), outputs)
    raise FootsiesError(
        f"A network must return {actions} logits and one value, not the shapes {found}."
    )


class NetworkPolicy(Policy):
    """Samples from a network's policy head."""

    params: Params
    network: Any = struct.field(pytree_node=False)  # a Flax module or a Network
    config: GameConfig = struct.field(pytree_node=False)  # the settings it was trained with

    def __post_init__(self) -> None:
        # JAX also builds policies from placeholders, of which none is an array.
        leaves = jax.tree.leaves(self.params) if isinstance(self.network, Network) else ()
        if any(map(pytrees.is_array, leaves)):
            named = pytrees.by_name(self.params).items()
            if others := {name: leaf for name, leaf in named if not pytrees.is_array(leaf)}:
                kept = tuple((dict(self.network._others) | others).items())
                object.__setattr__(self, "network", dataclasses.replace(self.network, _others=kept))
            object.__setattr__(self, "params", pytrees.to_params(self.params))

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        """The new memory and the network's input."""
        return carry, without_padding(self.config, obs)

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        check_one_game(obs)
        carry, features = self.perceive(carry, obs)
        return carry, forward(self.network, self.params, features, self.config.num_actions)[0]

    def initial_params(self, key: Array) -> Params:
        """New weights for its network."""

        def initialise(features: Array) -> tuple[Any, Params]:
            params = init(self.network, key, features)
            return apply(self.network, params, features), params

        features = jnp.zeros(self.input_size, jnp.float32)
        return _on_one(initialise, features, self.config.num_actions)[1]

    @property
    def input_size(self) -> int:
        obs = jax.ShapeDtypeStruct((len(unpadded_names(self.config)),), jnp.float32)
        _, features = jax.eval_shape(lambda obs: self.perceive(self.init(), obs), obs)
        return features.size
