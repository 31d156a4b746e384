"""An attacker's training games against the victim."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from footsies_jax import agents
from footsies_jax.agents import Carry, Policy, seating
from footsies_jax.benchmark.score import attacker, detours
from footsies_jax.benchmark.score.attacker import Attacker, Weights
from footsies_jax.config import GameConfig
from footsies_jax.env import env_for
from footsies_jax.game.packing import where
from footsies_jax.state import State

GAMES = 256
LENGTH = 16  # the steps of a rollout that are learned from; the last of them need a few more
LONGEST_GAME = 1000  # steps; the critic values the rest


class Games(NamedTuple):
    state: State
    memories: Carry
    victim_carries: Carry
    detours: detours.Detours


class Choices(NamedTuple):
    """Leaves are [time, games, ...]. A pair is the attacker's, then the victim's."""

    features: Array
    probs: Array  # [..., 2, actions], with the slips
    actions: Array  # [..., 2]
    is_own: Array  # False on a detour


class Steps(NamedTuple):
    """What happened while the actions that were due were done. Leaves are [time, games, ...]."""

    view: Array  # the critic's
    reward: Array
    won: Array
    done: Array
    cut_off: Array
    is_chosen: Array  # False while a new game waits out the delay


def new_games(game: GameConfig, victim: Policy) -> Games:
    memories = seating.fresh_carries(Attacker(None, None, game), GAMES)
    state, _ = env_for(game).reset(num_envs=GAMES)
    return Games(state, memories, seating.fresh_carries(victim, GAMES), detours.none(GAMES))


def play(
    game: GameConfig,
    victim: Policy,
    weights: Weights,
    chance: Array,
    explores: Array,
    games: Games,
    key: Array,
) -> tuple[Games, tuple[Choices, Steps]]:
    """The attacker is P1 in the even games and P2 in the odd ones."""
    env, swap = env_for(game), seating.swap_odd_games
    key, victim_key, detour_key = jax.random.split(key, 3)
    obs = swap(env.observe(games.state))
    memories, features = jax.vmap(Attacker(None, None, game).perceive)(games.memories, obs[:, 0])
    meant = jax.nn.softmax(attacker.logits(weights["actor"], features))
    probs = (1 - chance) * meant + chance / game.num_actions
    carries, reply, reply_probs = _reply(game, victim, games.victim_carries, victim_key, obs[:, 1])
    detour = detours.step(games.detours, detour_key, explores, games.state.t, game.num_actions)
    action = jnp.where(detour.is_on, detour.action, agents.sample(key, jnp.log(probs)))
    actions = jnp.column_stack([action, reply])

    state, ts = env.step(games.state, swap(actions))
    reward = swap(ts.reward)[:, 0] / (game.win_reward_scaling_coeff or 1)
    steps = Steps(
        view=attacker.critics_view(game, features, obs[:, 1]).astype(jnp.bfloat16),
        reward=jnp.where(ts.truncated & ~ts.terminated, -1, reward),
        won=ts.terminated & (reward > 0),
        done=ts.done,
        cut_off=state.t >= LONGEST_GAME,
        is_chosen=games.state.t >= game.delay_steps,
    )
    probs = jnp.stack([probs, reply_probs], axis=1)
    choices = Choices(features.astype(jnp.bfloat16), probs, actions, ~detour.is_on)
    is_over = steps.done | steps.cut_off
    games = where(is_over, new_games(game, victim), Games(state, memories, carries, detour))
    return games, (choices, steps)


def _reply(
    game: GameConfig, victim: Policy, carries: Carry, key: Array, obs: Array
) -> tuple[Carry, Array, Array]:
    """The victim's memories, actions and probabilities. Unknown ones are put on what it did."""
    key, games_key = jax.random.split(key)
    keys = jax.random.split(games_key, GAMES)
    if not victim.has_probabilities:
        carries, action = jax.vmap(victim.act)(carries, keys, obs)
        action = jnp.int32(action)
        return carries, action, jax.nn.one_hot(action, game.num_actions, dtype=jnp.float32)
    carries, logits = jax.vmap(victim.draw_logits)(carries, keys, obs)
    probs = jax.nn.softmax(logits.astype(jnp.float32))
    charge_actions = game.num_actions - probs.shape[-1]  # which the victim may not know
    return carries, agents.sample(key, logits), jnp.pad(probs, ((0, 0), (0, charge_actions)))
