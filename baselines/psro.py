"""Policy-space response oracles: a population, each a best response to a mixture of those before.

python psro.py --preset quick

From Lanctot et al. (arXiv:1711.00832). The mixture is an equilibrium of the population's table of
payoffs, and the last such mixture is the result.
"""

import dataclasses
import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Params, Policy
from footsies_jax.agents.seating import swap_odd_games
from footsies_jax.baselines import ppo
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    """The champion's batches and network. Both schedules begin again for each response."""

    total_timesteps: int = 60_000_000
    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 1
    learning_rate: float = 2e-3
    entropy_coef: float = 0.03
    final_entropy_coef: float | None = 0.003
    gamma: float = 0.98
    """With 0.995, a response may learn only to wait, and every later one then does the same."""
    gae_lambda: float = 0.9
    clip_eps: float = 0.2
    hidden_size: int = 128
    reward_scale: float = 0.1
    responses: int = 15
    """Best responses, which share the timesteps. The untrained network is one more member."""
    warm_responses: bool = True
    """Start each response from the last one's weights, instead of from nothing."""
    payoff_games: int = 256
    """Games behind each entry of the table of payoffs. They are not counted as timesteps."""
    payoff_steps: int = 500
    """Such a game counts as a draw if it lasts longer than this."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("responses", self.responses, 1, min(MAX_RESPONSES, self.num_updates))
        checks.integer("payoff_games", self.payoff_games, 2, 100_000)
        checks.integer("payoff_steps", self.payoff_steps, 1, 1_000_000)

    @property
    def one_response(self) -> "Config":
        """The settings of one best response, for its schedules."""
        timesteps = self.num_updates // self.responses * self.batch_timesteps
        return dataclasses.replace(self, total_timesteps=timesteps, responses=1)


MAX_RESPONSES = 255
SOLVER_STEPS = 2000
PRESETS = {
    "benchmark": Config(),
    "quick": Config(**training.QUICK, responses=4, payoff_games=128),
    "gpu": Config(**training.GPU, final_entropy_coef=0.015, responses=4, payoff_games=1024),
}


class Population(NamedTuple):
    params: Params  # [responses + 1, ...]
    payoffs: Array  # float32[members, members]: the row's mean return against the column
    weights: Array  # float32[members]: an equilibrium among those trained so far


class Games(NamedTuple):
    state: fj.State
    opponent: Array  # int32[games]: a member, drawn when the game starts


class Match(NamedTuple):
    state: fj.State
    returns: Array  # float32[games]
    is_over: Array  # bool[games]
    step: Array


class TrainState(NamedTuple):
    learner: Learner
    population: Population
    games: Games
    key: Array


def init(config: Config, key: Array) -> TrainState:
    key, network_key, games_key = jax.random.split(key, 3)
    learner, size = Learner.create(config, network_key), config.responses + 1
    population = Population(
        jax.tree.map(lambda leaf: jnp.repeat(leaf[None], size, axis=0), learner.params),
        jnp.zeros((size, size), jnp.float32),
        jax.nn.one_hot(0, size, dtype=jnp.float32),
    )
    state, _ = config.perceived_env.reset(games_key, num_envs=config.num_envs)
    return TrainState(learner, population, Games(state, jnp.zeros(config.num_envs, jnp.int32)), key)


def member(population: Population, index: Array | int) -> Params:
    return jax.tree.map(operator.itemgetter(index), population.params)


def draw_opponents(config: Config, population: Population, key: Array) -> Array:
    log_weights = jnp.log(population.weights)
    return fj.agents.sample(key, jnp.broadcast_to(log_weights, (config.num_envs, len(log_weights))))


def opponent_logits(config: Config, population: Population, opponent: Array, obs: Array) -> Array:
    """float32[games, actions]. Only the members that are in play are run."""

    def add_member(index: Array, logits: Array) -> Array:
        def run(logits: Array) -> Array:
            its_logits = config.forward(member(population, index), obs)[0]
            return where(opponent == index, its_logits, logits)

        return training.only_if((opponent == index).any(), run, logits)

    blank = jnp.zeros_like(obs, shape=(len(obs), config.game.num_actions))
    return lax.fori_loop(0, len(population.weights), add_member, blank)


def mean_return(config: Config, pair: tuple[Params, Params], key: Array) -> Array:
    """Of the first against the second, from both seats."""
    env, n = config.perceived_env, config.payoff_games

    def play(match: Match) -> Match:
        obs = swap_odd_games(env.observe(match.state))
        logits = jnp.stack([config.forward(p, obs[:, i])[0] for i, p in enumerate(pair)], axis=1)
        actions = fj.agents.sample(jax.random.fold_in(key, match.step), logits)
        state, ts = env.step(match.state, swap_odd_games(actions))
        returns = match.returns + jnp.where(match.is_over, 0, swap_odd_games(ts.reward)[:, 0])
        return Match(state, returns, match.is_over | ts.done, match.step + 1)

    def goes_on(match: Match) -> Array:
        return ~match.is_over.all() & (match.step < config.payoff_steps)

    state, _ = env.reset(key, num_envs=n)
    zeros = jnp.zeros_like(jax.tree.leaves(state)[0], jnp.float32, (n,))  # sharded as the games are
    start = Match(state, zeros, zeros > 0, jnp.int32(0))
    return lax.while_loop(goes_on, play, start).returns.mean()


def equilibrium(payoffs: Array, present: Array) -> Array:
    """Weights for the members `present`, by predictive regret matching, which `jit` can hold."""

    def matched(regrets: Array) -> Array:
        positive = jnp.where(present, jnp.maximum(regrets, 0), 0)
        positive = jnp.where(present & ~positive.any(), 1, positive)
        return positive / positive.sum()

    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        regrets, latest = carry
        weights = matched(regrets + latest)
        latest = payoffs @ weights  # against itself, any mixture returns 0
        return (jnp.maximum(regrets + latest, 0), latest), weights

    zeros = jnp.zeros_like(payoffs[0])
    _, history = lax.scan(step, (zeros, zeros), length=SOLVER_STEPS)
    average = history[SOLVER_STEPS // 2 :].mean(axis=0)
    return matched(jnp.where(average > 1e-3, average, 0))  # a trace would cost as much to run


def admit(
    config: Config, population: Population, params: Params, slot: Array, key: Array
) -> Population:
    """Play a new member against the others, and weigh them all again."""

    def play(other: Array, payoffs: Array) -> Array:
        pair = params, member(population, other)
        payoff = mean_return(config, pair, jax.random.fold_in(key, other))
        return payoffs.at[slot, other].set(payoff).at[other, slot].set(-payoff)

    payoffs = lax.fori_loop(0, slot, play, population.payoffs)
    return Population(
        jax.tree.map(lambda old, new: old.at[slot].set(new), population.params, params),
        payoffs,
        equilibrium(payoffs, present=jnp.arange(len(payoffs), dtype=slot.dtype) <= slot),
    )


def loss(params: Params, batch: Batch, config: Config, index: Array) -> tuple[Array, Metrics]:
    return losses.ppo(config, config.forward(params, batch.obs), batch, index, clip_value=False)


def collect(
    config: Config, params: Params, population: Population, games: Games, key: Array
) -> tuple[Games, Batch]:
    """Play one rollout, with the learner as P1 in the even games and as P2 in the odd ones."""
    env = config.perceived_env

    def play(games: Games, key: Array) -> tuple[Games, Transition]:
        learner_key, opponent_key, draw_key = jax.random.split(key, 3)
        obs = swap_odd_games(env.observe(games.state))
        decision = training.decide(config, params, learner_key, obs[:, :1])
        logits = opponent_logits(config, population, games.opponent, obs[:, 1])
        actions = jnp.column_stack([decision.action, fj.agents.sample(opponent_key, logits)])
        state, ts = env.step(games.state, swap_odd_games(actions))
        opponent = jnp.where(ts.done, draw_opponents(config, population, draw_key), games.opponent)
        reward = swap_odd_games(ts.reward)[:, :1]
        return Games(state, opponent), Transition(decision, reward, ts.done)

    games, rollout = lax.scan(play, games, jax.random.split(key, config.rollout_length))
    next_obs = swap_odd_games(env.observe(games.state))[:, :1]
    return games, training.to_batch(config, params, rollout, next_obs)


def next_response(config: Config, state: TrainState, slot: Array) -> TrainState:
    key, payoff_key, network_key = jax.random.split(state.key, 3)
    params = state.learner.params
    population = admit(config, state.population, params, slot, payoff_key)
    if not config.warm_responses:
        fresh = training.as_policy(config, None).initial_params(network_key)
        params = jax.tree.unflatten(jax.tree.structure(params), jax.tree.leaves(fresh))
    opt_state = config.optimizer.init(training.only_floats(params))
    opt_state = jax.tree.map(jnp.full_like, state.learner.opt_state, opt_state)  # sharded as before
    return TrainState(Learner(params, opt_state), population, state.games, key)


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: PPO against the mixture and, now and then, a new member."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch = collect(config, state.learner.params, state.population, state.games, play_key)
    response = config.one_response
    finished, progress = jnp.divmod(index, response.num_updates)
    loss_now = functools.partial(loss, config=response, index=progress)
    learner, metrics = ppo.learn(response, state.learner, loss_now, batch, shuffle_key)
    state = TrainState(learner, state.population, games, key)
    is_due = (progress + 1 == response.num_updates) & (finished < config.responses)
    advance = functools.partial(next_response, config, slot=finished + 1)
    state = lax.cond(is_due, advance, lambda same: same, state)
    members = (state.population.weights > 0).sum(dtype=jnp.float32)
    return state, metrics | {"members_in_mixture": members}


def result(config: Config, state: TrainState) -> Policy:
    """The whole population, with those that the equilibrium leaves out at a weight of 0."""
    members = (member(state.population, index) for index in range(config.responses + 1))
    policies = tuple(training.as_policy(config, params) for params in members)
    return fj.agents.Mixture(policies, state.population.weights)


ALGORITHM = training.Algorithm(training.script_name(__name__), PRESETS, init, update, result=result)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
