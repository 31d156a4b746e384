"""One round of an attacker's training, at the chance of a slip at which it wins half."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax.agents import Policy
from footsies_jax.benchmark.score import detours, learning, rollout
from footsies_jax.benchmark.score.attacker import Weights
from footsies_jax.checks import DivergedError
from footsies_jax.config import GameConfig

UPDATES = 8  # in one compiled call
TIMESTEPS = rollout.GAMES * rollout.LENGTH * UPDATES  # that one call learns from

MOST_CHANCE = 0.95
GAIN = 0.5  # from an update's share of wins above a half, to the logarithm of the chance
PRIOR_GAMES = 20  # keeps a few games from looking like a trend


class Lesson(NamedTuple):
    chance: float  # of a slip, at first; 0 stays 0
    least_chance: float
    is_patient: bool


class Trained(NamedTuple):
    """The figures are over the second half of the round."""

    weights: Weights
    chance: float
    win_rate: float


class _TrainState(NamedTuple):
    learners: learning.Learners
    games: rollout.Games
    chance: Array
    key: Array


def train(
    game: GameConfig,
    victim: Policy,
    weights: Weights,
    timesteps: int,
    lesson: Lesson,
    key: Array,
    report: Callable[[int], None],
) -> Trained:
    """`report` is told of each call's timesteps, as the next runs."""
    state, tallies = _begin(game, victim, weights, np.float32(lesson.chance), key), []
    numbers = jax.tree.map(np.float32, lesson)  # of one type, so that it compiles once
    fractions = np.linspace(0, 1, timesteps // TIMESTEPS * UPDATES, dtype=np.float32)
    for progress in fractions.reshape(-1, UPDATES):
        before = state.chance
        state, tally = _updates(game, victim, numbers, state, progress)
        tallies.append(tally)
        before.block_until_ready()  # so the device always has work, and Ctrl-C is still seen
        report(TIMESTEPS)

    weights = jax.device_get(state.learners[0])
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(weights)):
        raise DivergedError(
            "An attacker's weights turned NaN or infinite, which would flatter the policy. "
            "Score it with another --seed."
        )
    chances, wins, games = np.concatenate(jax.device_get(tallies))[len(fractions) // 2 :].T
    return Trained(weights, float(chances.mean()), float(wins.sum() / max(games.sum(), 1)))


@functools.partial(jax.jit, static_argnums=0)
def _begin(
    game: GameConfig, victim: Policy, weights: Weights, chance: Array, key: Array
) -> _TrainState:
    games = jax.tree.map(
        lambda x: x.astype(x.dtype), rollout.new_games(game, victim)
    )  # no weak types
    return _TrainState(learning.begin(weights), games, chance, key)


@functools.partial(jax.jit, static_argnums=0)
def _updates(
    game: GameConfig, victim: Policy, lesson: Lesson, state: _TrainState, progress: Array
) -> tuple[_TrainState, Array]:
    """One update for each share of the round in `progress`, and its chance, wins and games."""

    def update(state: _TrainState, progress: Array) -> tuple[_TrainState, Array]:
        key, play_key = jax.random.split(state.key)
        weights, explores = state.learners[0], detours.explorers(rollout.GAMES, progress)
        play: Callable[..., Any] = functools.partial(
            rollout.play, game, victim, weights, state.chance, explores
        )
        keys = jax.random.split(play_key, rollout.LENGTH + game.delay_steps + 1)
        games, (choices, steps) = lax.scan(play, state.games, keys)
        haste = jnp.where(lesson.is_patient, progress, 1)
        samples = learning.appraise(game, weights, choices, steps, haste)
        learners = learning.learn(state.learners, samples, progress)

        endings = jnp.stack([steps.won, steps.done | steps.cut_off]) & ~explores[None, None]
        wins, ended = endings.sum((1, 2), jnp.float32)
        chance = next_chance(state.chance, wins, ended, lesson.least_chance)
        tally = jnp.stack([state.chance, wins, ended])
        return _TrainState(learners, games, chance, key), tally

    return lax.scan(update, state, progress)


def next_chance(chance: Array, wins: Array, games: Array, least: float) -> Array:
    moved = chance * jnp.exp(GAIN * (wins - games / 2) / (games + PRIOR_GAMES))
    return jnp.clip(moved, least, MOST_CHANCE)
