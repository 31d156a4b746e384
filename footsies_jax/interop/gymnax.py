"""One seat of the game as a gymnax environment, with any policy in the other."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jax import Array

from footsies_jax import checks
from footsies_jax._internal import extras
from footsies_jax.agents import Policy
from footsies_jax.config import MAX_EPISODE_STEPS
from footsies_jax.game.layout import Fighter
from footsies_jax.interop.common import OBS_BOUND
from footsies_jax.interop.opponents import Matchup, Opponent
from footsies_jax.wrappers import Versus
from footsies_jax.wrappers.versus import VersusState

with extras.needs("gymnax"):
    from gymnax.environments import environment, spaces

__all__ = ["EnvParams", "EnvState", "Footsies", "make"]

# Before 1.0, `step` returns `done` in place of `terminated, truncated`, and sets no time limit.
_BASE_TRUNCATES = hasattr(environment.Environment, "is_truncated")


class EnvParams(struct.PyTreeNode):
    """Both are traced, so a new opponent of the same shape does not compile again."""

    max_steps_in_episode: int
    opponent: Policy


class EnvState(struct.PyTreeNode):
    """`versus.game` is the `fj.State`, and `versus.seat` is the learner's seat."""

    versus: VersusState

    @property
    def time(self) -> Array:
        return self.versus.game.t


class Footsies(environment.Environment):
    """Made by `make`."""

    def __init__(self, versus: Versus) -> None:
        self._params = EnvParams(versus.config.max_t, versus.opponent)
        # The time limit is one of the parameters, which a caller may change.
        self._versus = versus.replace(env=versus.env.replace(max_t=MAX_EPISODE_STEPS))

    @property
    def default_params(self) -> EnvParams:
        return self._params

    def reset_env(self, key: Array, params: EnvParams) -> tuple[Array, EnvState]:
        state, obs = self._versus.replace(opponent=params.opponent).reset(key)
        return obs, EnvState(state)

    def step_env(
        self, key: Array, state: EnvState, action: Array, params: EnvParams
    ) -> tuple[Array, EnvState, Array, Array, dict[str, Array]]:
        # In gymnax, all that is random in a step comes from that step's key.
        versus = state.versus.replace(key=jax.random.bits(key, (2,), jnp.uint32))
        versus, ts = self._versus.replace(opponent=params.opponent).step(versus, action)
        state, ends = EnvState(versus), self.is_terminated if _BASE_TRUNCATES else self.is_terminal
        info = {"discount": self.discount(state, params), "seat": versus.seat}
        return ts.obs, state, ts.reward, ends(state, params), info

    def get_obs(self, state: EnvState, params: Any = None, key: Any = None) -> Array:
        return self._versus.observe(state.versus)

    def is_terminated(self, state: EnvState, params: EnvParams) -> Array:
        return ~(state.versus.game.p1.alive & state.versus.game.p2.alive)

    def is_terminal(self, state: EnvState, params: EnvParams) -> Array:
        return self.is_terminated(state, params) | (state.time >= params.max_steps_in_episode)

    def discount(self, state: EnvState, params: EnvParams) -> Array:
        """0 after a knockout. A timeout only cuts a game short."""
        return 1 - self.is_terminated(state, params).astype(jnp.float32)

    @property
    def name(self) -> str:
        return "Footsies-v0"

    @property
    def num_actions(self) -> int:
        return self._versus.num_actions

    def action_space(self, params: EnvParams | None = None) -> spaces.Discrete:
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: EnvParams | None = None) -> spaces.Box:
        return spaces.Box(-OBS_BOUND, OBS_BOUND, (self._versus.obs_size,), jnp.float32)

    def state_space(self, params: EnvParams | None = None) -> spaces.Dict:
        """The fields that can be read by name, nested as in the state."""
        parts = {n: spaces.Box(p.low, p.high, (), jnp.int32) for n, p in Fighter.parts().items()}
        wall = self._versus.config.wall
        fighter = spaces.Dict({"x": spaces.Box(-wall, wall, (), jnp.float32), **parts})
        game = spaces.Dict({"p1": fighter, "p2": fighter})
        versus = spaces.Dict({"seat": spaces.Discrete(2), "game": game})
        steps = (params or self._params).max_steps_in_episode
        return spaces.Dict({"time": spaces.Discrete(steps + 1), "versus": versus})


class _FiveValued(Footsies):
    """gymnax's `LegacyStepAPIWrapper` cannot be copied, and Rejax copies its environment."""

    def step(self, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        obs, state, reward, *flags, info = super().step(*args, **kwargs)
        return obs, state, reward, functools.reduce(operator.or_, flags), info


def make(
    opponent: Opponent = "random",
    *,
    seat: int | None = None,
    legacy_step: bool = False,
    trust_code: bool = False,
    **settings: Any,
) -> tuple[Footsies, EnvParams]:
    """The environment and its parameters, as from `gymnax.make`.

    Args:
        opponent: A policy, a source for `fj.agents.load`, or a function for `from_function`.
        seat: 0 for P1, 1 for P2, or None to draw one for each episode.
        legacy_step: `step` returns `obs, state, reward, done, info` on gymnax 1 too, for Rejax.
        trust_code: Run the code that an opponent's file carries.
        settings: Keys of `fj.make`; those that the opponent was made for are the defaults.
    """
    kind = _FiveValued if checks.boolean("legacy_step", legacy_step) else Footsies
    env = kind(Matchup(opponent, seat, trust_code, settings).versus)
    return env, env.default_params
