"""The grandmaster: the average of the strategies that self-play passes through, as one network.

python grandmaster.py --preset quick

The run has equal eras. All but the last are self-play by mirror descent, and each after the first
leaves a member. In the last, the network learns to play the mean of the members' probabilities.

An action is done `delay_steps` after it is chosen. The critic is shown the game at that later
moment, with what both players hide, and values every pair of actions that could then be due.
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
from footsies_jax.agents import ActorCritic, Carry, MemoryPolicy, Params, Policy, seating
from footsies_jax.training import Learner, Metrics, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.RolloutSettings):
    """Rewards are scaled so that a knockout is worth 1, and coefficients are in those units."""

    total_timesteps: int = 112_000_000
    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 1
    num_minibatches: int = 4
    learning_rate: float = 1.5e-3
    """SOAP's step size at the start of each era, over which it falls to a fifth of that."""
    entropy_coef: float = 0.008
    final_entropy_coef: float | None = 0.003
    gamma: float = 0.997
    gae_lambda: float = 0.85
    """The lambda of the critic's expected SARSA."""
    max_grad_norm: float = 0.05
    hidden_size: int = 128
    reward_scale: float = 0.1
    members: int = 12
    """Strategies to average. The run has two more eras than this."""
    sharpness: float = 1.5
    """Multiplies the result's logits, since an average has the rare slips of every member."""
    magnet_coef: float = 0.025
    """The weight of KL(policy || magnet)."""
    magnet_rate: float = 0.01
    """The share of the way to the current weights that the magnet moves at each update."""
    outcome_weight: float = 0.6
    """How far an action's real outcome corrects the critic's value of it: 0 not at all, 1 fully."""
    rare_action_weight: float = 0.1
    """Every action is learned about as if this much more probability were shared among them."""
    whim: float = 0.002
    """The deviation of a bonus for each action, drawn for each era, which varies the members."""
    hold_bonus: float = 0.01
    """For going on with a charge, which self-play otherwise never learns to finish."""
    approach_bonus: float = 0.01
    """For walking towards an opponent who has long stood still."""
    random_actions: float = 0.02
    """The share of actions that are random, in training."""
    sticking: float = 0.01
    """A player's chance, at each step of training, of being stuck on its action for a while."""
    stuck_starts: float = 0.2
    """A player's chance of starting a game stuck on a random action."""
    exploring_starts: float = 0.4
    """The share of games that start in a random situation."""
    charged_starts: float = 0.4
    """A fighter's chance of starting such a game with the button held."""
    longest_game: int = 400
    """A training game is cut off after this many steps, and the critic values the rest."""
    adam_eps: Suppress[float] = 0.0  # no flag: SOAP has its own

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in SHARES:
            checks.real(name, getattr(self, name), 0, 1)
        for name in ("sharpness", "magnet_coef", "whim", "hold_bonus", "approach_bonus"):
            checks.real(name, getattr(self, name), 0)
        checks.integer("members", self.members, 1, MAX_MEMBERS)
        if self.num_updates < self.members + 2:
            raise checks.FootsiesError(
                f"{self.members} members need {self.members + 2} updates, but total_timesteps "
                f"covers {self.num_updates}. Raise that, or lower members."
            )
        checks.integer("longest_game", self.longest_game, self.game.delay_steps + 2, 10**9)

    @property
    def era_updates(self) -> int:
        return self.num_updates // (self.members + 2)

    @property
    def policy_type(self) -> type[MemoryPolicy]:
        return MemoryPolicy

    @property
    def critic(self) -> ActorCritic:
        """Its "logits" are values: one for each of a player's actions, and one for each pair."""
        n = self.game.num_actions
        return ActorCritic(n * n + n, self.hidden_size, self.hidden_layers, self.bfloat16)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        def step_size(step: Array) -> Array:
            era_steps = self.era_updates * self.update_epochs * self.num_minibatches
            step -= jnp.minimum(step // era_steps, self.members + 1) * era_steps
            warmth = jnp.minimum(1, (step + 1) / WARM_UP)
            return self.learning_rate * warmth * 0.2 ** (step / era_steps)

        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm),
            optax.scale(10),  # keeps the gradients well above SOAP's epsilon
            training.scale_by_soap(),
            optax.scale_by_learning_rate(step_size),
        )


SHARES = (
    *("magnet_rate", "outcome_weight", "rare_action_weight", "random_actions"),
    *("sticking", "stuck_starts", "exploring_starts", "charged_starts"),
)
MAX_MEMBERS = 256
WARM_UP = 64  # gradient steps
LEAST_LOG_PROB = -8.0  # an action this rare gets no extra push downwards
MASKED = -100.0  # the log-probability of an action that the network rules out; it has no gradient
LEAST_CHANCE = 0.05  # bounds the weight of an unlikely action's outcome
FREE = -1  # in place of the action that a player is stuck on
SAFE_GAP = 3.7
STUCK_STEPS = (5, 24)  # on average: within that gap, and beyond it
FULLY_CHARGED = 0.98
LONG_STILL = 1.7  # the habit of standing, which tends to 2, after about 23 steps of it

PRESETS = {
    "full": Config(),
    "quick": Config(total_timesteps=2_000_000, hidden_size=64, members=2, magnet_rate=0.1),
    "gpu": Config(
        total_timesteps=16_000_000,
        num_envs=2048,
        learning_rate=3e-3,
        hidden_size=64,
        members=2,
        magnet_rate=0.1,
    ),
}


class Choice(NamedTuple):
    """Leaves are [..., seats, ...]."""

    features: Array
    probs: Array  # the policy's, whatever it was made to do
    action: Array
    chance: Array  # that the action really had


class Step(NamedTuple):
    """What happened while the actions that were due were done. Leaves are [..., games]."""

    reward: Array  # P1's
    done: Array
    cut_off: Array
    is_chosen: Array  # False while a new game waits out the delay


class Rounds(NamedTuple):
    """The games in progress, and what their players remember or are made to do."""

    state: fj.State
    memories: Carry
    stuck_on: Array  # int32[games, seats]: an action, or FREE


class Games(NamedTuple):
    rounds: Rounds
    recent: tuple[Choice, Step]  # [games, delay_steps + 1, ...], yet to be learned from


class TrainState(NamedTuple):
    learner: Learner
    critic: Learner
    magnet: Params  # an average of the learner's recent weights
    members: Params  # [members, ...]: the magnet, as each era left it
    whims: Array  # float32[eras, actions]
    games: Games
    key: Array


class Samples(NamedTuple):
    features: Array  # [..., seats, inputs], when the actions were chosen
    action_values: Array  # [..., seats, actions]
    situation: Array  # [..., seats, inputs], when they were due
    action: Array  # [..., seats]
    target: Array  # P1's return from there
    is_chosen: Array


Pair = tuple[Learner, Learner]  # the actor and the critic


def input_names(config: Config) -> list[str]:
    return MemoryPolicy(None, config.network, config.game).input_names


def situation(config: Config, features: Array) -> Array:
    """The critic's input: a player's, less its choices, plus what the other one hides."""
    names = input_names(config)
    secrets = features[..., names.index("own_primed_forward") : names.index("own_charge") + 1]
    charge = secrets[..., -1:]
    flags = jnp.concatenate([charge > 0, charge > FULLY_CHARGED], axis=-1, dtype=features.dtype)
    is_shown = np.array(["_chose_" not in name for name in names], features.dtype)
    shown = features * jnp.broadcast_to(is_shown, features.shape)
    return jnp.concatenate([shown, flags, secrets[..., ::-1, :], flags[..., ::-1, :]], axis=-1)


def pair_values(config: Config, params: Params, situation: Array) -> Array:
    """float32[..., P1's action, P2's action]: P1's value. Swapping the seats negates it."""
    n = config.game.num_actions
    outputs, value = config.critic.forward(params, situation.astype(jnp.float32))
    sharing = np.vstack([np.repeat(np.eye(n), n, axis=1), np.eye(n * n) / 2], dtype=np.float32)
    halves = (value[..., None] + outputs @ sharing).reshape(*value.shape, n, n) / 2
    return halves[..., 0, :, :] - halves[..., 1, :, :].mT


def of_pair(values: Array, action: Array) -> Array:
    played = jax.nn.one_hot(action, values.shape[-1], dtype=values.dtype)
    return (values * played[..., 0, :, None] * played[..., 1, None, :]).sum((-2, -1))


def new_rounds(config: Config, key: Array) -> Rounds:
    (start_key, stuck_key, action_key), n = jax.random.split(key, 3), config.num_envs
    is_stuck = jax.random.bernoulli(stuck_key, config.stuck_starts, (n, 2))
    action = jax.random.randint(action_key, (n, 2), 0, Action.SPECIAL_CHARGE, jnp.int32)
    return Rounds(
        training.exploring_starts(
            config.env, start_key, n, config.exploring_starts, config.charged_starts
        ),
        seating.fresh_carries(training.as_policy(config, None), n, seats=2),
        jnp.where(is_stuck, action, FREE),
    )


def behaviour(config: Config, probs: Array, stuck_on: Array) -> Array:
    """The chances by which training plays. The critic still values the policy's own."""
    n = config.game.num_actions
    free = (1 - config.random_actions) * probs + config.random_actions / n
    return where(stuck_on == FREE, free, jax.nn.one_hot(stuck_on, n, dtype=jnp.float32))


def stick(config: Config, rounds: Rounds, action: Array, key: Array) -> Array:
    """Who is stuck next. They soon wake when near, so that rushing them cannot pay."""
    is_near = rounds.state.p2.x - rounds.state.p1.x < SAFE_GAP
    staying = 1 - 1 / jnp.where(is_near, *STUCK_STEPS)[:, None]
    chance = jnp.where(rounds.stuck_on == FREE, config.sticking, staying)
    return jnp.where(jax.random.bernoulli(key, chance), action, FREE)


def play(
    config: Config, params: Params, next_rounds: Rounds, rounds: Rounds, key: Array
) -> tuple[Rounds, tuple[Choice, Step]]:
    env, state, (action_key, stuck_key) = config.env, rounds.state, jax.random.split(key)
    perceive = jax.vmap(jax.vmap(training.as_policy(config, params).perceive))
    memories, features = perceive(rounds.memories, env.observe(state))
    probs = jax.nn.softmax(config.forward(params, features)[0])
    chances = behaviour(config, probs, rounds.stuck_on)
    action = fj.agents.sample(action_key, jnp.log(chances))
    chance = jnp.take_along_axis(chances, action[..., None], axis=-1)[..., 0]
    after, ts = env.step(state, action)
    cut_off = after.t >= config.longest_game
    kept = features.astype(jnp.bfloat16 if config.bfloat16 else jnp.float32)
    rounds = Rounds(after, memories, stick(config, rounds, action, stuck_key))
    step = Step(ts.reward[:, 0], ts.done, cut_off, state.t >= config.game.delay_steps)
    rounds = where(ts.done | cut_off, next_rounds, rounds)
    return rounds, (Choice(kept, probs, action, chance), step)


def init(config: Config, key: Array) -> TrainState:
    key, actor_key, critic_key, rounds_key, whim_key = jax.random.split(key, 5)
    learner, rounds = Learner.create(config, actor_key), new_rounds(config, rounds_key)
    _, played = jax.eval_shape(functools.partial(play, config), learner.params, rounds, rounds, key)
    length = config.game.delay_steps + 1
    recent = jax.tree.map(lambda x: jnp.zeros((len(x), length, *x.shape[1:]), x.dtype), played)
    params = config.critic.init(critic_key, situation(config, recent[0].features[0, 0]))
    critic = Learner(params, config.optimizer.init(params))
    magnet = jax.tree.map(jnp.copy, learner.params)
    members = jax.tree.map(lambda leaf: jnp.repeat(leaf[None], config.members, axis=0), magnet)
    whims = jax.random.normal(whim_key, (config.members + 1, config.game.num_actions), jnp.float32)
    whims = config.whim * (whims - whims[1:].mean(axis=0, keepdims=True))  # they cancel in the end
    return TrainState(learner, critic, magnet, members, whims, Games(rounds, recent), key)


def collect(config: Config, params: Params, games: Games, key: Array) -> tuple[Games, Choice, Step]:
    """Play one rollout. It is returned after the last `delay_steps + 1` steps of the one before."""
    play_key, rounds_key = jax.random.split(key)
    step = functools.partial(play, config, params, new_rounds(config, rounds_key))
    rounds, played = lax.scan(step, games.rounds, jax.random.split(play_key, config.rollout_length))
    played = jax.tree.map(lambda a, b: jnp.concatenate([a.swapaxes(0, 1), b]), games.recent, played)
    recent = jax.tree.map(lambda leaf: leaf[config.rollout_length :].swapaxes(0, 1), played)
    choices, steps = played
    return Games(rounds, recent), choices, steps


def appraise(config: Config, critic: Params, choices: Choice, steps: Step) -> Samples:
    """Pair each choice with the step at which it was due, and value it by expected SARSA."""
    delay, nothing = config.game.delay_steps, jax.nn.one_hot(Action.NONE, config.game.num_actions)
    situations = situation(config, choices.features[delay:])
    steps = jax.tree.map(lambda leaf: leaf[delay:], steps)
    choices = jax.tree.map(lambda leaf: leaf[: len(situations)], choices)
    waiting = Choice(choices.features, nothing, jnp.int32(Action.NONE), jnp.float32(1))
    waiting = jax.tree.map(lambda a, b: jnp.broadcast_to(a, b.shape), waiting, choices)
    features, probs, action, chance = where(steps.is_chosen, choices, waiting)

    def value(now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        situation, probs, action = now
        values = pair_values(config, critic, situation)
        of_p1s = (values * probs[:, 1, None, :]).sum(-1)
        of_p2s = -(values * probs[:, 0, :, None]).sum(-2)
        return jnp.stack([of_p1s, of_p2s], axis=1), of_pair(values, action)

    action_values, predicted = lax.map(value, (situations, probs, action))
    expected = (action_values * probs)[:, :, 0].sum(-1)
    played = jax.nn.one_hot(action, config.game.num_actions)
    trace = config.gae_lambda * jnp.minimum((probs * played).sum(-1) / chance, 1).prod(-1)

    def look_back(later: Array, now: tuple[Step, Array, Array, Array]) -> tuple[Array, Array]:
        step, predicted, next_expected, trace = now
        future = jnp.where(step.done, 0, config.gamma * (next_expected + later))
        surprise = config.reward_scale * step.reward + future - predicted
        surprise = jnp.where(step.cut_off, 0, surprise)
        return trace * surprise, surprise

    timeline = steps, predicted, jnp.roll(expected, -1, axis=0), trace
    timeline = jax.tree.map(lambda leaf: leaf[:-1], timeline)  # the last step only has a value
    _, surprise = lax.scan(look_back, jnp.zeros_like(expected[0]), timeline, reverse=True)
    correction = jnp.stack([surprise, -surprise], -1) / jnp.maximum(chance[:-1], LEAST_CHANCE)
    action_values = action_values[:-1] + config.outcome_weight * played[:-1] * correction[..., None]
    target = predicted[:-1] + surprise
    return Samples(
        features[:-1], action_values, situations[:-1], action[:-1], target, steps.is_chosen[:-1]
    )


def bonuses(config: Config, features: Array) -> Array:
    """float32[..., actions]. They tilt the policy, but are no part of what the critic learns."""
    names, actions = input_names(config), np.arange(config.game.num_actions)
    latest = names.index("own_chose_attack")
    before = names.index("own_chose_attack_1_before") if config.game.delay_steps else latest
    is_charging = features[..., names.index("own_charge")] < FULLY_CHARGED
    for first in (latest, before):
        is_charging &= features[..., first : first + 3].any(-1)
    is_ignored = features[..., names.index("opponent_habit_stand")] > LONG_STILL

    def bonus(size: float, is_earned: Array, *rewarded: Action) -> Array:
        is_rewarded = np.isin(actions, rewarded).reshape((1,) * is_earned.ndim + (-1,))
        return size * (is_earned[..., None] & is_rewarded)

    holds = Action.ATTACK, Action.BACK_ATTACK, Action.FORWARD_ATTACK
    approaching = bonus(config.approach_bonus, is_ignored, Action.FORWARD, Action.FORWARD_ATTACK)
    return bonus(config.hold_bonus, is_charging, *holds) + approaching


def log_probs_of(config: Config, params: Params, samples: Samples) -> Array:
    logits = config.forward(params, samples.features.astype(jnp.float32))[0]
    return jnp.maximum(jax.nn.log_softmax(logits), MASKED)


def policy_loss(
    params: Params, state: TrainState, samples: Samples, config: Config, index: Array
) -> tuple[Array, Metrics]:
    log_probs, magnets = (log_probs_of(config, p, samples) for p in (params, state.magnet))
    probs, whim = jnp.exp(log_probs), state.whims[index // config.era_updates]
    worth = samples.action_values + bonuses(config, samples.features)
    worth += jnp.broadcast_to(whim, worth.shape)
    worth -= config.magnet_coef * (log_probs - magnets) + config.entropy_coef_at(index) * log_probs
    advantage = worth - (probs * worth).sum(-1, keepdims=True)

    # By its probability alone, a good action that has become rare would never come back.
    is_pushed = (advantage > 0) | (log_probs > LEAST_LOG_PROB)
    weight = probs + is_pushed * config.rare_action_weight / probs.shape[-1]
    push = lax.stop_gradient(weight * advantage * samples.is_chosen[..., None, None])
    return -(push * log_probs).sum(-1).mean(), {
        "entropy": -(probs * log_probs).sum(-1).mean(),
        "kl": (probs * (log_probs - magnets)).sum(-1).mean(),
    }


def averaging_loss(
    params: Params, state: TrainState, samples: Samples, config: Config, index: Array
) -> tuple[Array, Metrics]:
    log_probs = log_probs_of(config, params, samples)
    members = lax.map(lambda member: log_probs_of(config, member, samples), state.members)
    wanted = jnp.exp(members).mean(axis=0)
    kl = optax.kl_divergence(log_probs, wanted).mean()
    entropy = -(jnp.exp(log_probs) * log_probs).sum(-1).mean()
    return kl / 40, {"entropy": entropy, "kl": kl}  # SOAP remembers the other loss's size


def value_loss(params: Params, samples: Samples, config: Config) -> Array:
    predicted = of_pair(pair_values(config, params, samples.situation), samples.action)
    # While a new game waits out the delay, an exploring start may be holding the button unseen.
    return (optax.l2_loss(predicted, samples.target) * samples.is_chosen).mean()


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches for both networks."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, choices, steps = collect(config, state.learner.params, state.games, play_key)
    samples = appraise(config, state.critic.params, choices, steps)
    samples = jax.tree.map(lambda leaf: leaf[:, :, None], samples)  # both seats stay together
    era, within = jnp.divmod(index, config.era_updates)
    gradients = [
        functools.partial(jax.grad(loss, has_aux=True, allow_int=True), config=config, index=index)
        for loss in (averaging_loss, policy_loss)
    ]

    def learn(pair: Pair, minibatch: Samples) -> tuple[Pair, Metrics]:
        actor, critic = pair
        grads, metrics = lax.cond(era > config.members, *gradients, actor.params, state, minibatch)
        error, critic_grads = jax.value_and_grad(value_loss)(critic.params, minibatch, config)
        pair = actor.descend(config, grads), critic.descend(config, critic_grads)
        return pair, metrics | {"value_loss": error}

    pair = state.learner, state.critic
    (learner, critic), metrics = training.run_epochs(config, shuffle_key, learn, pair, samples)
    average = functools.partial(optax.incremental_update, step_size=config.magnet_rate)
    magnet = training.map_floats(average, learner.params, state.magnet)
    is_kept = (np.arange(1, config.members + 1) == era) & (within + 1 == config.era_updates)
    members = jax.tree.map(lambda new, old: where(is_kept, new[None], old), magnet, state.members)
    return TrainState(learner, critic, magnet, members, state.whims, games, key), metrics


def result(config: Config, state: TrainState) -> Policy:
    policy = training.as_policy(config, state.magnet)
    if isinstance(policy.network, fj.agents.Network) or "policy" not in state.magnet["params"]:
        return fj.agents.tempered(policy, 1 / max(config.sharpness, 1e-6))  # it has no known head
    layers = state.magnet["params"]
    head = {name: config.sharpness * weights for name, weights in layers["policy"].items()}
    return policy.replace(params=state.magnet | {"params": layers | {"policy": head}})


def opponents(config: Config) -> dict[str, Policy]:
    return {name: fj.agents.load(name, config.env) for name in ("random", "noop", "bot")}


ALGORITHM = training.Algorithm(
    training.script_name(__name__), PRESETS, init, update, opponents, result=result
)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
