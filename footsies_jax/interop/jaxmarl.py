"""The game as a JaxMARL `MultiAgentEnv`."""

from typing import Any

import jax.numpy as jnp
from jax import Array

import footsies_jax as fj
from footsies_jax._internal import extras

with extras.needs("jaxmarl"):
    from jaxmarl.environments import spaces
    from jaxmarl.environments.multi_agent_env import MultiAgentEnv

__all__ = ["Footsies", "make"]

ByAgent = dict[str, Array]


class Footsies(MultiAgentEnv):
    """`agent_0` is P1 and `agent_1` is P2. It takes the keys of `fj.make`."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(num_agents=2)
        self._env = env = fj.make(**settings).replace(auto_reset=False)  # the base class resets
        self.agents = ["agent_0", "agent_1"]
        self.action_spaces = {agent: spaces.Discrete(env.num_actions) for agent in self.agents}
        self.observation_spaces = {
            a: spaces.Box(-jnp.inf, jnp.inf, (env.obs_size,)) for a in self.agents
        }

    def reset(self, key: Array) -> tuple[ByAgent, fj.State]:
        state, obs = self._env.reset(key)
        return self._by_agent(obs), state

    def step_env(
        self, key: Array, state: fj.State, actions: ByAgent
    ) -> tuple[ByAgent, fj.State, ByAgent, ByAgent, ByAgent]:
        # JaxMARL's scripts pass actions of shape (1,), and want one value per agent in each info.
        both = [jnp.reshape(actions[agent], ()) for agent in self.agents]
        state, ts = self._env.step(state, both)
        dones = dict.fromkeys([*self.agents, "__all__"], ts.done)
        info = {
            "terminated": jnp.full(2, ts.terminated),
            "truncated": jnp.full(2, ts.truncated),
            "invalid_action": ts.invalid_action,
        }
        return self._by_agent(ts.obs), state, self._by_agent(ts.reward), dones, info

    def get_obs(self, state: fj.State) -> ByAgent:
        return self._by_agent(self._env.observe(state))

    def get_avail_actions(self, state: fj.State) -> ByAgent:
        return self._by_agent(jnp.ones((2, self._env.num_actions), bool))

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        return {"fighters": list(self.agents)}

    def _by_agent(self, pair: Array) -> ByAgent:
        return dict(zip(self.agents, pair, strict=True))


make = Footsies
