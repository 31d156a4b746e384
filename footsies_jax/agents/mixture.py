"""A policy made of several, one of which plays each game."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax import checks
from footsies_jax.agents.policy import (
    Carry,
    Policy,
    check_one_game,
    logits_key,
    sample,
    settings_of,
)
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.obs import unpadded_names

MAX_MEMBERS = 256
_MOST_ACTIONS = GameConfig(use_special_charge_action=True).num_actions


class Belief(NamedTuple):
    """Which member has been playing this game, as far as its choices tell."""

    carries: tuple[Carry, ...]
    log_weights: Array  # float32[members], normalised
    unanswered: Array  # float32[members, actions]: log-probabilities of a choice not yet seen


class Mixture(Policy):
    """Made by `mix`.

    It weighs the members by how likely each was to make this game's choices so far. Every sequence
    of actions is then exactly as likely as if one member had been drawn at the start, and `logits`
    needs no key. `act` knows what it chose; `logits` reads that from the next observation.

    A member with its own `act` has no known probabilities, so then one member is really drawn.
    """

    members: tuple[Policy, ...]
    weights: Array  # float32[members]

    @property
    def config(self) -> GameConfig | None:
        """The settings that the trained members share, with charge actions if any has them."""
        configs = filter(None, map(settings_of, self.members))
        return max(configs, key=lambda config: config.num_actions, default=None)

    @property
    def has_probabilities(self) -> bool:
        return all(member.has_probabilities for member in self.members)

    @property
    def samples_logits(self) -> bool:
        return all(member.samples_logits for member in self.members)

    def init(self) -> Belief:
        return Belief(
            tuple(member.init() for member in self.members),
            jax.nn.log_softmax(jnp.log(jnp.asarray(self.weights, jnp.float32))),
            jnp.zeros((len(self.members), _MOST_ACTIONS), jnp.float32),
        )

    def logits(self, carry: Belief, obs: Array) -> tuple[Belief, Array]:
        check_one_game(obs)
        turns = zip(self.members, carry.carries, strict=True)
        return self._weighed(carry, obs, [one.logits(own, obs) for one, own in turns])

    def draw_logits(self, carry: Belief, key: Array, obs: Array) -> tuple[Belief, Array]:
        check_one_game(obs)
        turns = zip(
            self.members, carry.carries, jax.random.split(key, len(self.members)), strict=True
        )
        return self._weighed(
            carry, obs, [one.draw_logits(own, key, obs) for one, own, key in turns]
        )

    def _weighed(
        self, carry: Belief, obs: Array, answers: Sequence[tuple[Carry, Array]]
    ) -> tuple[Belief, Array]:
        usual = unpadded_names(GameConfig())
        chose = usual.index("own_chose_none")  # the same at every width
        actions = GameConfig(use_special_charge_action=len(obs) > len(usual)).num_actions
        carry = _after_choosing(carry, jnp.argmax(obs[chose : chose + actions]))
        carries, logits = zip(*answers, strict=True)
        log_probs = jnp.stack([_widened(jax.nn.log_softmax(own)) for own in logits])
        mixed = jax.nn.logsumexp(carry.log_weights[:, None] + log_probs, axis=0)
        return Belief(carries, carry.log_weights, log_probs), mixed[: max(map(len, logits))]

    def act(self, carry: Belief, key: Array, obs: Array) -> tuple[Belief, Array]:
        if not self.has_probabilities:
            return self._act_as_one_member(carry, key, obs)
        carry, logits = self.draw_logits(carry, logits_key(key), obs)
        action = sample(key, logits)
        return _after_choosing(carry, action), action

    def _act_as_one_member(self, carry: Belief, key: Array, obs: Array) -> tuple[Belief, Array]:
        """The first draw leaves all the weight on one member, so later draws repeat it."""
        draw_key, *keys = jax.random.split(key, 1 + len(self.members))
        plays = jnp.arange(len(keys), dtype=jnp.int32) == sample(draw_key, carry.log_weights)
        turns = zip(self.members, carry.carries, keys, strict=True)
        carries, actions = zip(*(one.act(own, key, obs) for one, own, key in turns), strict=True)
        log_weights = jnp.where(plays, jnp.float32(0), -jnp.inf)
        action = jnp.where(plays, jnp.stack(list(map(jnp.int32, actions))), 0).sum(dtype=jnp.int32)
        return Belief(carries, log_weights, carry.unanswered), action


def mix(policies: Sequence[Policy], weights: ArrayLike | Sequence[float] | None = None) -> Mixture:
    """A policy that plays each game as one of `policies`, drawn in proportion to `weights`."""
    policies = tuple(policies)
    weights = jnp.asarray(np.ones(len(policies)) if weights is None else weights, jnp.float32)
    check_mixture(policies, weights)
    return Mixture(policies, weights / weights.sum())


def without_unused_members(policy: Policy) -> Policy:
    """The same player, but cheaper to run if it is a mixture with weights of 0, as PSRO's is."""
    if type(policy) is not Mixture:
        return policy
    is_used = np.asarray(policy.weights) > 0
    members = tuple(itertools.compress(policy.members, is_used))
    return Mixture(members, jnp.asarray(policy.weights)[is_used])


def check_mixture(policies: Sequence[Policy], weights: Array) -> None:
    checks.integer("The number of policies in a mixture", len(policies), 1, MAX_MEMBERS)
    for policy in policies:
        if not isinstance(policy, Policy):
            raise TypeError(f"A mixture is made of policies, not of {policy!r}; use agents.load.")
    if np.shape(weights) != (len(policies),):
        raise FootsiesError(f"Give one weight for each of the {len(policies)} policies.")
    if not isinstance(weights, jax.core.Tracer):
        known = np.asarray(weights)
        if not (np.isfinite(known.sum()) and known.min() >= 0 and known.sum() > 0):
            raise FootsiesError(f"Weights must be finite, not negative, and not all 0: {known}.")
    for a, b in itertools.pairwise(filter(None, map(settings_of, policies))):
        if (a.frame_skip, a.action_delay) != (b.frame_skip, b.action_delay):
            raise FootsiesError(
                "The policies of a mixture must share frame_skip and action_delay, but one has "
                f"{a.frame_skip} and {a.action_delay}, another {b.frame_skip} and {b.action_delay}."
            )


def _widened(log_probs: Array) -> Array:
    missing = _MOST_ACTIONS - len(log_probs)
    return jnp.pad(log_probs.astype(jnp.float32), (0, missing), constant_values=-jnp.inf)


def _after_choosing(belief: Belief, action: Array) -> Belief:
    """Bayes' rule. A choice that no member would have made tells nothing."""
    chosen = jnp.arange(_MOST_ACTIONS, dtype=action.dtype)[None] == action
    joint = belief.log_weights + jnp.where(chosen, belief.unanswered, 0).sum(axis=1)
    log_weights = jnp.where(joint.max() > -jnp.inf, joint, belief.log_weights)
    return Belief(
        belief.carries, jax.nn.log_softmax(log_weights), jnp.zeros_like(belief.unanswered)
    )
