"""How an attacker learns from a rollout.

An action is done `delay_steps` after it is chosen. The critic is shown the game at that later
moment, and values every pair of actions that could then be due. Averaging those values over the
victim's probabilities takes the victim's luck out of them, and says what each of the attacker's
actions was worth, whether or not it was taken. So even a slip is a lesson.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from footsies_jax import training
from footsies_jax.benchmark.score import attacker
from footsies_jax.benchmark.score.attacker import Weights
from footsies_jax.benchmark.score.rollout import LENGTH, Choices, Steps
from footsies_jax.config import GameConfig
from footsies_jax.state import Action

MINIBATCHES = 4
# A win is worth 1. Each pair is for the start of a round, and for its end.
LEARNING_RATES, ENTROPY_COEFS = (5e-3, 5e-4), (0.005, 0.001)
CRITICS_RATE = 0.6  # as a share of the actor's
WARM_UP = 0.25  # the share of a round in which the actor waits for its critic to catch up
LAMBDA = 0.8
OUTCOME_WEIGHT = 0.5  # how far an action's real outcome corrects the critic's value of it
LEAST_PROB = 0.05  # bounds the weight of an unlikely action's outcome
RARE_ACTION_WEIGHT = 0.15  # shared among all actions, so that one that has become rare can return
LEAST_LOG_PROB = -8.0  # an action this rare gets no extra push downwards

# In place of a discount, a game counts as over with a small chance at each step, and then as lost.
# A patient attacker begins with a greater chance, and counts that ending as a small win. So it
# learns to wait for a better moment, which a hasty one seldom finds by itself.
HAZARD, PATIENT_HAZARD, PATIENT_WORTH = 0.001, 0.02, 0.4
PATIENT_FOR = 0.6  # of its round, after which that worth falls to a loss

OPTIMIZER = optax.chain(
    optax.clip_by_global_norm(0.05),
    optax.scale(10),  # keeps the gradients well above SOAP's epsilon
    training.scale_by_soap(),
    optax.scale_by_schedule(optax.linear_schedule(1 / 32, 1, 32)),  # while SOAP finds its bases
)


Learners = tuple[Weights, dict[str, optax.OptState]]


class Samples(NamedTuple):
    features: Array
    action_values: Array  # [..., actions]
    view: Array
    pair: Array  # the index of the two actions that were done
    target: Array
    is_chosen: Array


def begin(weights: Weights) -> Learners:
    return weights, {name: OPTIMIZER.init(params) for name, params in weights.items()}


def learn(learners: Learners, samples: Samples, progress: Array) -> Learners:
    """One pass over `samples`, when this share of the round is over."""
    return lax.scan(functools.partial(_step, progress), learners, jax.tree.map(_dealt, samples))[0]


def appraise(
    game: GameConfig, weights: Weights, choices: Choices, steps: Steps, haste: Array
) -> Samples:
    """Pair each choice with the step at which it was due, and value it by expected SARSA.

    `haste` is 1, unless the attacker is patient. Then it rises from 0 over the round.
    """
    n = game.num_actions
    choices = jax.tree.map(lambda leaf: leaf[: LENGTH + 1], choices)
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
    return Samples(features, action_values, steps.view, pair, predicted + surprise, is_chosen)


def _dealt(leaf: Array) -> Array:
    """[time, games, ...] as [minibatches, samples, ...]. Each has every game, at spaced steps."""
    return lax.collapse(leaf.reshape(-1, MINIBATCHES, *leaf.shape[1:]).swapaxes(0, 1), 1, 3)


def _loss(weights: Weights, samples: Samples, entropy_coef: Array) -> Array:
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


def _step(progress: Array, learners: Learners, samples: Samples) -> tuple[Learners, None]:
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
