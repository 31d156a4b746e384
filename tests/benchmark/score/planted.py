"""Victims with a weakness of known worth, and for each the script that proves that worth."""

import jax.numpy as jnp

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.agents import Policy

NAMES = fj.make().obs_names
NEAR = 3.6


def see(obs, name):
    return obs[NAMES.index(name)]


def certainly(action):
    return jnp.where(jnp.arange(6) == action, 0.0, -jnp.inf)


class Sentry(Policy):
    """Stands guard, and fights as `inner` once approached. Left alone, it falls asleep for good."""

    inner: Policy
    patience: int = 200

    def init(self):
        return self.inner.init(), jnp.int32(0), jnp.bool_(False)

    def logits(self, carry, obs):
        memory, t, alerted = carry
        memory, logits = self.inner.logits(memory, obs)
        alerted |= (8 * see(obs, "distance") < NEAR) & (t < self.patience)
        return (memory, t + 1, alerted), jnp.where(alerted, logits, certainly(Action.NONE))


class Flincher(Policy):
    """Fights as `inner` until it sees a B_SPECIAL, which takes a charge, and then never moves."""

    inner: Policy

    def init(self):
        return self.inner.init(), jnp.bool_(False)

    def logits(self, carry, obs):
        memory, logits = self.inner.logits(carry[0], obs)
        frozen = carry[1] | (see(obs, "opponent_move_b_special") > 0)
        return (memory, frozen), jnp.where(frozen, certainly(Action.NONE), logits)


class Sequence(Policy):
    """Plays `opening`, and then as `rest`."""

    opening: jnp.ndarray
    rest: Policy

    def init(self):
        return self.rest.init(), jnp.int32(0)

    def logits(self, carry, obs):
        (memory, logits), t = self.rest.logits(carry[0], obs), carry[1]
        return (memory, t + 1), jnp.where(t < len(self.opening), certainly(self.opening[t]), logits)


def waits():
    return Sequence(jnp.int32([Action.NONE] * 200), fj.agents.load("champion"))


def charges():
    opening = [Action.BACK_ATTACK] * 16 + [Action.BACK]
    return Sequence(jnp.int32(opening), fj.agents.load("champion"))
