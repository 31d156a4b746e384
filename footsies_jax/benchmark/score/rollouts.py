"""An attacker's games against the victim, for learning from and for choosing among attackers.

Settings are traced, so that one compiled program serves every attacker of the same size. The
attacker is P1 in the even games and P2 in the odd ones, and sees only its own observations.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from footsies_jax import agents, training
from footsies_jax.agents import NetworkPolicy, Policy
from footsies_jax.agents.opening import SILENT, Opening
from footsies_jax.agents.policy import Carry
from footsies_jax.agents.seating import fresh_carries, swap_odd_games
from footsies_jax.env import Env
from footsies_jax.game.packing import where
from footsies_jax.state import State

GAMES = 256
STEPS = 32
CHARGED_STARTS = 0.4  # the attacker's chance of holding the button in an exploring start
NO_TEACHER = Opening(0, 0)


class Players(NamedTuple):
    attacker: NetworkPolicy
    victim: Policy
    teacher: Policy = NO_TEACHER  # sits with the attacker, and overrules it unless it is SILENT


class Games(NamedTuple):
    state: State
    carries: tuple[Carry, ...]  # in the order of `Players`


class Rollout(NamedTuple):
    """From the attacker's side. Leaves are [STEPS, GAMES, ...]."""

    features: Array
    action: Array
    logits: Array
    value: Array
    taught: Array
    reward: Array
    done: Array
    timed_out: Array


@functools.partial(jax.jit, static_argnums=0)
def new_games(env: Env, players: Players) -> Games:
    state, _ = env.reset(num_envs=GAMES)
    return Games(state, tuple(fresh_carries(player, GAMES) for player in players))


@functools.partial(jax.jit, static_argnums=0)
def collect(
    env: Env, players: Players, games: Games, key: Array, exploring_starts: float, horizon: int
) -> tuple[Games, Rollout, Array]:
    """Play on for `STEPS`. Also returns the attacker's values of where that leaves it.

    Args:
        exploring_starts: The share of new games that start in a random situation.
        horizon: Games time out after this many steps, if `max_t` has not come first.
    """
    attacker, victim, teacher = players
    play_key, start_key = jax.random.split(key)
    charged = swap_odd_games(jnp.tile(jnp.float32([CHARGED_STARTS, 0]), (GAMES, 1)))
    starts = training.exploring_starts(env, start_key, GAMES, exploring_starts, charged)
    next_games = new_games(env, players)._replace(state=starts)
    perceive = jax.vmap(attacker.perceive)
    precision = jnp.bfloat16 if attacker.network.bfloat16 else jnp.float32

    def play(games: Games, key: Array) -> tuple[Games, Rollout]:
        keys = jax.random.split(key, 2 * GAMES + 1)
        obs = swap_odd_games(env.observe(games.state))
        carry, features = perceive(games.carries[0], obs[:, 0])
        logits, value = attacker.network.forward(attacker.params, features)
        victim_carry, reply = jax.vmap(victim.act)(games.carries[1], keys[1::2], obs[:, 1])
        teacher_carry, advice = jax.vmap(teacher.act)(games.carries[2], keys[2::2], obs[:, 0])
        taught = advice != SILENT
        action = jnp.where(taught, advice, agents.sample(keys[0], logits))

        state, ts = env.step(games.state, swap_odd_games(jnp.column_stack([action, reply])))
        reward, done = swap_odd_games(ts.reward)[:, 0], ts.done | (state.t >= horizon)
        seen, timed_out = features.astype(precision), done & ~ts.terminated
        games = where(done, next_games, Games(state, (carry, victim_carry, teacher_carry)))
        return games, Rollout(seen, action, logits, value, taught, reward, done, timed_out)

    games, rollout = lax.scan(play, games, jax.random.split(play_key, STEPS))
    _, features = perceive(games.carries[0], swap_odd_games(env.observe(games.state))[:, 0])
    return games, rollout, attacker.network.forward(attacker.params, features)[1]
