"""Who acts in each seat of the games in progress.

A lane holds one game at a time. Arrays are [lanes, 2, ...], with A's seat before B's.
"""

import collections
import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax.agents.policy import Carry, Policy, logits_key, sample
from footsies_jax.agents.seating import forget, fresh_carries
from footsies_jax.state import Action


class Duel(NamedTuple):
    """The two players of one match."""

    a: Policy
    b: Policy

    def init(self, lanes: int) -> Carry:
        return tuple(fresh_carries(player, lanes) for player in self)

    def act(self, carries: Carry, keys: Array, obs: Array, is_new: Array) -> tuple[Carry, Array]:
        carry_a, action_a = _act(self.a, carries[0], keys[:, 0], obs[:, 0], is_new)
        carry_b, action_b = _act(self.b, carries[1], keys[:, 1], obs[:, 1], is_new)
        return (carry_a, carry_b), jnp.stack([action_a, action_b], axis=1)


class Stacks(NamedTuple):
    """The players of many matches. Those of one shape act as one batch, each in its own seats."""

    policies: tuple[Policy, ...]  # leaves are [members, ...]
    seats: tuple[Array, ...]  # int32[members, seats of each]: 2 * lane, plus 1 for B

    @classmethod
    def of(cls, players: Sequence[Policy], pairs: Sequence[tuple[int, int]], lanes: int) -> Self:
        """For `lanes` lanes of each pair in turn."""
        occupant = np.repeat(pairs, lanes, axis=0).ravel()
        alike = collections.defaultdict(list)
        for player in np.unique(occupant):
            (seats,) = np.nonzero(occupant == player)
            alike[shape_of(players[player]), len(seats)].append((players[player], seats))
        stacks = [jax.tree.map(lambda *xs: jnp.stack(xs), *members) for members in alike.values()]
        return cls(*zip(*stacks, strict=True))

    def init(self, lanes: int) -> Carry:
        return tuple(
            jax.vmap(lambda policy, seats: fresh_carries(policy, len(seats)))(*stack)
            for stack in zip(self.policies, self.seats, strict=True)
        )

    def act(self, carries: Carry, keys: Array, obs: Array, is_new: Array) -> tuple[Carry, Array]:
        actions, remembered = jnp.zeros(obs.shape[:2], jnp.int32), []
        for policy, seats, carry in zip(self.policies, self.seats, carries, strict=True):
            lane, side = at = jnp.divmod(seats, 2)
            carry, action = jax.vmap(_act)(policy, carry, keys[at], obs[at], is_new[lane])
            actions = actions.at[lane, side].set(action)
            remembered.append(carry)
        return tuple(remembered), actions


Lineup = Duel | Stacks


class OneOf(Policy):
    """Plays as one of `players`. Which one is data, so all their matches share a compilation."""

    players: tuple[Policy, ...]
    choice: Array | int = 0

    def init(self) -> Carry:
        return tuple(player.init() for player in self.players)

    def act(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        # The branches must agree on types, and a memory that starts as a plain 0 can change type.
        ours = zip(self.players, carry, strict=True)
        types = tuple(_decide.eval_shape(player, own, key, obs)[0] for player, own in ours)
        carry = jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), carry, types)

        def branch(index: int) -> tuple[Carry, Array, Array]:
            own, logits, action = _decide(self.players[index], carry[index], key, obs)
            return (*carry[:index], own, *carry[index + 1 :]), logits, action

        branches = [functools.partial(branch, index) for index in range(len(self.players))]
        carry, logits, action = lax.switch(self.choice, branches)
        # Sampling is most of a branch's time to compile, so the branches share it.
        return carry, action + sample(key, logits)


@jax.jit  # so that each shape of policy is traced once
def _decide(policy: Policy, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array, Array]:
    """The new memory, logits and a number. The action is a sample of those, plus that."""
    if type(policy).act is Policy.act:
        (carry, logits), action = policy.draw_logits(carry, logits_key(key), obs), jnp.int32(0)
    else:
        (carry, action), logits = policy.act(carry, key, obs), jnp.zeros(1)
    logits = jnp.pad(jnp.float32(logits), (0, len(Action) - len(logits)), constant_values=-jnp.inf)
    return carry, logits, jnp.asarray(action, jnp.int32)


def shape_of(policy: Policy) -> Hashable:
    """Equal for policies that one compiled program can play."""
    leaves, structure = jax.tree.flatten(policy)
    return structure, tuple(map(jax.typeof, leaves))


def _act(
    policy: Policy, carries: Carry, keys: Array, obs: Array, is_new: Array
) -> tuple[Carry, Array]:
    carries, actions = jax.vmap(policy.act)(forget(policy, carries, is_new), keys, obs)
    return carries, jnp.asarray(actions, jnp.int32)
