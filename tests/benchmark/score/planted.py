"""Victims with a weakness of known worth, and for each the script that proves that worth."""

import jax.numpy as jnp

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.agents import Policy

NAMES = fj.make().obs_names
NEAR = 3.6
PATIENCE = 200  # steps


def see(obs, name):
    return obs[NAMES.index(name)]


def certainly(action):
    return jnp.where(jnp.arange(6) == action, 0.0, -jnp.inf)


class Victim(Policy):
    """Fights as `inner`, but for its weakness. Which one is data, so both share a compilation."""

    inner: Policy
    sleeps: bool = False  # It stands guard until approached. Left alone, it falls asleep for good.
    waits: bool = False  # No weakness: it never walks forward, so the attacker must come to it.
    flinches: bool = False  # Once it sees a B_SPECIAL, which takes a charge, it never moves again.

    def init(self):
        return self.inner.init(), jnp.int32(0), jnp.bool_(False), jnp.bool_(False)

    def logits(self, carry, obs):
        memory, t, alerted, scared = carry
        memory, logits = self.inner.logits(memory, obs)
        forward = (jnp.arange(6) == Action.FORWARD) | (jnp.arange(6) == Action.FORWARD_ATTACK)
        logits = jnp.where(self.waits & forward, -jnp.inf, logits)
        alerted |= (8 * see(obs, "distance") < NEAR) & (t < PATIENCE)
        scared |= see(obs, "opponent_move_b_special") > 0
        is_still = (self.sleeps & ~alerted) | (self.flinches & scared)
        return (memory, t + 1, alerted, scared), jnp.where(is_still, certainly(Action.NONE), logits)


class Sequence(Policy):
    """Holds one action for `steps`, takes another once, and then plays as `rest`."""

    held: int
    steps: int
    then: int
    rest: Policy

    def init(self):
        return self.rest.init(), jnp.int32(0)

    def logits(self, carry, obs):
        (memory, logits), t = self.rest.logits(carry[0], obs), carry[1]
        opening = certainly(jnp.where(t < self.steps, self.held, self.then))
        return (memory, t + 1), jnp.where(t <= self.steps, opening, logits)


def waits():
    return Sequence(int(Action.NONE), PATIENCE - 1, int(Action.NONE), fj.agents.load("champion"))


def charges():
    return Sequence(int(Action.BACK_ATTACK), 16, int(Action.BACK), fj.agents.load("champion"))
