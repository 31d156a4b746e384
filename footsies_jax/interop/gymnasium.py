"""One seat of the game as a Gymnasium environment, with any policy in the other."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, extras, files
from footsies_jax.agents.policy import Carry, Policy
from footsies_jax.agents.registry import check_fits, trained_env
from footsies_jax.checks import FootsiesError

with extras.needs("gymnasium"):
    import gymnasium

__all__ = ["SingleAgentEnv", "make"]

_OBS_BOUND = 20.0  # the largest feature is DEAD's length of 500, over 25


class SingleAgentEnv(gymnasium.Env):
    """Footsies against a fixed opponent.

    Args:
        opponent: A policy, or a name or path for `fj.agents.load`.
        seat: 0 for P1, 1 for P2, or None to draw one for each episode.
        settings: Keys of `fj.make`; those of a trained opponent's file are the defaults.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 15}  # noqa: RUF012

    def __init__(
        self,
        opponent: Policy | files.PathLike = "random",
        *,
        seat: int | None = 0,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            checks.known_keys([render_mode], self.metadata["render_modes"], "render_mode")
        defaults = fj.make() if isinstance(opponent, Policy) else trained_env(opponent)
        self._env = env = defaults.replace(**settings).replace(auto_reset=False)
        self._opponent = opponent if isinstance(opponent, Policy) else fj.agents.load(opponent, env)
        check_fits(self._opponent, env)
        self._fixed_seat = None if seat is None else checks.integer("seat", seat, 0, 1)
        self._game: tuple[fj.State, Carry, Array] | None = None
        self._seat = 0
        self.render_mode = render_mode
        self.action_space = gymnasium.spaces.Discrete(env.num_actions)
        self.observation_space = gymnasium.spaces.Box(-_OBS_BOUND, _OBS_BOUND, (env.obs_size,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._seat = (
            int(self.np_random.integers(2)) if self._fixed_seat is None else self._fixed_seat
        )
        state, obs = self._env.reset()
        self._game = state, self._opponent.init(), jax.random.key(self.np_random.integers(2**31))
        return np.array(obs)[self._seat], {"seat": self._seat}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        action = checks.integer("action", np.asarray(action).item(), 0, self._env.num_actions - 1)
        self._game, ts = _step(self._env, self._seat, self._opponent, self._started(), action)
        obs, reward = np.array(ts.obs)[self._seat], float(np.asarray(ts.reward)[self._seat])
        return obs, reward, bool(ts.terminated), bool(ts.truncated), {"seat": self._seat}

    def render(self) -> Any:
        return np.array(fj.view.render(self._started()[0])) if self.render_mode else None

    def _started(self) -> tuple[fj.State, Carry, Array]:
        if self._game is None:
            raise FootsiesError("Call reset() first.")
        return self._game


@functools.partial(jax.jit, static_argnums=(0, 1))
def _step(
    env: fj.Env, seat: int, opponent: Policy, game: tuple[fj.State, Carry, Array], action: int
) -> tuple[tuple[fj.State, Carry, Array], fj.TimeStep]:
    state, carry, key = game
    key, act_key = jax.random.split(key)
    carry, reply = opponent.act(carry, act_key, env.observe(state)[1 - seat])
    state, ts = env.step(state, jnp.where(jnp.arange(2) == seat, action, reply))
    return (state, carry, key), ts


make = SingleAgentEnv
