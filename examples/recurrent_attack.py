"""A patient best response with a learned memory: a trained network, and a GRU that corrects it.

python recurrent_attack.py POLICY --preset quick

The correction starts at zero, so the attack begins as strong as the agent that it is grafted on.
`--stock` names that agent, and `--init-from` an earlier attack to go on from.
"""

import dataclasses
import functools
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import ActorCritic, Carry, MemoryPolicy, Params, Policy, seating
from footsies_jax.training import Learner, Metrics, Transition, losses, sequences
from footsies_jax.training.sequences import Sequences


class Graft(nn.Module):
    stock: ActorCritic
    memory_size: int

    @nn.compact
    def __call__(self, carry: Carry, features: Array) -> tuple[Carry, tuple[Array, Array]]:
        habits, memory = carry
        logits, value = self.stock(features)
        memory, _ = nn.GRUCell(self.memory_size)(memory, features)
        correction = nn.Dense(len(logits) + 1, kernel_init=nn.initializers.zeros)(memory)
        return (habits, memory), (logits + correction[:-1], value + correction[-1])


class GraftedPolicy(fj.agents.RecurrentPolicy):
    """Carries the memory of a `MemoryPolicy`, and the GRU's."""

    def init(self) -> Carry:
        return MemoryPolicy(None, None, self.config).init(), jnp.zeros(self.network.memory_size)

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        habits, features = MemoryPolicy(None, None, self.config).perceive(carry[0], obs)
        return (habits, carry[1]), features


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(sequences.RecurrentSettings):
    """Large batches and a long horizon, since a patient player's games are long."""

    total_timesteps: int = 80_000_000
    num_envs: int = 1024
    rollout_length: int = 32
    update_epochs: int = 1
    num_minibatches: int = 8
    learning_rate: float = 1e-3
    entropy_coef: float = 0.02
    final_entropy_coef: float | None = 0.0
    gamma: float = 0.9993
    gae_lambda: float = 0.92
    clip_eps: float = 0.2
    value_coef: float = 5.0
    max_grad_norm: float = 0.5
    hidden_size: int = 128
    reward_scale: float = 0.1
    stock: str = "champion"
    """The name or path of the `MemoryPolicy` to graft on, with the same hidden layers."""
    memory_size: int = 64
    """The GRU's width."""
    timeout_cost: float = 3.0
    """What a game that never ends costs, in training only."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("memory_size", self.memory_size, 1, 4096)
        checks.real("timeout_cost", self.timeout_cost, 0)

    @property
    def network(self) -> Graft:
        stock = ActorCritic(self.game.num_actions, self.hidden_size, self.hidden_layers)
        return Graft(stock, self.memory_size)

    @property
    def policy_type(self) -> type[GraftedPolicy]:
        return GraftedPolicy

    @property
    def optimizer(self) -> optax.GradientTransformation:
        steps = self.gradient_steps
        schedule = optax.warmup_cosine_decay_schedule(0, self.learning_rate, steps // 100, steps)
        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm),
            training.scale_by_soap(),
            optax.scale_by_learning_rate(schedule),
        )


PRESETS = {"full": Config(), "quick": Config(total_timesteps=2_000_000, num_envs=256)}


class Games(NamedTuple):
    state: fj.State
    memories: Carry  # [games, 1, ...]: the attacker has one seat
    victim_carry: Carry


class TrainState(NamedTuple):
    learner: Learner
    games: Games
    key: Array


def init(victim: Policy, config: Config, key: Array) -> TrainState:
    key, network_key = jax.random.split(key)
    n, attacker = config.num_envs, training.as_policy(config, None)
    stock = MemoryPolicy(None, attacker.network.stock, attacker.config)
    params = Learner.create(config, network_key).params
    if config.init_from is None:  # an earlier attack has its own stock
        params["params"]["stock"] = training.borrowed_params(config.stock, stock)["params"]
    state, _ = config.env.reset(num_envs=n)
    games = Games(state, seating.fresh_carries(attacker, n, 1), seating.fresh_carries(victim, n))
    return TrainState(Learner(params, config.optimizer.init(params)), games, key)


def loss(params: Params, played: Sequences, config: Config, index: Array) -> tuple[Array, Metrics]:
    outputs = sequences.unroll(config, params, played)
    total, metrics = losses.ppo(config, outputs, played.batch, index, clip_value=False)
    return total, {name: metrics[name] for name in ("loss", "value_loss", "entropy")}


def update(
    victim: Policy, config: Config, state: TrainState, index: Array
) -> tuple[TrainState, Metrics]:
    """One rollout, as P1 in the even games and P2 in the odd ones, then learning from it."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    env, swap, params = config.env, seating.swap_odd_games, state.learner.params

    def play(games: Games, key: Array) -> tuple[Games, Transition]:
        keys, obs = jax.random.split(key, config.num_envs + 1), swap(env.observe(games.state))
        memories, decision = sequences.decide(config, params, games.memories, keys[0], obs[:, :1])
        carry, reply = jax.vmap(victim.act)(games.victim_carry, keys[1:], obs[:, 1])
        state, ts = env.step(games.state, swap(jnp.column_stack([decision.action, reply])))
        # Discounted for ever, the cost of a step comes to the whole cost; a timeout pays the rest.
        cost = config.timeout_cost * jnp.where(ts.done & ~ts.terminated, 1, 1 - config.gamma)
        memories = sequences.forget(config, memories, ts.done)
        games = Games(state, memories, seating.forget(victim, carry, ts.done))
        return games, Transition(decision, swap(ts.reward)[:, :1] - cost[:, None], ts.done)

    def learn(learner: Learner, minibatch: Sequences) -> tuple[Learner, Metrics]:
        grads, metrics = jax.grad(loss, has_aux=True)(learner.params, minibatch, config, index)
        return learner.descend(config, grads), metrics

    keys = jax.random.split(play_key, config.rollout_length)
    games, rollout = jax.lax.scan(play, state.games, keys)
    next_obs = swap(env.observe(games.state))[:, :1]
    batch = sequences.to_batch(config, params, rollout, games.memories, next_obs)
    played = Sequences(state.games.memories, batch, rollout.done)
    learner, metrics = sequences.run_epochs(config, shuffle_key, learn, state.learner, played)
    return TrainState(learner, games, key), metrics


def against(victim: Policy) -> training.Algorithm:
    steps = functools.partial(init, victim), functools.partial(update, victim)
    return training.Algorithm("recurrent", PRESETS, *steps, opponents=lambda _: {"victim": victim})


if __name__ == "__main__":
    training.exploit_main(against, PRESETS)
