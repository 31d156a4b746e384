"""One attacker's training for one round, at the chance of a slip at which it wins half its games.

An action is done `delay_steps` after it is chosen. The critic is shown the game at that later
moment, and values every pair of actions that could then be due. Averaging those values over the
victim's probabilities takes the victim's luck out of them, and says what each of the attacker's
actions was worth, whether or not it was taken. So even a slip is a lesson.

Early in a round, some games also have `detours`, which show it play far from its own habits.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from footsies_jax import agents, training
from footsies_jax.agents import Carry, Policy, seating
from footsies_jax.benchmark.score import attacker, detours
from footsies_jax.benchmark.score.attacker import Attacker, Weights
from footsies_jax.checks import DivergedError
from footsies_jax.config import GameConfig
from footsies_jax.env import env_for
from footsies_jax.game.packing import where
from footsies_jax.state import Action, State

GAMES, ROLLOUT, MINIBATCHES = 256, 16, 4
UPDATES = 8  # in one compiled call
TIMESTEPS = GAMES * ROLLOUT * UPDATES  # that one call learns from

# A win is worth 1. Each pair is for the start of a round, and for its end.
LEARNING_RATES, ENTROPY_COEFS = (5e-3, 5e-4), (0.005, 0.001)
CRITICS_RATE = 0.6  # as a share of the actor's
WARM_UP = 0.25  # the share of a round in which the actor waits for its critic to catch up
LAMBDA = 0.8
LONGEST_GAME = 1000  # steps; the critic values the rest
OUTCOME_WEIGHT = 0.5  # how far an action's real outcome corrects the critic's value of it
LEAST_PROB = 0.05  # bounds the weight of an unlikely action's outcome
RARE_ACTION_WEIGHT = 0.15  # shared among all actions, so that one that has become rare can return
LEAST_LOG_PROB = -8.0  # an action this rare gets no extra push downwards

# In place of a discount, a game counts as over with a small chance at each step, and then as lost.
# A patient attacker begins with a greater chance, and counts that ending as a small win. So it
# learns to wait for a better moment, which a hasty one seldom finds by itself.
HAZARD, PATIENT_HAZARD, PATIENT_WORTH = 0.001, 0.02, 0.4
PATIENT_FOR = 0.6  # of its round, after which that worth falls to a loss

MOST_CHANCE = 0.95
GAIN = 0.5  # from an update's share of wins above a half, to the logarithm of the chance
PRIOR_GAMES = 20  # keeps a few games from looking like a trend

OPTIMIZER = optax.chain(
    optax.clip_by_global_norm(0.05),
    optax.scale(10),  # keeps the gradients well above SOAP's epsilon
    training.scale_by_soap(),
    optax.scale_by_schedule(optax.linear_schedule(1 / 32, 1, 32)),  # while SOAP finds its bases
)


class Lesson(NamedTuple):
    chance: float  # of a slip, at first; 0 stays 0
    least_chance: float
    is_patient: bool


class Trained(NamedTuple):
    """The figures are over the second half of the round."""

    weights: Weights
    chance: float
    win_rate: float


class _Games(NamedTuple):
    state: State
    memories: Carry
    victim_carries: Carry
    detours: detours.Detours


class _TrainState(NamedTuple):
    weights: Weights
    opt_states: dict[str, optax.OptState]
    games: _Games
    chance: Array
    key: Array


class _Choices(NamedTuple):
    """Leaves are [time, games, ...]. A pair is the attacker's, then the victim's."""

    features: Array
    probs: Array  # [..., 2, actions], with the slips
    actions: Array  # [..., 2]
    is_own: Array  # False on a detour


class _Steps(NamedTuple):
    """What happened while the actions that were due were done. Leaves are [time, games, ...]."""

    view: Array  # the critic's
    reward: Array
    won: Array
    done: Array
    cut_off: Array
    is_chosen: Array  # False while a new game waits out the delay


class _Samples(NamedTuple):
    features: Array
    action_values: Array  # [..., actions]
    view: Array
    pair: Array  # the index of the two actions that were done
    target: Array
    is_chosen: Array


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

    weights = jax.device_get(state.weights)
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
    opt_states = {name: OPTIMIZER.init(params) for name, params in weights.items()}
    games = jax.tree.map(lambda x: x.astype(x.dtype), _new_games(game, victim))  # no weak types
    return _TrainState(weights, opt_states, games, chance, key)


@functools.partial(jax.jit, static_argnums=0)
def _updates(
    game: GameConfig,
    victim: Policy,
    lesson: Lesson,
    state: _TrainState,
    progress: Array,
) -> tuple[_TrainState, Array]:
    """One update for each share of the round in `progress`, and its chance, wins and games."""

    def update(state: _TrainState, progress: Array) -> tuple[_TrainState, Array]:
        key, play_key = jax.random.split(state.key)
        explores = detours.explorers(GAMES, progress)
        play: Callable[..., Any] = functools.partial(
            _play, game, victim, state.weights, state.chance, explores
        )
        keys = jax.random.split(play_key, ROLLOUT + game.delay_steps + 1)
        games, (choices, steps) = lax.scan(play, state.games, keys)
        samples = _appraise(
            game, state.weights, choices, steps, jnp.where(lesson.is_patient, progress, 1)
        )
        learn = functools.partial(_learn, progress)
        (weights, opt_states), _ = lax.scan(learn, state[:2], jax.tree.map(_dealt, samples))

        endings = jnp.stack([steps.won, steps.done | steps.cut_off]) & ~explores[None, None]
        wins, ended = endings.sum((1, 2), jnp.float32)
        chance = next_chance(state.chance, wins, ended, lesson.least_chance)
        tally = jnp.stack([state.chance, wins, ended])
        return _TrainState(weights, opt_states, games, chance, key), tally

    return lax.scan(update, state, progress)


def next_chance(chance: Array, wins: Array, games: Array, least: float) -> Array:
    moved = chance * jnp.exp(GAIN * (wins - games / 2) / (games + PRIOR_GAMES))
    return jnp.clip(moved, least, MOST_CHANCE)


def _new_games(game: GameConfig, victim: Policy) -> _Games:
    memories = seating.fresh_carries(Attacker(None, None, game), GAMES)
    state, _ = env_for(game).reset(num_envs=GAMES)
    return _Games(state, memories, seating.fresh_carries(victim, GAMES), detours.none(GAMES))


def _play(
    game: GameConfig,
    victim: Policy,
    weights: Weights,
    chance: Array,
    explores: Array,
    games: _Games,
    key: Array,
) -> tuple[_Games, tuple[_Choices, _Steps]]:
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
    steps = _Steps(
        view=attacker.critics_view(game, features, obs[:, 1]).astype(jnp.bfloat16),
        reward=jnp.where(ts.truncated & ~ts.terminated, -1, reward),
        won=ts.terminated & (reward > 0),
        done=ts.done,
        cut_off=state.t >= LONGEST_GAME,
        is_chosen=games.state.t >= game.delay_steps,
    )
    probs = jnp.stack([probs, reply_probs], axis=1)
    choices = _Choices(features.astype(jnp.bfloat16), probs, actions, ~detour.is_on)
    is_over = steps.done | steps.cut_off
    games = where(is_over, _new_games(game, victim), _Games(state, memories, carries, detour))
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


def _appraise(
    game: GameConfig, weights: Weights, choices: _Choices, steps: _Steps, haste: Array
) -> _Samples:
    """Pair each choice with the step at which it was due, and value it by expected SARSA.

    `haste` is 1, unless the attacker is patient. Then it rises from 0 over the round.
    """
    n = game.num_actions
    choices = jax.tree.map(lambda leaf: leaf[: ROLLOUT + 1], choices)
    steps = jax.tree.map(lambda leaf: leaf[game.delay_steps :], steps)
    one_hot = functools.partial(jax.nn.one_hot, dtype=jnp.float32)
    actions = jnp.where(steps.is_chosen[..., None], choices.actions, Action.NONE)
    probs = jnp.where(steps.is_chosen[..., None, None], choices.probs, one_hot(actions, n))
    pair = actions[..., 0] * n + actions[..., 1]

    def value(now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        view, victims_probs, pair = now
        values = attacker.pair_values(weights["critic"], view, n)
        of_actions = (values.reshape(-1, n, n) * victims_probs[:, None]).sum(-1)
        return of_actions, (values * one_hot(pair, n * n)).sum(-1)

    action_values, predicted = lax.map(value, (steps.view, probs[:, :, 1], pair))
    expected = (action_values * probs[:, :, 0]).sum(-1)

    hazard = PATIENT_HAZARD * (HAZARD / PATIENT_HAZARD) ** haste
    worth = jnp.interp(haste, np.float32([PATIENT_FOR, 1]), np.float32([PATIENT_WORTH, -1]))

    def look_back(later: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        reward, done, cut_off, is_own, predicted, next_expected = now
        future = jnp.where(done, 0, (1 - hazard) * (next_expected + later) + hazard * worth)
        surprise = jnp.where(cut_off, 0, reward + future - predicted)
        return LAMBDA * is_own * surprise, surprise  # a detour says nothing of earlier steps

    # The last step only has a value.
    is_own = jnp.float32(choices.is_own)
    steps, predicted, action_values, actions, probs, pair, features, is_own = jax.tree.map(
        lambda leaf: leaf[:-1],
        (steps, predicted, action_values, actions, probs, pair, choices.features, is_own),
    )
    timeline = steps.reward, steps.done, steps.cut_off, is_own, predicted, expected[1:]
    _, surprise = lax.scan(look_back, jnp.zeros_like(expected[0]), timeline, reverse=True)
    weight = one_hot(actions[..., 0], n) / jnp.maximum(probs[:, :, 0], LEAST_PROB)
    action_values += OUTCOME_WEIGHT * weight * (is_own * surprise)[..., None]
    is_chosen = jnp.float32(steps.is_chosen)
    return _Samples(features, action_values, steps.view, pair, predicted + surprise, is_chosen)


def _dealt(leaf: Array) -> Array:
    """[time, games, ...] as [minibatches, samples, ...]. Each has every game, at spaced steps."""
    return lax.collapse(leaf.reshape(-1, MINIBATCHES, *leaf.shape[1:]).swapaxes(0, 1), 1, 3)


def _loss(weights: Weights, samples: _Samples, entropy_coef: Array) -> Array:
    """The actor's and the critic's, which share no weights."""
    log_probs = jax.nn.log_softmax(attacker.logits(weights["actor"], samples.features))
    probs, n = jnp.exp(log_probs), log_probs.shape[-1]
    worth = samples.action_values - entropy_coef * log_probs
    advantage = worth - (probs * worth).sum(-1, keepdims=True)
    is_pushed = (advantage > 0) | (log_probs > LEAST_LOG_PROB)
    push = (probs + jnp.float32(is_pushed) * RARE_ACTION_WEIGHT / n) * advantage
    actor_loss = -(lax.stop_gradient(push) * log_probs).sum(-1)

    values = attacker.pair_values(weights["critic"], samples.view, n)
    predicted = (values * jax.nn.one_hot(samples.pair, n * n, dtype=jnp.float32)).sum(-1)
    return ((actor_loss + optax.l2_loss(predicted, samples.target)) * samples.is_chosen).mean()


def _learn(
    progress: Array, learners: tuple[Weights, dict[str, optax.OptState]], samples: _Samples
) -> tuple[tuple[Weights, dict[str, optax.OptState]], None]:
    weights, opt_states = map(dict, learners)
    first, last = ENTROPY_COEFS
    grads = jax.grad(_loss)(weights, samples, first * (last / first) ** progress)
    first, last = LEARNING_RATES
    rate = first + (last - first) * progress
    warmth = jnp.minimum(1, progress / WARM_UP) ** 2
    for name, step_size in {"actor": warmth * rate, "critic": CRITICS_RATE * rate}.items():
        direction, opt_states[name] = OPTIMIZER.update(grads[name], opt_states[name])
        weights[name] = optax.tree.add_scale(weights[name], -step_size, direction)
    return (weights, opt_states), None
