"""The grandmaster: self-play by mirror descent, against a rival that reads its mind.

python grandmaster.py --preset quick

In plain self-play, each side finds the other's habits only by slowly learning them, and the two
chase each other round. Here one side, the rival, is told the probabilities from which the other
drew its latest action. So a habit can be punished as soon as it forms.

A rival may have a taste for some actions, which changes now and then, and may slip. So the network
meets clumsy, waiting and charging opponents, any of which still takes a clear chance to win. One
network plays both sides, and the result is the side that is told nothing.

An action is done `delay_steps` after it is chosen. The critic is shown the game at that later
moment, with all that the other player hides, and values every pair of actions that could be due.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from tyro.conf import Suppress

import footsies_jax as fj
from footsies_jax import Action, checks, training
from footsies_jax.agents import (
    ActorCritic,
    Carry,
    FineMemoryPolicy,
    MemoryPolicy,
    Params,
    Policy,
    seating,
)
from footsies_jax.training import Learner, Metrics, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.RolloutSettings):
    """Rewards are scaled so that a knockout is worth 1, and coefficients are in those units."""

    total_timesteps: int = 240_000_000
    num_envs: int = 1024
    rollout_length: int = 16
    update_epochs: int = 1
    num_minibatches: int = 4
    learning_rate: float = 2.5e-3
    """SOAP's step size at the start. It falls to a tenth of that."""
    entropy_coef: float = 0.012
    final_entropy_coef: float | None = 0.002
    """The weight at the last update, which is reached along a parabola; None holds it fixed."""
    gamma: float = 0.995
    gae_lambda: float = 0.85
    """The lambda of the critic's expected SARSA."""
    max_grad_norm: float = 0.05
    hidden_size: int = 128
    reward_scale: float = 0.1
    rival_games: float = 1.0
    """The share of games in which one player is a rival."""
    rival_entropy: float = 2.5
    """Multiplies a rival's entropy bonus, which keeps it looking for new weaknesses."""
    rival_patience: float = 0.4
    """What a game that never ends is worth to a rival. With 0, its opponent learns to stall."""
    rival_tastes: float = 0.6
    """The share of the time for which a rival has a taste."""
    rival_slips: float = 0.45
    """The share of rivals that slip: some of their actions are random."""
    fine_memory: bool = True
    """Play by a FineMemoryPolicy, and not by the champion's MemoryPolicy."""
    magnet_coef: float = 0.025
    """The weight of KL(policy || magnet)."""
    magnet_rate: float = 0.005
    """The share of the way to the current weights that the magnet moves at each update."""
    outcome_weight: float = 0.6
    """How far an action's real outcome corrects the critic's value of it: 0 not at all, 1 fully."""
    exploring_starts: float = 0.3
    """The share of games that start in a random situation."""
    charged_starts: float = 0.3
    """A fighter's chance of starting such a game with the button held."""
    longest_game: int = 200
    """A training game is cut off after this many steps, and the critic values the rest."""
    adam_eps: Suppress[float] = 0.0  # no flag: SOAP has its own

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in SHARES:
            checks.real(name, getattr(self, name), 0, 1)
        for name in ("magnet_coef", "rival_entropy"):
            checks.real(name, getattr(self, name), 0)
        checks.boolean("fine_memory", self.fine_memory)
        checks.integer("longest_game", self.longest_game, self.game.delay_steps + 2, 10**9)

    @property
    def policy_type(self) -> type[MemoryPolicy]:
        return FineMemoryPolicy if self.fine_memory else MemoryPolicy

    def entropy_coef_at(self, update: Array | int) -> Array:
        final = self.entropy_coef if self.final_entropy_coef is None else self.final_entropy_coef
        schedule = optax.polynomial_schedule(self.entropy_coef, final, 2, self.num_updates - 1)
        return jnp.asarray(schedule(update), jnp.float32)

    @property
    def critic(self) -> ActorCritic:
        """Its "logits" are values: one for each action of each player, and one for each pair."""
        n = self.game.num_actions
        return ActorCritic(n * n + 2 * n, self.hidden_size, self.hidden_layers, self.bfloat16)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        def step_size(step: Array) -> Array:
            warmth = jnp.minimum(1, (step + 1) / WARM_UP)
            return self.learning_rate * warmth * 0.1 ** (step / self.gradient_steps)

        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm),
            optax.scale(10),  # keeps the gradients well above SOAP's epsilon
            training.scale_by_soap(),
            optax.scale_by_learning_rate(step_size),
        )


SHARES = (
    *("rival_games", "rival_patience", "rival_tastes", "rival_slips"),
    *("exploring_starts", "charged_starts", "magnet_rate", "outcome_weight"),
)
WARM_UP = 64  # gradient steps
MASKED = -100.0  # the log-probability of an action that the network rules out; it has no gradient
LEAST_CHANCE = 0.05  # bounds the weight of an unlikely action's outcome
FULLY_CHARGED = 0.98

TASTE_CHANGES = 0.03  # the chance at each step
MOST_SLIPS = 0.45  # as a share of a rival's actions
DIRECTION_SPREAD = 2.0  # the standard deviation of a taste for a direction, in logits
BUTTON_CHANCE, BUTTON_TASTE = 0.3, 7.0  # enough logits to hold it for a whole charge
DIRECTIONS = np.array([0, 1, 2, 0, 1, 2, 0, 2, 1])  # of each `Action`
PRESSES = np.float32([0, 0, 0, 1, 1, 1, 0, 0, 0])

PRESETS = {
    "full": Config(),
    "small": Config(
        game=fj.GameConfig(small=True),
        total_timesteps=16_000_000,
        num_envs=512,
        learning_rate=2e-3,
        entropy_coef=0.03,
        final_entropy_coef=0.007,
        rival_entropy=1.25,
        gamma=0.99,
        rival_patience=0.0,
        rival_slips=0.0,
        exploring_starts=0.8,
        longest_game=150,
        bfloat16=True,
    ),
    "quick": Config(total_timesteps=2_000_000, num_envs=512, hidden_size=64, magnet_rate=0.1),
    "gpu": Config(
        total_timesteps=800_000_000,
        num_envs=4096,
        learning_rate=2e-3,
        hidden_size=256,
        bfloat16=True,
    ),
}


class Role(NamedTuple):
    """All zeros for a player that is no rival."""

    taste: Array  # float32[..., actions], in logits
    slip_chance: Array  # float32[..., 1]
    is_rival: Array  # float32[..., 1]


class Choice(NamedTuple):
    """Leaves are [..., seats, ...]."""

    features: Array
    role: Role
    reading: Array  # what a rival is told of its opponent; zeros for any other player
    probs: Array  # slips included
    action: Array


class Step(NamedTuple):
    """What happened while the actions that were due were done. Leaves are [..., games]."""

    reward: Array  # P1's
    done: Array
    cut_off: Array
    is_chosen: Array  # False while a new game waits out the delay


class Rounds(NamedTuple):
    """The games in progress, and what their players remember or are told."""

    state: fj.State
    memories: Carry
    is_rival: Array  # bool[games, seats]
    role: Role  # [games, ...]: the rival's
    probs: Array  # float32[games, actions]: those of the latest action of the rival's opponent
    reading: Array  # float32[games, actions]: the same, as far as an onlooker could know them


class Games(NamedTuple):
    rounds: Rounds
    recent: tuple[Choice, Step]  # [games, delay_steps + 1, ...], yet to be learned from


class TrainState(NamedTuple):
    learner: Learner
    embedding: Learner  # turns what a player is told into a shift of the learner's input
    critic: Learner
    magnet: Params  # an average of the learner's recent weights
    games: Games
    key: Array


class Samples(NamedTuple):
    features: Array  # [..., seats, inputs], when the actions were chosen
    role: Role  # [..., seats, ...]
    reading: Array  # [..., seats, actions]
    action_values: Array  # [..., seats, actions]
    situation: Array  # [..., seats, inputs], when they were due
    action: Array  # [..., seats]
    target: Array  # [..., seats]: the return from there
    is_chosen: Array


Actor = tuple[Params, Array]  # the learner's weights, and the embedding's


def input_names(config: Config) -> list[str]:
    return config.policy_type(None, config.network, config.game).input_names


def draw_roles(config: Config, key: Array) -> Role:
    """A rival for each game. A taste is for each direction, and sometimes for the button."""
    games, n = config.num_envs, config.game.num_actions
    direction_key, chance_key = jax.random.split(key)
    directions = DIRECTION_SPREAD * jax.random.normal(direction_key, (games, 3), jnp.float32)
    for_taste, for_button, for_slips, size = jax.random.uniform(chance_key, (4, games, 1), "f4")
    button = jnp.where(for_button < BUTTON_CHANCE, BUTTON_TASTE * PRESSES[None, :n], 0)
    return Role(
        jnp.where(for_taste < config.rival_tastes, directions[:, DIRECTIONS[:n]] + button, 0),
        jnp.where(for_slips < config.rival_slips, MOST_SLIPS * size, 0),
        is_rival=jnp.ones_like(size),
    )


def told(role: Role) -> Array:
    """A role at the scale of the other inputs."""
    return jnp.concatenate([role.taste / 4, 4 * role.slip_chance, 2 * role.is_rival], axis=-1)


def log_probs_of(
    config: Config, actor: Actor, features: Array, role: Role, reading: Array
) -> Array:
    params, embedding = actor
    shift = jnp.concatenate([told(role), 2 * reading], axis=-1) @ embedding
    logits = config.forward(params, features + shift)[0] + role.taste
    return jnp.maximum(jax.nn.log_softmax(logits), MASKED)


def situations(config: Config, choices: Choice) -> Array:
    """The critic's inputs at the steps when these choices are due, as far as they reach.

    Each is a player's features, less its own waiting choices, plus the other's secrets. Those
    include how the other has chosen since, which cannot yet depend on the action being valued.
    """
    names, delay = input_names(config), config.game.delay_steps
    features, role = choices.features[delay:], told(choices.role)[delay:]
    secrets = features[..., names.index("own_primed_forward") : names.index("own_charge") + 1]
    charge = secrets[..., -1:]
    flags = jnp.concatenate([charge > 0, charge > FULLY_CHARGED], axis=-1, dtype=features.dtype)
    is_shown = np.array(["_chose_" not in name for name in names], features.dtype)
    shown = features * jnp.broadcast_to(is_shown, features.shape)
    since = [2 * choices.probs[1 + n :][: len(features)] for n in range(delay)]
    others = [part[..., ::-1, :] for part in (secrets, flags, role, *since)]
    return jnp.concatenate([shown, flags, *others, role], axis=-1, dtype=features.dtype)


def pair_values(config: Config, params: Params, situation: Array) -> Array:
    """float32[..., seats, own action, the other's action]."""
    n = config.game.num_actions
    outputs, value = config.critic.forward(params, situation.astype(jnp.float32))
    own, others = np.repeat(np.eye(n), n, axis=1), np.tile(np.eye(n), n)
    sharing = np.vstack([own, np.eye(n * n) / 2, others], dtype=np.float32)
    return (value[..., None] + outputs @ sharing).reshape(*value.shape, n, n)


def of_pair(values: Array, action: Array) -> Array:
    played = jax.nn.one_hot(action, values.shape[-1], dtype=values.dtype)
    return (values * played[..., None] * played[..., ::-1, None, :]).sum((-2, -1))


def new_rounds(config: Config, key: Array) -> Rounds:
    start_key, role_key, seat_key = jax.random.split(key, 3)
    n, share = config.num_envs, config.rival_games
    draw = jax.random.uniform(seat_key, (n,), jnp.float32)
    waits = jnp.zeros((n, config.game.num_actions), jnp.float32).at[:, Action.NONE].set(1)
    return Rounds(
        training.exploring_starts(
            config.env, start_key, n, config.exploring_starts, config.charged_starts
        ),
        seating.fresh_carries(training.as_policy(config, None), n, seats=2),
        is_rival=jnp.stack([draw < share / 2, draw >= 1 - share / 2], axis=1),
        role=draw_roles(config, role_key),
        probs=waits,
        reading=waits,
    )


def expected_by_onlooker(
    config: Config, params: Params, key: Array, features: Array, last_probs: Array
) -> Array:
    """The probabilities of a player that is told nothing, with its last choice drawn afresh.

    Its true ones would give that choice away before it is done, and it would learn to be too wary.
    """
    n, first = config.game.num_actions, input_names(config).index("own_chose_none")
    guess = jax.nn.one_hot(fj.agents.sample(key, jnp.log(last_probs)), n, dtype=jnp.float32)
    return jax.nn.softmax(config.forward(params, features.at[:, first : first + n].set(guess))[0])


def play(
    config: Config, actor: Actor, next_rounds: Rounds, rounds: Rounds, key: Array
) -> tuple[Rounds, tuple[Choice, Step]]:
    env, (state, memories, is_rival, rival, last_probs, reading) = config.env, rounds
    action_key, change_key, role_key, guess_key = jax.random.split(key, 4)
    perceive = jax.vmap(jax.vmap(training.as_policy(config, None).perceive))
    memories, features = perceive(memories, env.observe(state))
    role, reading = jax.tree.map(
        lambda leaf: jnp.where(is_rival[..., None], leaf[:, None], 0), (rival, reading)
    )
    meant = jnp.exp(log_probs_of(config, actor, features, role, reading))
    probs = (1 - role.slip_chance) * meant + role.slip_chance / config.game.num_actions
    action = fj.agents.sample(action_key, jnp.log(probs))

    seen, read = (jnp.where(is_rival[:, :1], x[:, 1], x[:, 0]) for x in (features, probs))
    known = read
    if config.game.delay_steps > 1:  # or the last choice is done by the time that this is read
        known = expected_by_onlooker(config, actor[0], guess_key, seen, last_probs)
    # Only the taste changes. If any rival might begin to slip, waiting for that would always pay.
    changes = jax.random.bernoulli(change_key, TASTE_CHANGES, (config.num_envs,))
    rival = rival._replace(taste=where(changes, draw_roles(config, role_key).taste, rival.taste))
    after, ts = env.step(state, action)
    cut_off = after.t >= config.longest_game
    kept = features.astype(jnp.bfloat16 if config.bfloat16 else jnp.float32)
    step = Step(ts.reward[:, 0], ts.done, cut_off, state.t >= config.game.delay_steps)
    rounds = Rounds(after, memories, is_rival, rival, read, known)
    choice = Choice(kept, role, reading, probs, action)
    return where(ts.done | cut_off, next_rounds, rounds), (choice, step)


def init(config: Config, key: Array) -> TrainState:
    key, actor_key, critic_key, rounds_key = jax.random.split(key, 4)
    learner, rounds = Learner.create(config, actor_key), new_rounds(config, rounds_key)
    size = told(rounds.role).shape[-1] + config.game.num_actions
    shifts = jnp.zeros((size, len(input_names(config))), jnp.float32)
    step = functools.partial(play, config, (learner.params, shifts))
    _, played = jax.eval_shape(step, rounds, rounds, key)
    length = config.game.delay_steps + 1
    recent = jax.tree.map(lambda x: jnp.zeros((len(x), length, *x.shape[1:]), x.dtype), played)
    example = situations(config, jax.tree.map(lambda leaf: leaf[0], recent[0]))
    params = config.critic.init(critic_key, example)
    embedding, critic = (Learner(each, config.optimizer.init(each)) for each in (shifts, params))
    magnet = jax.tree.map(jnp.copy, learner.params)
    return TrainState(learner, embedding, critic, magnet, Games(rounds, recent), key)


def collect(config: Config, actor: Actor, games: Games, key: Array) -> tuple[Games, Choice, Step]:
    """Play one rollout. It is returned after the last `delay_steps + 1` steps of the one before."""
    play_key, rounds_key = jax.random.split(key)
    step = functools.partial(play, config, actor, new_rounds(config, rounds_key))
    rounds, played = lax.scan(step, games.rounds, jax.random.split(play_key, config.rollout_length))
    played = jax.tree.map(lambda a, b: jnp.concatenate([a.swapaxes(0, 1), b]), games.recent, played)
    recent = jax.tree.map(lambda leaf: leaf[config.rollout_length :].swapaxes(0, 1), played)
    choices, steps = played
    return Games(rounds, recent), choices, steps


def appraise(config: Config, critic: Params, choices: Choice, steps: Step) -> Samples:
    """Pair each choice with the step at which it was due, and value it by expected SARSA."""
    situation = situations(config, choices)
    choices = jax.tree.map(lambda leaf: leaf[: len(situation)], choices)
    steps = jax.tree.map(lambda leaf: leaf[config.game.delay_steps :], steps)
    features, role, reading, probs, action = choices
    stalemate = config.rival_patience * (role.is_rival - role.is_rival[:, :, ::-1])[..., 0]

    def value(now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        situation, probs, action = now
        values = pair_values(config, critic, situation)
        return (values * probs[:, ::-1, None, :]).sum(-1), of_pair(values, action)

    action_values, predicted = lax.map(value, (situation, probs, action))
    expected = (action_values * probs).sum(-1)

    def look_back(later: Array, now: tuple[Step, Array, Array, Array]) -> tuple[Array, Array]:
        step, predicted, next_expected, stalemate = now
        reward = config.reward_scale * jnp.stack([step.reward, -step.reward], axis=1)
        future = config.gamma * (next_expected + later) + (1 - config.gamma) * stalemate
        surprise = reward + jnp.where(step.done[:, None], 0, future) - predicted
        surprise = jnp.where(step.cut_off[:, None], 0, surprise)
        return config.gae_lambda * surprise, surprise

    timeline = steps, predicted, jnp.roll(expected, -1, axis=0), stalemate
    timeline = jax.tree.map(lambda leaf: leaf[:-1], timeline)  # the last step only has a value
    _, surprise = lax.scan(look_back, jnp.zeros_like(expected[0]), timeline, reverse=True)
    played = jax.nn.one_hot(action, probs.shape[-1], dtype=jnp.float32)
    correction = (played / jnp.maximum(probs, LEAST_CHANCE))[:-1] * surprise[..., None]
    return Samples(
        features=features[:-1],
        role=jax.tree.map(lambda leaf: leaf[:-1], role),
        reading=reading[:-1],
        action_values=action_values[:-1] + config.outcome_weight * correction,
        situation=situation[:-1],
        action=action[:-1],
        target=predicted[:-1] + surprise,
        is_chosen=steps.is_chosen[:-1],
    )


def policy_loss(
    actor: Actor, magnet: Params, samples: Samples, config: Config, index: Array
) -> tuple[Array, Metrics]:
    seen = samples.features, samples.role, samples.reading
    taste, _, is_rival = samples.role
    log_probs = log_probs_of(config, actor, *seen)
    magnets = lax.stop_gradient(log_probs_of(config, (magnet, actor[1]), *seen))
    probs = jnp.exp(log_probs)
    entropy_coef = config.entropy_coef_at(index) * jnp.where(is_rival > 0, config.rival_entropy, 1)
    # The entropy bonus pulls towards a taste, where there is one, so the taste is never unlearned.
    cost = config.magnet_coef * (log_probs - magnets) + entropy_coef * (log_probs - taste)
    worth = samples.action_values - cost
    advantage = worth - (probs * worth).sum(-1, keepdims=True)
    push = lax.stop_gradient(probs * advantage * jnp.float32(samples.is_chosen)[..., None, None])
    return -(push * log_probs).sum(-1).mean(), {
        "entropy": -(probs * log_probs).sum(-1).mean(),
        "kl": (probs * (log_probs - magnets)).sum(-1).mean(),
    }


def value_loss(params: Params, samples: Samples, config: Config) -> Array:
    predicted = of_pair(pair_values(config, params, samples.situation), samples.action)
    errors = optax.l2_loss(predicted, samples.target).mean(-1)
    return (errors * jnp.float32(samples.is_chosen)).mean()


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches for actor and critic."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    actor = state.learner.params, state.embedding.params
    games, choices, steps = collect(config, actor, state.games, play_key)
    samples = appraise(config, state.critic.params, choices, steps)
    samples = jax.tree.map(lambda leaf: leaf[:, :, None], samples)  # both seats stay together
    policy_gradient = jax.grad(policy_loss, has_aux=True, allow_int=True)

    def learn(learners: list[Learner], minibatch: Samples) -> tuple[list[Learner], Metrics]:
        weights, embedding, critic = (each.params for each in learners)
        grads, metrics = policy_gradient(
            (weights, embedding), state.magnet, minibatch, config, index
        )
        error, critic_grads = jax.value_and_grad(value_loss)(critic, minibatch, config)
        pairs = zip(learners, (*grads, critic_grads), strict=True)
        return [each.descend(config, own) for each, own in pairs], metrics | {"value_loss": error}

    learners = [state.learner, state.embedding, state.critic]
    learners, metrics = training.run_epochs(config, shuffle_key, learn, learners, samples)
    learner, embedding, critic = learners
    average = functools.partial(optax.incremental_update, step_size=config.magnet_rate)
    magnet = training.map_floats(average, learner.params, state.magnet)
    return TrainState(learner, embedding, critic, magnet, games, key), metrics


def result(config: Config, state: TrainState) -> Policy:
    return training.as_policy(config, state.magnet)


def opponents(config: Config) -> dict[str, Policy]:
    return {name: fj.agents.load(name, config.env) for name in ("random", "noop", "bot")}


ALGORITHM = training.Algorithm(
    training.script_name(__name__), PRESETS, init, update, opponents, result=result
)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
