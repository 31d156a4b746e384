"""One attacker in training: PPO against a frozen victim, tuned to need few games."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from footsies_jax import training
from footsies_jax.agents import NetworkPolicy
from footsies_jax.agents.network import Params
from footsies_jax.benchmark.score.rollouts import Rollout

MINIBATCHES = 8
GAE_LAMBDA = 0.92  # with less, the critic's errors unteach patience
CLIP = 0.2
VALUE_COEF = 5.0
ADVANTAGE_FLOOR = 0.02  # of their deviation, where a knockout is worth 1
WARM_UP = 32  # gradient steps
ENOUGH_ENDINGS = 100  # in a rollout, for steps of the full size
MIN_STEP_SIZE = 1 / 3  # of the full size
AVERAGING = 0.9  # of the weights, at each update
ENTROPY_COEFS = (1e-3, 0.02, 0.5)  # the least, the first and the most

_OPTIMIZER = optax.chain(optax.clip_by_global_norm(0.5), training.scale_by_soap())


class AttackerSettings(NamedTuple):
    """How an attacker learns. A knockout is worth 1 here, whatever the game pays."""

    gamma: float
    timeout_cost: float  # what a game that never ends costs it
    horizon: int  # the longest game that it trains on
    entropy: float  # that it aims to keep at first, in nats
    exploring_starts: float = 0.0
    imitation: float = 0.0  # the weight of a teacher's choices in its loss

    def annealed(self, share: float) -> "AttackerSettings":
        """Nearer to what is measured: the undiscounted return from the usual start."""
        return self._replace(
            gamma=1 - (1 - self.gamma) * share,
            entropy=self.entropy * share,
            exploring_starts=self.exploring_starts * share,
        )


class Attacker(NamedTuple):
    policy: NetworkPolicy
    average: Params  # of the recent weights, which plays better than the latest
    opt_state: optax.OptState
    steps: Array
    entropy_coef: Array


@jax.jit
def init(policy: NetworkPolicy) -> Attacker:
    opt_state = _OPTIMIZER.init(policy.params)
    return Attacker(policy, policy.params, opt_state, jnp.int32(0), jnp.float32(ENTROPY_COEFS[1]))


def sharpened(policy: NetworkPolicy, factor: float) -> NetworkPolicy:
    """With its logits multiplied: randomness helps it learn, but a best response needs none."""
    layers = policy.params["params"]
    head = {name: factor * weights for name, weights in layers["policy"].items()}
    return policy.replace(params={"params": layers | {"policy": head}})


class _Samples(NamedTuple):
    features: Array
    action: Array
    log_prob: Array
    taught: Array
    advantage: Array
    target: Array


@functools.partial(jax.jit, static_argnames="knockout")
def learn(
    attacker: Attacker,
    rollout: Rollout,
    last_value: Array,
    settings: AttackerSettings,
    learning_rate: float,
    knockout: float,
) -> Attacker:
    """One pass over a rollout, the latest steps first."""
    # Long games say little in one rollout, and full steps along that noise wreck a patient player.
    step_size = jnp.clip(jnp.sqrt(rollout.done.sum() / ENOUGH_ENDINGS), MIN_STEP_SIZE, 1)

    def apply_gradients(now: Attacker, samples: _Samples) -> tuple[Attacker, Array]:
        policy, steps = now.policy, now.steps + 1
        grads, shortfall = jax.grad(_loss, has_aux=True)(policy.params, now, settings, samples)
        direction, opt_state = _OPTIMIZER.update(grads, now.opt_state)
        rate = learning_rate * step_size * jnp.minimum(steps / WARM_UP, 1)
        policy = policy.replace(params=optax.tree.add_scale(policy.params, -rate, direction))
        return now._replace(policy=policy, opt_state=opt_state, steps=steps), shortfall

    samples = _samples(rollout, last_value, settings, knockout)
    minibatches = jax.tree.map(lambda leaf: leaf.reshape(MINIBATCHES, -1, *leaf.shape[2:]), samples)
    attacker, shortfalls = lax.scan(apply_gradients, attacker, minibatches, reverse=True)

    # A fixed bonus would let some starts collapse at once, and keep others from ever settling.
    entropy_coef = attacker.entropy_coef * jnp.exp(jnp.clip(0.3 * shortfalls.mean(), -0.1, 0.1))
    return attacker._replace(
        average=optax.incremental_update(attacker.policy.params, attacker.average, 1 - AVERAGING),
        entropy_coef=jnp.clip(entropy_coef, ENTROPY_COEFS[0], ENTROPY_COEFS[2]),
    )


def _samples(
    rollout: Rollout, last_value: Array, settings: AttackerSettings, knockout: float
) -> _Samples:
    # Discounted for ever, the cost of a step comes to the whole cost; a timeout pays the rest.
    cost = settings.timeout_cost * jnp.where(rollout.timed_out, 1, 1 - settings.gamma)
    reward, value = (rollout.reward / knockout - cost)[..., None], rollout.value[..., None]
    advantage = training.gae(
        reward, value, rollout.done, last_value[:, None], settings.gamma, GAE_LAMBDA
    )[..., 0]
    return _Samples(
        rollout.features,
        rollout.action,
        _pick(_log_probs(rollout.logits), rollout.action),
        rollout.taught,
        training.losses.standardize(advantage, floor=ADVANTAGE_FLOOR),
        target=advantage + rollout.value,
    )


def _loss(
    params: Params, attacker: Attacker, settings: AttackerSettings, samples: _Samples
) -> tuple[Array, Array]:
    """PPO's, or imitation where a teacher chose. Also returns how short of entropy it is."""
    logits, value = attacker.policy.network.forward(params, samples.features.astype(jnp.float32))
    log_probs = _log_probs(logits)
    log_prob = _pick(log_probs, samples.action)
    ratio = jnp.exp(jnp.where(samples.taught, 0, log_prob - samples.log_prob))
    surrogate = training.losses.clipped_surrogate(ratio, samples.advantage, CLIP)

    policy_loss = jnp.where(samples.taught, -settings.imitation * log_prob, surrogate).mean()
    value_loss = optax.l2_loss(value, samples.target).mean()
    entropy = -(jnp.exp(log_probs) * log_probs).sum(0)
    shortfall = jnp.where(samples.taught, 0, settings.entropy - entropy).mean()
    return policy_loss + VALUE_COEF * value_loss + attacker.entropy_coef * shortfall, shortfall


def _log_probs(logits: Array) -> Array:
    """[actions, ...]: with so few actions, a CPU's vectors must run along the samples."""
    return jax.nn.log_softmax(jnp.moveaxis(logits, -1, 0), axis=0)


def _pick(log_probs: Array, action: Array) -> Array:
    return (log_probs * jax.nn.one_hot(action, len(log_probs), axis=0, dtype=jnp.float32)).sum(0)
