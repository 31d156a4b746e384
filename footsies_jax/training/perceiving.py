"""The environment as a policy's network sees it, for scripts that do not call `perceive`."""

import dataclasses
from typing import Any, NamedTuple

import jax
from jax import Array

from footsies_jax.agents import seating
from footsies_jax.agents.network import NetworkPolicy
from footsies_jax.agents.policy import Carry
from footsies_jax.state import TimeStep


class Games(NamedTuple):
    state: Any
    memories: Carry  # [games, seats, ...], from before the current observations


@dataclasses.dataclass(frozen=True)
class PerceivedEnv:
    """An `Env` for a batch of games, whose observations have been through `policy.perceive`."""

    env: Any  # an Env, or wrappers around one
    policy: NetworkPolicy

    def reset(self, key: Array | None = None, *, num_envs: int) -> tuple[Games, Array]:
        state, _ = self.env.reset(key, num_envs=num_envs)
        games = Games(state, seating.fresh_carries(self.policy, num_envs, seats=2))
        return games, self.observe(games)

    def observe(self, games: Games) -> Array:
        return self._perceive(games)[1]

    def step(self, games: Games, actions: Array) -> tuple[Games, TimeStep]:
        memories, _ = self._perceive(games)
        state, ts = self.env.step(games.state, actions)
        games = Games(state, seating.forget(self.policy, memories, ts.done, seats=2))
        return games, ts._replace(obs=self.observe(games))

    def _perceive(self, games: Games) -> tuple[Carry, Array]:
        perceive = jax.vmap(jax.vmap(self.policy.perceive))
        return perceive(games.memories, self.env.observe(games.state))
