"""A best response with a memory and exploring starts.

It sees only its own observations, as any player does.

python explorer.py POLICY --preset quick
python explorer.py POLICY --preset strong --slip-chance 0.15 --memory learned
"""

import dataclasses
import functools
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

import footsies_jax as fj
from footsies_jax import agents, checks, training
from footsies_jax.agents import Carry, Params, Policy, seating
from footsies_jax.baselines import ppo
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses, sequences, where

POLICY_TYPES = {
    "short": agents.MemoryPolicy,
    "fine": agents.FineMemoryPolicy,
    "long": agents.LongMemoryPolicy,
    "learned": agents.LearnedMemoryPolicy,
}
WARM_UP = 32  # gradient steps, while SOAP finds its bases


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    """As many timesteps as the paper's best response, each learned from once."""

    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 1
    learning_rate: float = 2e-3
    entropy_coef: float = 0.05
    final_entropy_coef: float | None = 0.0
    gamma: float = 0.99
    gae_lambda: float = 0.9
    clip_eps: float = 0.2
    hidden_size: int = 128
    reward_scale: float = 0.1
    exploring_starts: float = 0.5
    """The share of games that start in a random situation."""
    charged_starts: float = 0.4
    """The attacker's chance of starting such a game with the button held."""
    timeout_cost: float = 10.0
    """What a game that never ends costs, in training only. Below a loss, it learns to hide."""
    horizon: int | None = None
    """In training, a game that lasts this many steps ends as a loss."""
    slip_chance: float | None = None
    """In training, the chance at each step that its action is replaced by a random one."""
    memory: Literal["short", "fine", "long", "learned"] = "short"
    """The champion's; the grandmaster's; statistics of the whole game; or those and a GRU."""
    soap: bool = False
    """Use the SOAP optimiser, which needs far fewer games than Adam."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("exploring_starts", "charged_starts"):
            checks.real(name, getattr(self, name), 0, 1)
        checks.real("timeout_cost", self.timeout_cost, 0)
        if self.horizon is not None:
            checks.integer("horizon", self.horizon, 1, 10**9)
        if self.slip_chance is not None:
            checks.real("slip_chance", self.slip_chance, 0, 1)
        checks.known_keys([self.memory], POLICY_TYPES, "memory")
        if self.memory == "learned" and self.num_envs % self.num_minibatches:
            raise checks.FootsiesError("With a GRU, num_minibatches must also divide num_envs.")

    @property
    def policy_type(self) -> type[agents.NetworkPolicy]:
        return POLICY_TYPES[self.memory]

    @property
    def optimizer(self) -> optax.GradientTransformation:
        if not self.soap:
            return super().optimizer
        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm),
            training.scale_by_soap(),
            optax.scale_by_schedule(optax.linear_schedule(1 / WARM_UP, 1, WARM_UP)),
            optax.scale_by_learning_rate(self.learning_rate_at),
        )

    def learning_rate_at(self, step: Any) -> Any:
        return self.learning_rate * (1 - step / self.gradient_steps)


STRONG = Config(
    num_envs=1024,
    num_minibatches=8,
    learning_rate=7e-3,
    entropy_coef=0.015,
    final_entropy_coef=0.005,
    gamma=0.9997,
    gae_lambda=0.88,
    value_coef=2.0,
    advantage_floor=0.02,
    init_from="grandmaster-v2",
    exploring_starts=0.0,
    timeout_cost=0.0,
    horizon=448,
    memory="long",
    soap=True,
)
PRESETS = {"paper": Config(), "quick": Config(total_timesteps=4_000_000), "strong": STRONG}


class Games(NamedTuple):
    state: Any
    memory: Carry
    victim_carry: Carry


class TrainState(NamedTuple):
    learner: Learner
    games: Games
    key: Array


def attackers_only(config: Config, chance: float) -> Array:
    """float32[games, 2]. The attacker is P1 in the even games and P2 in the odd ones."""
    return seating.swap_odd_games(jnp.tile(jnp.float32([chance, 0]), (config.num_envs, 1)))


def make_env(config: Config) -> Any:
    if config.slip_chance is None:
        return config.env
    return fj.wrappers.Slips(config.env, attackers_only(config, config.slip_chance))


def new_games(victim: Policy, config: Config, key: Array) -> Games:
    n, charged = config.num_envs, attackers_only(config, config.charged_starts)
    state = training.exploring_starts(config.env, key, n, config.exploring_starts, charged)
    if config.slip_chance is not None:
        state = make_env(config).reset(key, num_envs=n)[0].replace(inner=state)
    attacker = training.as_policy(config, None)
    return Games(state, seating.fresh_carries(attacker, n), seating.fresh_carries(victim, n))


def init(victim: Policy, config: Config, key: Array) -> TrainState:
    key, network_key, games_key = jax.random.split(key, 3)
    games = new_games(victim, config, games_key)
    return TrainState(Learner.create(config, network_key), games, key)


def collect(
    victim: Policy, config: Config, params: Params, games: Games, key: Array
) -> tuple[Games, Batch, fj.TimeStep]:
    """Play one rollout. Also returns the attacker's `TimeStep`s, without observations."""
    env, swap = make_env(config), seating.swap_odd_games
    play_key, games_key = jax.random.split(key)
    perceive = jax.vmap(training.as_policy(config, params).perceive)
    next_games = new_games(victim, config, games_key)

    def play(games: Games, key: Array) -> tuple[Games, Any]:
        learner_key, victim_key = jax.random.split(key)
        obs = swap(env.observe(games.state))
        memory, features = perceive(games.memory, obs[:, 0])
        decision = training.decide(config, params, learner_key, features[:, None])
        victim_keys = jax.random.split(victim_key, config.num_envs)
        carry, reply = jax.vmap(victim.act)(games.victim_carry, victim_keys, obs[:, 1])
        state, ts = env.step(games.state, swap(jnp.column_stack([decision.action, reply])))
        slipped = swap(getattr(state, "slipped", jnp.zeros_like(ts.invalid_action)))[:, :1]
        ts = ts._replace(obs=None, reward=swap(ts.reward)[:, :1])
        if config.horizon is not None:
            is_late = (ts.truncated | (state.t >= config.horizon)) & ~ts.terminated
            loss = jnp.where(is_late[:, None], config.game.win_reward_scaling_coeff, 0)
            ts = ts._replace(reward=ts.reward - loss, truncated=is_late)
        return where(ts.done, next_games, Games(state, memory, carry)), (decision, ts, slipped)

    keys = jax.random.split(play_key, config.rollout_length)
    games, (decisions, ts, slipped) = jax.lax.scan(play, games, keys)
    # Discounted for ever, this comes to the whole cost, and no player needs to see a clock.
    rollout = Transition(decisions, ts.reward - (1 - config.gamma) * config.timeout_cost, ts.done)
    _, next_features = perceive(games.memory, swap(env.observe(games.state))[:, 0])
    batch = training.to_batch(config, params, rollout, next_features[:, None])
    # What follows a slip says nothing of the action that was chosen.
    return games, batch._replace(advantage=jnp.where(slipped, 0, batch.advantage)), ts


def update(
    victim: Policy, config: Config, state: TrainState, index: Array
) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch, ts = collect(victim, config, state.learner.params, state.games, play_key)

    def loss(params: Params, batch: Batch) -> tuple[Array, Metrics]:
        return losses.ppo(config, config.forward(params, batch.obs), batch, index, clip_value=False)

    def loss_in_time(params: Params, played: sequences.Sequences) -> tuple[Array, Metrics]:
        policy: Any = training.as_policy(config, params)
        inputs = policy.perceive_again(played.memories, played.batch.obs[:, :, 0], played.done)
        return loss(params, played.batch._replace(obs=inputs[:, :, None]))

    def learn_in_time(learner: Learner, played: sequences.Sequences) -> tuple[Learner, Metrics]:
        grads, metrics = jax.grad(loss_in_time, has_aux=True)(learner.params, played)
        return learner.descend(config, grads), metrics

    if config.memory == "learned":
        played = sequences.Sequences(state.games.memory, batch, ts.done)
        learner, metrics = sequences.run_epochs(
            config, shuffle_key, learn_in_time, state.learner, played
        )
    else:
        learner, metrics = ppo.learn(config, state.learner, loss, batch, shuffle_key)
    if config.slip_chance is not None:  # the log's matches have no slips, so they cannot say
        won = ts.terminated & (ts.reward[..., 0] > 0)
        metrics |= {
            "games_won": won.sum(dtype=jnp.float32),
            "games": ts.done.sum(dtype=jnp.float32),
        }
    return TrainState(learner, games, key), metrics


def against(victim: Policy) -> training.Algorithm:
    """The algorithm for one victim; `against(victim).train(config, key)` is the whole run."""
    return training.Algorithm(
        training.script_name(__name__),
        PRESETS,
        functools.partial(init, victim),
        functools.partial(update, victim),
        opponents=lambda _: {"victim": victim},
    )


if __name__ == "__main__":
    training.exploit_main(against, PRESETS)
