"""The settings that the algorithms share. Each script supplies its own defaults."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import optax
from jax import Array

from footsies_jax import checks
from footsies_jax.agents.network import (
    ActorCritic,
    Network,
    NetworkPolicy,
    Outputs,
    Params,
    forward,
)
from footsies_jax.agents.validation import MAX_HIDDEN_LAYERS, MAX_HIDDEN_SIZE
from footsies_jax.checks import FootsiesError
from footsies_jax.config import MAX_NUM_ENVS, GameConfig
from footsies_jax.env import env_for
from footsies_jax.training.perceiving import PerceivedEnv

MAX_TIMESTEPS = 10**13
MAX_BATCH = 2**26  # timesteps in one rollout
MAX_EPOCHS = 1000
MAX_GRADIENT_STEPS = 2**31 - 1  # the optimiser counts them in an int32


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunSettings:
    """What every run has: a length, a network, an optimiser and a game.

    Settings are hashable, so they can be a static argument of `jit`. Or any real number in them may
    be a tracer.
    """

    total_timesteps: int
    """Steps of one game, summed over all games; rounded down to whole updates."""
    learning_rate: float
    """Adam's step size at the start; it falls linearly to 0."""
    max_grad_norm: float
    """Gradients are scaled down to this global norm."""
    adam_eps: float = 1e-5
    """Adam's epsilon."""
    hidden_size: int
    """The width of each hidden layer."""
    hidden_layers: int = 2
    """The number of hidden layers."""
    bfloat16: bool = False
    """Multiply matrices in bfloat16. Weights, sums and saved policies stay float32."""
    init_from: str | None = None
    """A trained policy whose weights to start from. The network must have the same shapes."""
    game: GameConfig = dataclasses.field(default_factory=GameConfig)
    """The environment's settings."""

    def __post_init__(self) -> None:
        checks.make_plain(self)
        if isinstance(self.init_from, os.PathLike):
            object.__setattr__(self, "init_from", os.path.join(os.curdir, self.init_from))  # noqa: PTH118
        if not isinstance(self.init_from, str | None):
            raise TypeError("init_from takes a policy's name or path; save the policy first.")
        if isinstance(self.game, Mapping):  # as YAML and JSON give it
            object.__setattr__(self, "game", GameConfig.from_dict(dict(self.game)))
        if not isinstance(self.game, GameConfig):
            raise TypeError(f"game takes an fj.GameConfig or a mapping, not {self.game!r}.")
        checks.boolean("bfloat16", self.bfloat16)
        checks.integer("total_timesteps", self.total_timesteps, 1, MAX_TIMESTEPS)
        checks.integer("num_envs", self.parallel_games, 1, MAX_NUM_ENVS)
        checks.integer("hidden_size", self.hidden_size, 1, MAX_HIDDEN_SIZE)
        checks.integer("hidden_layers", self.hidden_layers, 1, MAX_HIDDEN_LAYERS)
        for name in ("learning_rate", "max_grad_norm", "adam_eps"):
            checks.real(name, getattr(self, name), 0)
        self._check_batch()
        if self.total_timesteps < self.batch_timesteps:
            raise FootsiesError(
                f"total_timesteps ({self.total_timesteps:,}) must cover at least one update, "
                f"which is {self.batch_timesteps:,} timesteps."
            )
        checks.integer("The number of gradient steps", self.gradient_steps, 1, MAX_GRADIENT_STEPS)

    def _check_batch(self) -> None:
        checks.integer("batch_timesteps", self.batch_timesteps, 1, MAX_BATCH)

    @property
    def parallel_games(self) -> int:
        """The games that devices share between them: `num_envs`, in settings that have it."""
        return getattr(self, "num_envs", 1)

    @property
    def batch_timesteps(self) -> int:
        """The timesteps in one update. Unless overridden, one step of each game."""
        return self.parallel_games

    @property
    def num_updates(self) -> int:
        """The updates in the whole run."""
        return self.total_timesteps // self.batch_timesteps

    @property
    def gradient_steps(self) -> int:
        """The length of the learning rate's schedule. Unless overridden, one step an update."""
        return self.num_updates

    @property
    def env(self) -> Any:
        """The environment of `game`. To train under `fj.wrappers`, override this and wrap it."""
        return env_for(self.game)

    @property
    def perceived_env(self) -> Any:
        """`env`, for a batch of games, with observations as the network takes them."""
        env, policy = self.env, as_policy(self, None)
        if getattr(env, "action_shape", None) == ():
            raise FootsiesError(
                "This script plays both seats, so its env cannot be a Versus. To train against "
                "one policy, use `footsies exploit`, or start from best_response.py."
            )
        is_bare = type(policy).perceive is NetworkPolicy.perceive
        return env if is_bare else PerceivedEnv(env, policy)

    @property
    def network(self) -> Any:
        """Override this with a Flax module or a `Network`: obs to `(logits, value, *more)`."""
        return ActorCritic(
            self.game.num_actions, self.hidden_size, self.hidden_layers, self.bfloat16
        )

    @property
    def policy_type(self) -> type[NetworkPolicy]:
        """What turns observations into the network's input."""
        return NetworkPolicy

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Adam on clipped gradients, with a step size that falls linearly to 0."""
        schedule = optax.linear_schedule(self.learning_rate, 0, self.gradient_steps)
        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm), optax.adam(schedule, eps=self.adam_eps)
        )

    def forward(self, params: Params, obs: Array) -> Outputs:
        """Logits `[..., num_actions]`, values `[...]` and any further outputs, for any batch."""
        return forward(self.network, params, obs, self.game.num_actions)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RolloutSettings(RunSettings):
    """What an on-policy learner adds: it plays a rollout, then learns from it in minibatches."""

    num_envs: int
    """Games played side by side."""
    rollout_length: int
    """Steps of each game between updates."""
    update_epochs: int
    """Passes over each rollout."""
    num_minibatches: int
    """Gradient steps in each pass; it must divide the rollout's length."""
    entropy_coef: float
    """The weight of the entropy bonus at the start."""
    final_entropy_coef: float | None = None
    """The weight of the entropy bonus at the last update, reached linearly; None holds it fixed."""
    gamma: float
    """The discount."""
    gae_lambda: float
    """GAE's lambda."""
    reward_scale: float = 1.0
    """Multiplies rewards for learning only; reported returns are the environment's."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("gamma", self.gamma, 0, 1)
        checks.real("gae_lambda", self.gae_lambda, 0, 1)
        checks.real("reward_scale", self.reward_scale, 0)
        checks.real("entropy_coef", self.entropy_coef, 0)
        if self.final_entropy_coef is not None:
            checks.real("final_entropy_coef", self.final_entropy_coef, 0)

    def _check_batch(self) -> None:
        checks.integer("rollout_length", self.rollout_length, 1, MAX_BATCH)
        checks.integer("update_epochs", self.update_epochs, 1, MAX_EPOCHS)
        checks.integer("num_minibatches", self.num_minibatches, 1, MAX_BATCH)
        checks.integer("num_envs x rollout_length", self.batch_timesteps, 1, MAX_BATCH)
        self._check_minibatches()

    def _check_minibatches(self) -> None:
        if self.rollout_length % self.num_minibatches:
            raise FootsiesError(
                f"num_minibatches ({self.num_minibatches}) must divide rollout_length "
                f"({self.rollout_length}): each minibatch takes an equal share of every game."
            )

    @property
    def batch_timesteps(self) -> int:
        return self.num_envs * self.rollout_length

    @property
    def gradient_steps(self) -> int:
        return self.num_updates * self.update_epochs * self.num_minibatches

    def entropy_coef_at(self, update: Array | int) -> Array:
        """`entropy_coef` at update 0 and `final_entropy_coef` at the last."""
        final = self.entropy_coef if self.final_entropy_coef is None else self.final_entropy_coef
        schedule = optax.linear_schedule(self.entropy_coef, final, self.num_updates - 1)
        return jnp.asarray(schedule(update), jnp.float32)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(RolloutSettings):
    """What PPO's loss adds."""

    clip_eps: float
    """How far the probability ratio, and the value, may move before being clipped."""
    value_coef: float
    """The weight of the value loss."""
    advantage_floor: float | None = None
    """The least deviation that advantages are divided by; None is 5% of a scaled knockout."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("clip_eps", self.clip_eps, 0)
        checks.real("value_coef", self.value_coef, 0)
        if self.advantage_floor is not None:
            checks.real("advantage_floor", self.advantage_floor, 0)

    @property
    def least_deviation(self) -> float:
        """`advantage_floor`, with its default worked out."""
        knockout = self.game.win_reward_scaling_coeff * self.reward_scale
        return 0.05 * knockout if self.advantage_floor is None else self.advantage_floor


def as_policy(config: RunSettings, params: Params) -> NetworkPolicy:
    """The policy that plays by these weights of `config.network`."""
    network = config.network
    if not isinstance(network, nn.Module | Network):
        raise FootsiesError(
            f"network must be a flax.linen module or a Network, not a {type(network).__name__}. "
            "For Equinox, NNX or plain functions, return fj.agents.Network(init, apply)."
        )
    if isinstance(network, ActorCritic):
        network = network.clone(bfloat16=False)
    return config.policy_type(params, network, config.game.game)


QUICK: dict[str, Any] = {
    "total_timesteps": 4_000_000,
    "num_envs": 256,
    "rollout_length": 32,
    "update_epochs": 1,
    "learning_rate": 4e-3,
    "gamma": 0.97,
    "hidden_size": 64,
    "reward_scale": 0.1,
}
"""What the `quick` presets change."""

GPU: dict[str, Any] = QUICK | {
    "total_timesteps": 32_000_000,
    "num_envs": 4096,
    "rollout_length": 16,
    "learning_rate": 6e-3,
}
"""What the `gpu` presets change."""

BENCHMARK: dict[str, Any] = {
    "num_envs": 256,
    "rollout_length": 32,
    "update_epochs": 1,
    "learning_rate": 2e-3,
    "gae_lambda": 0.9,
    "clip_eps": 0.2,
    "hidden_size": 128,
    "reward_scale": 0.1,
}
"""What the `benchmark` presets share. Each has the timesteps that it can do in the same time."""
