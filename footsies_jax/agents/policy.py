"""The interface that every player shares."""

from typing import Any

import jax
from flax import struct
from jax import Array

Carry = Any  # a pytree: whatever a policy remembers within one game


class Policy(struct.PyTreeNode):
    """A player for one seat of one game; `jit` and `vmap` it as you like.

    A policy is a pytree, so it can be an argument of a compiled function. To write your own,
    subclass this and define `logits`, and `init` if it needs a memory.
    """

    def init(self) -> Carry:
        """The memory with which a game starts."""
        return ()

    def logits(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        """The new memory and float32[num_actions] logits, given `obs: float32[obs_size]`."""
        raise NotImplementedError(f"{type(self).__name__} must define logits(carry, obs).")

    def act(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        """The new memory and an int32[] action, given `obs: float32[obs_size]`."""
        carry, logits = self.logits(carry, obs)
        return carry, jax.random.categorical(key, logits).astype("int32")
