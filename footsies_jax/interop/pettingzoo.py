"""A PettingZoo environment that stands in for the `footsies-gym` package's."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

import footsies_jax as fj
from footsies_jax import checks
from footsies_jax._internal import cpu, extras
from footsies_jax.checks import FootsiesError
from footsies_jax.config import MAX_NUM_ENVS
from footsies_jax.game.layout import FULL_CHARGE, Seat
from footsies_jax.game.moves import Move
from footsies_jax.interop import placement
from footsies_jax.interop.common import OBS_BOUND, steps_per_second
from footsies_jax.interop.games import Games

with extras.needs("pettingzoo"):
    from pettingzoo import ParallelEnv
    from gymnasium import spaces  # isort: skip

cpu.share_gpu_memory()  # on import, since loading an opponent already starts JAX

__all__ = ["FootsiesEnv", "make"]

AGENTS = ("p1", "p2")
_GAME_KEYS = [field.name for field in dataclasses.fields(fj.GameConfig)]
_OWN_KEYS = ["num_envs", "return_fight_state_in_infos", "render_mode", *placement.KEYS]
_SERVER_KEYS = ["port", "host", "headless", "platform", "launch_binaries", "evaluation"]
_UNSUPPORTED = {
    "rllib": "leave out both it and num_envs, wrap the one game in RLlib's ParallelPettingZooEnv, "
    "and ask RLlib for more games with num_envs_per_env_runner",
    "use_build_encoding": "leave it out, as there is no Unity build",
}
_OPPONENT_IS = {  # a flag for each move
    "damage": np.isin(list(Move), [Move.DAMAGE]),
    "guard_break": np.isin(list(Move), [Move.GUARD_BREAK]),
    "blocking": np.isin(list(Move), [Move.GUARD_M, Move.GUARD_STAND, Move.GUARD_CROUCH]),
    "normal_attack": np.isin(list(Move), [Move.N_ATTACK, Move.B_ATTACK]),
    "special_attack": np.isin(list(Move), [Move.N_SPECIAL, Move.B_SPECIAL]),
}

ByAgent = dict[str, Any]


class FootsiesEnv(ParallelEnv):
    """One game that ends and waits for `reset`, or `num_envs` games that reset themselves."""

    metadata: dict[str, Any] = {  # noqa: RUF012
        "name": "footsies_v0",
        "render_modes": ["rgb_array"],
        "render_fps": 15,
    }
    SPECIAL_CHARGE_FRAMES = FULL_CHARGE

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
        settings = {key: config[key] for key in _GAME_KEYS if key in config}
        settings.setdefault("win_reward_scaling_coeff", 1.0)
        env = fj.make(**settings, padded_obs=True, auto_reset=self.vectorized)
        self._placement = placement.Placement.of(config)
        self._games = Games(env, (self.num_envs,) if self.vectorized else (), self._placement)
        self.np_random = np.random.default_rng()

        game = env.config
        self.metadata = self.metadata | {"render_fps": steps_per_second(game)}
        self.possible_agents, self.agents = list(AGENTS), list(AGENTS)
        self.action_spaces = self.get_action_space(game.use_special_charge_action)
        self.observation_spaces = {a: _box(env.obs_size) for a in AGENTS}
        state_size = 2 * (env.obs_size + game.delay_steps * game.num_actions)
        self.state_space = _box(state_size)

        # What footsies-gym tells of its settings, under its names.
        self.max_t, self.frame_skip = game.max_t, game.frame_skip
        self.action_delay_frames, self.action_delay_steps = game.action_delay, game.delay_steps
        self.win_reward_scaling_coeff = game.win_reward_scaling_coeff
        self.guard_break_reward_value = game.guard_break_reward
        self.use_reward_budget = game.use_reward_budget
        self.num_actions = len(fj.Action)  # as in an observation, even if only six can be chosen
        self.return_fight_state_in_infos = config.get("return_fight_state_in_infos", False)
        self.evaluation = config.get("evaluation", False)
        self.headless = config.get("headless", True)
        self.use_build_encoding, self.server_process = False, None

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
        """The game has no randomness, so `seed` seeds only `np_random`, which wrappers use."""
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        self.agents = list(AGENTS)
        self._games.reset()
        return self._placement.deliver((self._observations(), self._infos()))

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise FootsiesError("The episode has ended; call reset().")
        if "p1" not in actions or "p2" not in actions:
            missing = [agent for agent in AGENTS if agent not in actions]
            raise FootsiesError(f"actions needs an entry for {' and '.join(missing)}.")
        self._games.step(actions["p1"], actions["p2"])
        rewards = self._by_agent(self._games.read("reward"), np.float64)
        ended = self._plain(self._games.read("ended"), bool)
        terminated, truncated = _named(ended[0]), _named(ended[1])
        if not self.vectorized and (terminated["p1"] or truncated["p1"]):
            self.agents = []
        results = self._observations(), rewards, terminated, truncated, self._infos()
        return self._placement.deliver(results)

    def state(self) -> Any:
        """For a central critic: both observations, then each player's waiting actions, one-hot."""
        env, state = self._games.env, self._games.state
        one_hots = np.eye(env.num_actions, dtype=np.float32)
        latest_first = np.concatenate([seat.waiting[..., ::-1] for seat in state.seats], axis=-1)
        parts = [*self._observations().values(), *np.moveaxis(one_hots[latest_first], -2, 0)]
        return self._placement.deliver(np.concatenate(parts, axis=-1))

    def render(self, mode: str | None = None) -> np.ndarray | None:
        """uint8[height, width, 3], of the first game if there are several. RLlib passes `mode`."""
        if not (mode := mode or self.render_mode):
            return None
        checks.known_keys([mode], self.metadata["render_modes"], "render_mode")
        state = self._games.state
        first = jax.tree.map(lambda leaf: leaf[0], state) if self.vectorized else state
        return np.array(fj.view.render(first, small=self._games.env.config.small))

    @property
    def t(self) -> Any:
        """Steps taken in this episode."""
        steps = self._games.state.t if self._games.started else self._blank()[0]
        return self._plain(steps, np.int64)

    @property
    def prev_selected_actions(self) -> ByAgent:
        """The actions given to the last step."""
        return self._by_agent(self._of_seats(Seat.chosen), np.int64)

    @property
    def prev_executed_actions(self) -> ByAgent:
        """What the fighters did in the last step, after the delay and the charge toggle."""
        executed = self._games.read("executed") if self._games.started else self._blank()
        return self._by_agent(executed, np.int64)

    @property
    def reward_budget(self) -> ByAgent:
        """What a knockout would now earn."""
        game = self._games.env.config
        paid = self._of_seats(lambda seat: seat.guard_rewards)
        spent = paid * game.guard_break_reward * game.use_reward_budget
        return self._by_agent(game.win_reward_scaling_coeff - spent, np.float64)

    def _blank(self) -> np.ndarray:
        """Each player's counts before the first `reset`, which can be read without starting JAX."""
        return np.zeros((2, *self._games.shape), np.int64)

    def _of_seats(self, read: Callable[[Seat], Any]) -> np.ndarray:
        if not self._games.started:
            return self._blank()
        return np.array([read(seat) for seat in self._games.state.seats])

    def _plain(self, value: Any, dtype: type) -> Any:
        """A new array for a batch, and Python's own values for one game."""
        array: np.ndarray = np.array(value, dtype)
        return array if self.vectorized else array.tolist()

    def _by_agent(self, pair: Any, dtype: type) -> ByAgent:
        return _named(self._plain(pair, dtype))

    def _observations(self) -> ByAgent:
        return _named(self._games.read("obs").swapaxes(0, -2).copy())

    def _infos(self) -> ByAgent:
        if not self.return_fight_state_in_infos:
            return {"p1": {}, "p2": {}}
        p1, p2 = self._games.state.fighters
        distance = np.abs(np.asarray(p1.x, np.float64) - np.asarray(p2.x))
        infos = {}
        for agent, opponent in zip(AGENTS, (p2, p1), strict=True):
            flags = {
                f"is_opponent_{name}": is_[opponent.move] for name, is_ in _OPPONENT_IS.items()
            }
            flags["is_facing_right"] = np.full(distance.shape, agent == "p1")
            infos[agent] = {name: self._plain(flag, bool) for name, flag in flags.items()}
            infos[agent]["distance_x"] = self._plain(distance, np.float64)
        return infos


def _box(size: int) -> spaces.Box:
    return spaces.Box(-OBS_BOUND, OBS_BOUND, (size,))


def _named(pair: Any) -> ByAgent:
    return {"p1": pair[0], "p2": pair[1]}


def make(
    config: Mapping[str, Any] | None = None,
    platform: str | None = None,
    launch_binaries: bool | None = None,
    rllib: bool | None = None,
    **settings: Any,
) -> FootsiesEnv:
    """An environment from `footsies-gym`'s keys, in a dictionary, as keywords, or both."""
    named = {"platform": platform, "launch_binaries": launch_binaries, "rllib": rllib}
    given = {key: value for key, value in named.items() if value is not None}
    return FootsiesEnv({**(config or {}), **given, **settings})
