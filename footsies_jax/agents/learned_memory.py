"""A `LongMemoryPolicy` that also learns what to remember."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax.agents.long_memory import LongMemoryPolicy
from footsies_jax.agents.network import Params
from footsies_jax.agents.policy import Carry
from footsies_jax.game.packing import where

SIZE = 32
_GRU = nn.GRUCell(SIZE)


class LearnedMemoryPolicy(LongMemoryPolicy):
    """Adds to the end of the input the state of a GRU, which reads the rest of the input."""

    def init(self) -> Carry:
        return super().init(), jnp.zeros(SIZE, jnp.float32)

    @property
    def input_names(self) -> list[str]:
        return [*super().input_names, *(f"gru_{n}" for n in range(SIZE))]

    @property
    def input_size(self) -> int:
        return len(self.input_names)

    def initial_params(self, key: Array) -> Params:
        key, gru_key = jax.random.split(key)
        return super().initial_params(key) | {"gru": self.initial_gru(gru_key)}

    def initial_gru(self, key: Array) -> Params:
        """New weights for the GRU alone."""
        return jax.jit(_GRU.init)(key, *np.split(np.zeros(self.input_size, np.float32), [SIZE]))

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        memory, features = super().perceive(carry[0], obs)
        state, inputs = self._recall(carry[1], features)
        return (memory, state), inputs

    def perceive_again(self, carry: Carry, inputs: Array, done: Array) -> Array:
        """Past `inputs: [time, games, ...]` as these weights give them, for gradients in time."""

        def step(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            state, inputs = self._recall(state, now[0][..., :-SIZE])
            return where(now[1], jnp.zeros_like(state), state), inputs

        return lax.scan(step, carry[1], (inputs, done))[1]

    def _recall(self, state: Array, features: Array) -> tuple[Array, Array]:
        outputs: Any = _GRU.apply(self.params["gru"], state, features)
        return outputs[0], jnp.concatenate([features, outputs[0]], axis=-1)
