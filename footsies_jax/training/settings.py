"""The settings that the algorithms share. Each script supplies its own defaults."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import optax
from jax import Array

from footsies_jax import checks
from footsies_jax.agents.network import ActorCritic, NetworkPolicy, Params
from footsies_jax.agents.storage import MAX_HIDDEN_LAYERS, MAX_HIDDEN_SIZE
from footsies_jax.checks import FootsiesError
from footsies_jax.config import MAX_NUM_ENVS, GameConfig
from footsies_jax.env import Env, env_for

MAX_TIMESTEPS = 10**13
MAX_BATCH = 2**26  # timesteps in one rollout
MAX_GRADIENT_STEPS = 2**31 - 1  # the optimiser counts them in an int32


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Hashable, so it can be a static argument of `jit`."""

    total_timesteps: int
    """Steps of one game, summed over all games; rounded down to whole updates."""
    num_envs: int
    """Games played side by side."""
    rollout_length: int
    """Steps of each game between updates."""
    update_epochs: int
    """Passes over each rollout."""
    num_minibatches: int
    """Gradient steps in each pass; it must divide the rollout's length."""
    learning_rate: float
    """Adam's step size at the start; it falls linearly to 0."""
    entropy_coef: float
    """The weight of the entropy bonus at the start."""
    final_entropy_coef: float | None = None
    """The weight of the entropy bonus at the last update, reached linearly; None holds it fixed."""
    gamma: float
    """The discount."""
    gae_lambda: float
    """GAE's lambda."""
    clip_eps: float
    """How far the probability ratio, and the value, may move before being clipped."""
    value_coef: float
    """The weight of the value loss."""
    max_grad_norm: float
    """Gradients are scaled down to this global norm."""
    hidden_size: int
    """The width of each hidden layer."""
    hidden_layers: int = 2
    """The number of hidden layers."""
    bfloat16: bool = False
    """Multiply the torso's matrices in bfloat16. Weights, sums and saved policies stay float32."""
    adam_eps: float = 1e-5
    """Adam's epsilon."""
    reward_scale: float = 1.0
    """Multiplies rewards for learning only; reported returns are the environment's."""
    game: GameConfig = dataclasses.field(default_factory=GameConfig)
    """The environment's settings."""

    def __post_init__(self) -> None:
        for name, high in _COUNTS.items():
            checks.integer(name, getattr(self, name), 1, high)
        for name in ("gamma", "gae_lambda"):
            checks.real(name, getattr(self, name), 0, 1)
        for name in _MAGNITUDES:
            checks.real(name, getattr(self, name), 0)
        if self.final_entropy_coef is not None:
            checks.real("final_entropy_coef", self.final_entropy_coef, 0)
        checks.integer("num_envs x rollout_length", self.batch_timesteps, 1, MAX_BATCH)
        if self.total_timesteps < self.batch_timesteps:
            raise FootsiesError(
                f"total_timesteps ({self.total_timesteps:,}) must cover at least one update, "
                f"which is num_envs x rollout_length = {self.batch_timesteps:,}."
            )
        if self.rollout_length % self.num_minibatches:
            raise FootsiesError(
                f"num_minibatches ({self.num_minibatches}) must divide rollout_length "
                f"({self.rollout_length}): each minibatch takes an equal share of every game."
            )
        checks.integer("The number of gradient steps", self.gradient_steps, 1, MAX_GRADIENT_STEPS)

    @property
    def batch_timesteps(self) -> int:
        return self.num_envs * self.rollout_length

    @property
    def num_updates(self) -> int:
        return self.total_timesteps // self.batch_timesteps

    @property
    def gradient_steps(self) -> int:
        return self.num_updates * self.update_epochs * self.num_minibatches

    @property
    def env(self) -> Env:
        return env_for(self.game)

    @property
    def network(self) -> ActorCritic:
        return ActorCritic(
            self.game.num_actions, self.hidden_size, self.hidden_layers, self.bfloat16
        )

    @property
    def policy_type(self) -> type[NetworkPolicy]:
        """What turns observations into the network's input."""
        return NetworkPolicy

    @property
    def optimizer(self) -> optax.GradientTransformation:
        schedule = optax.linear_schedule(self.learning_rate, 0, self.gradient_steps)
        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm), optax.adam(schedule, eps=self.adam_eps)
        )

    def entropy_coef_at(self, update: Array | int) -> Array:
        """`entropy_coef` at update 0 and `final_entropy_coef` at the last."""
        final = self.entropy_coef if self.final_entropy_coef is None else self.final_entropy_coef
        schedule = optax.linear_schedule(self.entropy_coef, final, self.num_updates - 1)
        return jnp.asarray(schedule(update), jnp.float32)


def as_policy(config: Settings, params: Params) -> NetworkPolicy:
    return config.policy_type(params, config.network.clone(bfloat16=False), config.game.game)


_COUNTS = {
    "total_timesteps": MAX_TIMESTEPS,
    "num_envs": MAX_NUM_ENVS,
    "rollout_length": MAX_BATCH,
    "update_epochs": 1000,
    "num_minibatches": MAX_BATCH,
    "hidden_size": MAX_HIDDEN_SIZE,
    "hidden_layers": MAX_HIDDEN_LAYERS,
}
_MAGNITUDES = (
    "learning_rate",
    "entropy_coef",
    "clip_eps",
    "value_coef",
    "max_grad_norm",
    "adam_eps",
    "reward_scale",
)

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
