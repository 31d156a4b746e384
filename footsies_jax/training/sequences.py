"""What a recurrent learner needs: to act with a memory, and to learn from whole sequences."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import distrax
import jax
import jax.numpy as jnp
from jax import Array, lax

from footsies_jax.agents import seating
from footsies_jax.agents.network import NetworkPolicy, Outputs, Params
from footsies_jax.agents.policy import Carry, sample
from footsies_jax.agents.recurrent import RecurrentActorCritic, RecurrentPolicy
from footsies_jax.checks import FootsiesError
from footsies_jax.training.learner import Learned, Metrics
from footsies_jax.training.rollouts import Batch, Decision, Transition, with_advantages
from footsies_jax.training.settings import Settings, as_policy


@dataclasses.dataclass(frozen=True, kw_only=True)
class RecurrentSettings(Settings):
    """`network` may be a Flax module like `RecurrentActorCritic`, or a `Network` with a memory."""

    num_minibatches: int
    """Gradient steps in each pass; it must divide the number of games."""

    @property
    def network(self) -> Any:
        if self.bfloat16:
            raise FootsiesError("The recurrent network has no bfloat16 form; leave that off.")
        return RecurrentActorCritic(self.game.num_actions, self.hidden_size, self.hidden_layers)

    @property
    def policy_type(self) -> type[NetworkPolicy]:
        return RecurrentPolicy

    def _check_minibatches(self) -> None:
        if self.num_envs % self.num_minibatches:
            raise FootsiesError(
                f"num_minibatches ({self.num_minibatches}) must divide num_envs "
                f"({self.num_envs}): each minibatch takes whole games."
            )


class Sequences(NamedTuple):
    """A rollout, in order, with all that is needed to play its memories again."""

    memories: Carry  # [games, seats, ...], before the first step
    batch: Batch  # [time, games, seats, ...]
    done: Array  # bool[time, games]


def blank_memories(config: Settings, games: int) -> Carry:
    """[games, 2, ...]: what each seat remembers at the start of a game."""
    return seating.fresh_carries(as_policy(config, None), games, seats=2)


def forget(config: Settings, memories: Carry, done: Array) -> Carry:
    """Clear the memories, `[games, seats, ...]`, of the games that have just ended."""
    seats = jax.tree.leaves(memories)[0].shape[1]
    return seating.forget(as_policy(config, None), memories, done, seats)


def decide(
    config: Settings, params: Params, memories: Carry, key: Array, obs: Array
) -> tuple[Carry, Decision]:
    """The new memories, and an action for each observation of `obs: [games, seats, obs_size]`."""
    memories, (logits, value, *_) = _step(config, params, memories, obs)
    action = sample(key, logits)
    return memories, Decision(obs, action, distrax.Categorical(logits).log_prob(action), value)


def to_batch(
    config: Settings, params: Params, rollout: Transition, memories: Carry, next_obs: Array
) -> Batch:
    """Add advantages and value targets. `memories` are those that will meet `next_obs`."""
    _, (_, last_value, *_) = _step(config, params, memories, next_obs)
    return with_advantages(config, rollout, last_value)


def unroll(config: Settings, params: Params, sequences: Sequences) -> Outputs:
    """The network's outputs at every step, [time, games, seats, ...], forgetting where play did."""

    def step(memories: Carry, now: tuple[Array, Array]) -> tuple[Carry, Outputs]:
        obs, done = now
        memories, outputs = _step(config, params, memories, obs)
        return forget(config, memories, done), outputs

    return lax.scan(step, sequences.memories, (sequences.batch.obs, sequences.done))[1]


def run_epochs(
    config: Settings,
    key: Array,
    learn: Callable[[Learned, Sequences], tuple[Learned, Metrics]],
    carry: Learned,
    sequences: Sequences,
) -> tuple[Learned, Metrics]:
    """Scan `learn` over minibatches of whole games, dealt anew in every epoch."""
    count = config.num_minibatches

    def take(places: Array, leaf: Array, axis: int) -> Array:
        # One game of each run of `count` neighbours, so that none leaves its device.
        runs = leaf.reshape(*leaf.shape[:axis], len(places), count, *leaf.shape[axis + 1 :])
        return jax.vmap(lambda run, n: run.take(n, axis, mode="clip"), (axis, 0), axis)(
            runs, places
        )

    def learn_from(carry: Learned, places: Array) -> tuple[Learned, Metrics]:
        memories = jax.tree.map(lambda leaf: take(places, leaf, 0), sequences.memories)
        rest = jax.tree.map(lambda leaf: take(places, leaf, 1), (sequences.batch, sequences.done))
        return learn(carry, Sequences(memories, *rest))

    shape = config.update_epochs, count, config.num_envs // count
    deals = jnp.argsort(jax.random.bits(key, shape, jnp.uint32), axis=1)
    carry, metrics = lax.scan(learn_from, carry, deals.reshape(-1, shape[-1]))
    return carry, jax.tree.map(jnp.mean, metrics)


def _step(config: Settings, params: Params, memories: Carry, obs: Array) -> tuple[Carry, Outputs]:
    policy = as_policy(config, params)
    if not isinstance(policy, RecurrentPolicy):
        raise FootsiesError("To learn from sequences, derive the settings from RecurrentSettings.")
    return jax.vmap(jax.vmap(policy.step))(memories, obs)
