"""A PettingZoo environment that stands in for the `footsies-gym` package's."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import numpy as np

import footsies_jax as fj
from footsies_jax import checks, extras
from footsies_jax.checks import FootsiesError
from footsies_jax.config import MAX_NUM_ENVS
from footsies_jax.game.moves import Move

with extras.needs("pettingzoo"):
    from pettingzoo import ParallelEnv
    from gymnasium import spaces  # isort: skip

__all__ = ["FootsiesEnv", "make"]

AGENTS = ("p1", "p2")
_GAME_KEYS = [field.name for field in dataclasses.fields(fj.GameConfig)]
_OWN_KEYS = ["num_envs", "return_fight_state_in_infos", "render_mode"]
_SERVER_KEYS = ["port", "host", "headless", "platform", "launch_binaries", "evaluation"]
_UNSUPPORTED = {
    "rllib": "wrap this environment in RLlib's ParallelPettingZooEnv",
    "use_build_encoding": "leave it out, as there is no Unity build",
}
_OPPONENT_IS = {
    "damage": [Move.DAMAGE],
    "guard_break": [Move.GUARD_BREAK],
    "blocking": [Move.GUARD_M, Move.GUARD_STAND, Move.GUARD_CROUCH],
    "normal_attack": [Move.N_ATTACK, Move.B_ATTACK],
    "special_attack": [Move.N_SPECIAL, Move.B_SPECIAL],
}

ByAgent = dict[str, Any]


class FootsiesEnv(ParallelEnv):
    """One game that ends and waits for `reset`, or `num_envs` games that reset themselves."""

    metadata: ClassVar[dict[str, Any]] = {
        "name": "footsies_v0",
        "render_modes": ["rgb_array"],
        "render_fps": 15,
    }

    def __init__(
        self, config: Mapping[str, Any] | None = None, render_mode: str | None = None
    ) -> None:
        self.config = config = dict(config or {})
        checks.known_keys(
            config, [*_GAME_KEYS, *_OWN_KEYS, *_SERVER_KEYS, *_UNSUPPORTED], "setting"
        )
        for key, advice in _UNSUPPORTED.items():
            if config.get(key):
                raise FootsiesError(f"{key} is not supported; {advice}.")
        self.render_mode = render_mode or config.get("render_mode")
        if self.render_mode is not None:
            checks.known_keys([self.render_mode], self.metadata["render_modes"], "render_mode")

        self.num_envs = checks.integer("num_envs", config.get("num_envs", 1), 1, MAX_NUM_ENVS)
        self.vectorized = self.num_envs > 1
        settings = {"win_reward_scaling_coeff": 1.0} | {
            k: config[k] for k in _GAME_KEYS if k in config
        }
        self._env = fj.make(**settings, padded_obs=True, auto_reset=self.vectorized)
        self._state: fj.State | None = None

        self.max_t, self.frame_skip = self._env.config.max_t, self._env.config.frame_skip
        self.possible_agents, self.agents = list(AGENTS), list(AGENTS)
        self.action_spaces = self.get_action_space(self._env.config.use_special_charge_action)
        self.observation_spaces = {
            a: spaces.Box(-np.inf, np.inf, (self._env.obs_size,)) for a in AGENTS
        }

    @classmethod
    def get_action_space(cls, use_special_charge_action: bool = False) -> ByAgent:
        count = fj.GameConfig(use_special_charge_action=use_special_charge_action).num_actions
        return {agent: spaces.Discrete(count) for agent in AGENTS}

    def action_space(self, agent: str) -> spaces.Discrete:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> spaces.Box:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """The game has no randomness, so `seed` has no effect."""
        self.agents = list(AGENTS)
        self._state, obs = self._env.reset(num_envs=self.num_envs if self.vectorized else None)
        return _observations(obs), self._infos()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        state = self._started()
        if not self.agents:
            raise FootsiesError("The episode has ended; call reset().")
        if missing := [agent for agent in AGENTS if agent not in actions]:
            raise FootsiesError(f"actions needs an entry for {' and '.join(missing)}.")
        self._state, ts = self._env.step(state, np.stack([actions[a] for a in AGENTS], axis=-1))
        reward = np.asarray(ts.reward, np.float64)
        ended = np.asarray(ts.terminated), np.asarray(ts.truncated)
        if not self.vectorized and any(ended):
            self.agents = []
        rewards = {agent: self._plain(reward[..., seat]) for seat, agent in enumerate(AGENTS)}
        terminated, truncated = ({agent: self._plain(flag) for agent in AGENTS} for flag in ended)
        return _observations(ts.obs), rewards, terminated, truncated, self._infos()

    def render(self) -> np.ndarray | None:
        """uint8[height, width, 3], of the first game if there are several."""
        if self.render_mode is None:
            return None
        state = self._started()
        return np.array(
            fj.view.render(jax.tree.map(lambda x: x[0], state) if self.vectorized else state)
        )

    def _started(self) -> fj.State:
        if self._state is None:
            raise FootsiesError("Call reset() first.")
        return self._state

    def _plain(self, value: np.ndarray) -> Any:
        return np.array(value) if self.vectorized else value.item()

    def _infos(self) -> ByAgent:
        if not self.config.get("return_fight_state_in_infos"):
            return {agent: {} for agent in AGENTS}
        p1, p2 = jax.device_get(self._started().fighters)
        infos = {}
        for agent, opponent in zip(AGENTS, (p2, p1), strict=True):
            fields = {
                f"is_opponent_{name}": np.isin(opponent.move, moves)
                for name, moves in _OPPONENT_IS.items()
            }
            fields["distance_x"] = np.abs(np.asarray(p1.x, np.float64) - np.asarray(p2.x))
            fields["is_facing_right"] = np.full(p1.x.shape, agent == "p1")
            infos[agent] = {name: self._plain(value) for name, value in fields.items()}
        return infos


def _observations(obs: jax.Array) -> ByAgent:
    return {agent: np.asarray(obs)[..., seat, :].copy() for seat, agent in enumerate(AGENTS)}


def make(config: Mapping[str, Any] | None = None, **settings: Any) -> FootsiesEnv:
    """An environment from `footsies-gym`'s keys, in a dictionary, as keywords, or both."""
    return FootsiesEnv({**(config or {}), **settings})
