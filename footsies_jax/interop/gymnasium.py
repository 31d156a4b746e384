"""One seat of the game as a Gymnasium environment, with any policy in the other."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import footsies_jax as fj
from footsies_jax import checks
from footsies_jax._internal import extras, files
from footsies_jax.agents.policy import Carry, Policy, settings_of
from footsies_jax.agents.storage.registry import refuse_code, trained_settings
from footsies_jax.checks import FootsiesError
from footsies_jax.env import env_for
from footsies_jax.interop.common import OBS_BOUND, checked_actions, prepare_jax, steps_per_second

with extras.needs("gymnasium"):
    import gymnasium

__all__ = ["ENV_ID", "SingleAgentEnv", "make"]

ENV_ID = "Footsies-v0"

Opponent = Policy | files.PathLike | Callable[[np.ndarray], Any]
_Game = tuple[fj.State, Carry, Array]  # with the opponent's memory and key


class SingleAgentEnv(gymnasium.Env):
    """Footsies against a fixed opponent.

    JAX does not start until the first `reset`, so a process may fork after making one of these.

    Args:
        opponent: A policy, a source for `fj.agents.load`, or a NumPy or PyTorch function for
            `fj.agents.from_function`.
        seat: 0 for P1, 1 for P2, or None to draw one for each episode.
        trust_code: Run the code that an opponent's file carries.
        settings: Keys of `fj.make`; those that the opponent was made for are the defaults.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 15}  # noqa: RUF012

    def __init__(
        self,
        opponent: Opponent = "random",
        *,
        seat: int | None = 0,
        render_mode: str | None = None,
        trust_code: bool = False,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            checks.known_keys([render_mode], self.metadata["render_modes"], "render_mode")
        self._trust_code = checks.boolean("trust_code", trust_code)
        trained = _settings_of(opponent, self._trust_code)
        env = env_for(trained or fj.GameConfig()).replace(**settings)
        self._env = env = env.replace(auto_reset=False)
        if trained and trained.num_actions > env.num_actions:
            raise FootsiesError(
                "The opponent plays with charge actions, so it needs use_special_charge_action."
            )
        self._opponent = opponent
        self._fixed_seat = None if seat is None else checks.integer("seat", seat, 0, 1)
        self._game: _Game | None = None
        self._seat = 0
        self.render_mode = render_mode
        self.metadata = self.metadata | {"render_fps": steps_per_second(env.config)}
        self.action_space = gymnasium.spaces.Discrete(env.num_actions)
        self.observation_space = gymnasium.spaces.Box(-OBS_BOUND, OBS_BOUND, (env.obs_size,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        prepare_jax()
        super().reset(seed=seed)
        if isinstance(self._opponent, str | os.PathLike):
            self._opponent = fj.agents.load(self._opponent, self._env, trust_code=self._trust_code)
        elif not isinstance(self._opponent, Policy):
            self._opponent = fj.agents.from_function(self._opponent, self._env.config)
        self._seat = (
            int(self.np_random.integers(2)) if self._fixed_seat is None else self._fixed_seat
        )
        state, obs = self._env.reset()
        self._game = state, self._opponent.init(), jax.random.key(self.np_random.integers(2**31))
        return np.array(obs)[self._seat], {"seat": self._seat}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        (action,) = checked_actions([np.asarray(action).item()], (), self._env.num_actions)
        self._game, reply = _step(self._env, self._seat, self._opponent, self._started(), action)
        obs, rest = np.split(np.array(reply), [-3])
        reward, terminated, truncated = rest.tolist()
        return obs, reward, bool(terminated), bool(truncated), {"seat": self._seat}

    def render(self) -> Any:
        return np.array(fj.view.render(self._started()[0])) if self.render_mode else None

    def _started(self) -> _Game:
        if self._game is None:
            raise FootsiesError("Call reset() first.")
        return self._game


def _settings_of(opponent: Opponent, trust_code: bool) -> fj.GameConfig | None:
    """Also refuses an opponent that could not be loaded, as far as that shows without JAX."""
    if isinstance(opponent, Policy):
        return settings_of(opponent)
    if isinstance(opponent, str | os.PathLike):
        if not trust_code:
            refuse_code(opponent)
        return trained_settings(opponent)
    if not callable(opponent):
        raise TypeError(
            f"opponent must be a policy, a name, a path or a function, not {opponent!r}."
        )
    return None


@functools.partial(jax.jit, static_argnums=(0, 1))
def _step(
    env: fj.Env, seat: int, opponent: Policy, game: _Game, action: int
) -> tuple[_Game, Array]:
    """The game, and in one transfer the seat's observation, reward and two flags."""
    state, carry, key = game
    key, act_key = jax.random.split(key)
    carry, reply = opponent.act(carry, act_key, env.observe(state)[1 - seat])
    state, ts = env.step(state, jnp.where(jnp.arange(2) == seat, action, reply))
    rest = jnp.float32([ts.reward[seat], ts.terminated, ts.truncated])
    return (state, carry, key), jnp.concatenate([ts.obs[seat], rest])


make = SingleAgentEnv
gymnasium.register(ENV_ID, f"{__name__}:{SingleAgentEnv.__name__}")
