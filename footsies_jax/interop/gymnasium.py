"""One seat of the game as a Gymnasium environment, with any policy in the other."""

import itertools
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import footsies_jax as fj
from footsies_jax import checks
from footsies_jax._internal import cpu, extras
from footsies_jax.checks import FootsiesError
from footsies_jax.config import MAX_EPISODE_STEPS, MAX_NUM_ENVS
from footsies_jax.game.packing import where
from footsies_jax.interop.common import OBS_BOUND, checked_actions, prepare_jax, steps_per_second
from footsies_jax.interop.opponents import Matchup, Opponent
from footsies_jax.wrappers import Versus

with extras.needs("gymnasium"):
    import gymnasium
    from gymnasium.vector import AutoresetMode
    from gymnasium.vector.utils import batch_space

cpu.share_gpu_memory()  # on import, since loading an opponent already starts JAX

__all__ = ["ENV_ID", "SingleAgentEnv", "VectorEnv", "make"]

ENV_ID = "Footsies-v0"
RENDER_MODES = ["rgb_array"]

Info = dict[str, Any]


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

    metadata = {"render_modes": RENDER_MODES, "render_fps": 15}  # noqa: RUF012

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
            checks.known_keys([render_mode], RENDER_MODES, "render_mode")
        self._matchup = Matchup(opponent, seat, trust_code, settings)
        self._games, env = _Games(self._matchup, 1), self._matchup.env
        self.render_mode = render_mode
        self.metadata = self.metadata | {"render_fps": steps_per_second(env.config)}
        self.action_space = gymnasium.spaces.Discrete(env.num_actions)
        self.observation_space = gymnasium.spaces.Box(-OBS_BOUND, OBS_BOUND, (env.obs_size,))

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        super().reset(seed=seed)
        self._games.restart(np.ones(1, bool), [self.np_random])
        return self._games.obs[0], {"seat": int(self._games.seats[0])}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, Info]:
        games = self._games
        reward, terminated, truncated = games.step(np.asarray(action).reshape(1))
        info = {"seat": int(games.seats[0])}
        return games.obs[0], reward.item(), terminated.item(), truncated.item(), info

    def render(self) -> Any:
        return self._games.pictures()[0] if self.render_mode else None


class VectorEnv(gymnasium.vector.VectorEnv):
    """What `gymnasium.make_vec` gives: one batch, which plays as so many `SingleAgentEnv`s would.

    Args:
        autoreset_mode: Any of Gymnasium's three.
        max_episode_steps: A time limit, as in `gymnasium.make`. It cannot lengthen `max_t`.
        arguments: Those of `SingleAgentEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **arguments: Any,
    ) -> None:
        one = SingleAgentEnv(**arguments)
        if max_episode_steps not in (None, -1):  # Gymnasium's two ways of saying "no limit"
            limit = checks.integer("max_episode_steps", max_episode_steps, 1, MAX_EPISODE_STEPS)
            arguments["max_t"] = min(limit, one._matchup.env.config.max_t)
            one = SingleAgentEnv(**arguments)
        self.num_envs = checks.integer("num_envs", num_envs, 1, MAX_NUM_ENVS)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = one.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = one.render_mode
        self.single_action_space = one.action_space
        self.single_observation_space = one.observation_space
        self.action_space = batch_space(one.action_space, num_envs)
        self.observation_space = batch_space(one.observation_space, num_envs)
        self._games = _Games(one._matchup, num_envs)
        self._generators: list[Any] = [None] * num_envs
        self._are_over = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        """Game `n` takes `seed + n`. With `options={"reset_mask": mask}`, only those restart."""
        count = self.num_envs
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(count, bool)))
        if (chosen.shape, chosen.dtype) != ((count,), bool):
            raise FootsiesError(f"reset_mask must be {count} booleans, one for each game.")
        if seed is None or isinstance(seed, int):
            super().reset(seed=seed)
            seed = [None] * count if seed is None else range(seed, seed + count)
        if len(seed) != count:
            raise FootsiesError(f"Give one seed, or {count} of them, not {len(seed)}.")
        for game, own in enumerate(seed):
            if self._generators[game] is None or (chosen[game] and own is not None):
                self._generators[game], _ = gymnasium.utils.seeding.np_random(own)
        self._games.restart(chosen, self._generators)
        self._are_over &= ~chosen
        return self._games.obs, self._info(chosen)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        games, were_over, final = self._games, self._are_over, {}
        if self.autoreset_mode == AutoresetMode.DISABLED and were_over.any():
            raise FootsiesError('Restart finished games with reset(options={"reset_mask": done}).')
        reward, terminated, truncated = games.step(actions)
        # A game that was over has stood still and earned nothing, and now only restarts.
        terminated, truncated = terminated & ~were_over, truncated & ~were_over
        self._are_over, restarting = terminated | truncated, were_over
        if self.autoreset_mode == AutoresetMode.SAME_STEP and self._are_over.any():
            self._are_over, restarting = np.zeros_like(were_over), self._are_over
            final = self._final_info(restarting)
        if restarting.any():
            games.restart(restarting, self._generators)
        return games.obs, reward, terminated, truncated, self._info(np.ones_like(were_over)) | final

    def render(self) -> Any:
        return self._games.pictures() if self.render_mode else None

    def _info(self, of: np.ndarray) -> Info:
        return {"seat": np.where(of, self._games.seats, 0), "_seat": of.copy()}

    def _final_info(self, ended: np.ndarray) -> Info:
        obs = np.full(self.num_envs, None)
        for game in np.flatnonzero(ended):
            obs[game] = self._games.obs[game].copy()
        masks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": obs, "final_info": self._info(ended), **masks}


class _Games:
    """A batch that Python steps. All that a call returns comes back in one transfer."""

    def __init__(self, matchup: Matchup, count: int) -> None:
        self._matchup, self._count = matchup, count
        self._state: Any = None

    def restart(self, chosen: np.ndarray, generators: Sequence[np.random.Generator]) -> None:
        prepare_jax()
        seeds = np.zeros(self._count, np.uint32)
        seeds[chosen] = [own.integers(2**32) for own in itertools.compress(generators, chosen)]
        state = None if chosen.all() else self._started()
        self._keep(*_restart(self._matchup.versus, state, chosen, seeds))

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (actions,) = checked_actions([actions], (self._count,), self._matchup.env.num_actions)
        state = self._started()
        reward, terminated, truncated = self._keep(*_step(self._matchup.versus, state, actions))
        return reward.astype(float), terminated > 0, truncated > 0

    def pictures(self) -> tuple[np.ndarray, ...]:
        batch = jax.device_get(self._started().game)
        games = (jax.tree.map(operator.itemgetter(game), batch) for game in range(self._count))
        small = self._matchup.env.config.small
        return tuple(np.array(fj.view.render(game, small=small)) for game in games)

    def _keep(self, state: Any, reply: Array) -> np.ndarray:
        width, rows = self._matchup.env.obs_size, np.asarray(reply)
        self._state, self.obs = state, rows[:, :width].copy()
        self.seats = rows[:, width].astype(int)
        return rows[:, width + 1 :].T

    def _started(self) -> Any:
        if self._state is None:
            raise FootsiesError("Call reset() first.")
        return self._state


@jax.jit
def _restart(env: Versus, state: Any, chosen: Array, seeds: Array) -> tuple[Any, Array]:
    fresh, _ = jax.vmap(lambda seed: env.reset(jax.random.key(seed)))(seeds)
    state = fresh if state is None else where(chosen, fresh, state)
    return state, _side_by_side(env.observe(state), state.seat)


@jax.jit
def _step(env: Versus, state: Any, actions: Array) -> tuple[Any, Array]:
    state, ts = env.step(state, actions)
    return state, _side_by_side(ts.obs, state.seat, ts.reward, ts.terminated, ts.truncated)


def _side_by_side(*columns: Array) -> Array:
    return jnp.column_stack([column.astype(jnp.float32) for column in columns])


make = SingleAgentEnv
gymnasium.register(
    ENV_ID,
    entry_point=f"{__name__}:{SingleAgentEnv.__name__}",
    vector_entry_point=f"{__name__}:{VectorEnv.__name__}",
)
