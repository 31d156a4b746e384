"""The interface that every player shares."""

import functools
import inspect
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax import Array

from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

Carry = Any  # a pytree: whatever a policy remembers within one game


class Policy(struct.PyTreeNode):
    """A player for one seat of one game; `jit` and `vmap` it as you like.

    A policy is a pytree, so it can be an argument of a compiled function. To write your own,
    subclass this and define `logits`, or `draw_logits` if it needs a key to find them. Define
    `init` if it needs a memory.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if inspect.isfunction(act := vars(cls).get("act")):
            cls.act = _for_one_game(act)  # type: ignore[method-assign]

    def init(self) -> Carry:
        """The memory with which a game starts."""
        return ()

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        """The new memory and float32[num_actions] logits, given `obs: float32[obs_size]`."""
        raise NotImplementedError(f"{type(self).__name__} must define logits(carry, obs).")

    def draw_logits(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        """`logits`, for a policy that needs random numbers to find them, as a search does."""
        return self.logits(carry, obs)

    def act(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        """The new memory and an int32[] action, given `obs: float32[obs_size]`."""
        check_one_game(obs)
        carry, logits = self.draw_logits(carry, logits_key(key), obs)
        return carry, sample(key, logits)

    @property
    def has_probabilities(self) -> bool:
        """Whether `draw_logits` tells how it plays. With an `act` of its own, it need not."""
        return type(self).act is Policy.act

    @property
    def samples_logits(self) -> bool:
        """Whether `logits`, which takes no key, tells how it plays."""
        return self.has_probabilities and type(self).draw_logits is Policy.draw_logits


def logits_key(key: Array) -> Array:
    """What `act` gives to `draw_logits`. It samples with `key` itself."""
    return jax.random.fold_in(key, 1)


def check_one_game(obs: Any) -> None:
    """Given a batch, a policy could make one choice for all its games, and nothing would fail."""
    if np.ndim(obs) > 1:
        raise FootsiesError(
            f"A policy sees one seat of one game, not observations of shape {np.shape(obs)}. For a "
            "batch, use jax.vmap(policy.act)(carries, keys, obs), and likewise for logits."
        )


def _for_one_game(act: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(act)
    def checked(self: Policy, *args: Any, **kwargs: Any) -> Any:
        check_one_game(args[2] if len(args) > 2 else kwargs.get("obs"))
        return act(self, *args, **kwargs)

    return checked


def settings_of(policy: Policy) -> GameConfig | None:
    """The game that it was made for, if it says so in a `config`."""
    config = getattr(policy, "config", None)
    return config if isinstance(config, GameConfig) else None


def sample(key: Array, logits: Array) -> Array:
    """int32[...], drawn from the softmax of `logits: [..., num_actions]`.

    `jax.random.categorical` needs a random number and two logarithms for every action. This needs
    one number for all of them, and never picks an action whose logit is minus infinity.
    """
    columns = jnp.unstack(logits.astype(jnp.float32), axis=-1)
    highest = functools.reduce(jnp.maximum, columns)
    *bounds, total = itertools.accumulate(jnp.exp(column - highest) for column in columns)
    point = total * jax.random.uniform(key, total.shape, jnp.float32)
    return sum((jnp.int32(point >= bound) for bound in bounds), jnp.zeros(total.shape, jnp.int32))
