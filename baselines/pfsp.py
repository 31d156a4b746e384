"""Prioritised fictitious self-play: PPO against itself and against a reservoir of its past selves.

python pfsp.py --preset quick

All of the arithmetic is here: first the pool of snapshots, then PPO as in ppo.py, except that it
learns nothing from a snapshot's moves.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import distrax
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

import footsies_jax as fj
from footsies_jax import checks, evaluation, training
from footsies_jax.agents import Params
from footsies_jax.training import Learner, Metrics, where

Loss = Callable[[Params, Any], tuple[Array, Metrics]]  # of the weights and a minibatch


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(training.Settings):
    """The paper's table for PFSP."""

    total_timesteps: int = 25_000_000
    num_envs: int = 48
    rollout_length: int = 64
    update_epochs: int = 8
    num_minibatches: int = 8
    learning_rate: float = 1e-4
    entropy_coef: float = 0.1
    final_entropy_coef: float | None = 0.0
    gamma: float = 0.995
    gae_lambda: float = 0.95
    clip_eps: float = 0.3
    value_coef: float = 1.0
    max_grad_norm: float = 0.5
    hidden_size: int = 256
    pool_size: int = 16
    """Slots in the reservoir of snapshots."""
    snapshot_every: int = 614_400
    """Timesteps between snapshots, and between refreshes of the win rates; whole updates."""
    self_play_prob: float = 0.8
    """The share of games that are mirror games."""
    priority_exponent: float = 0.5
    """A snapshot's weight is (1 - the win rate against it) to this power."""
    pool_eval_games: int = 16
    """Games against each snapshot at each refresh."""
    win_rate_smoothing: float = 0.5
    """The share of the way to a newly measured win rate that the estimate moves."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("pool_size", self.pool_size, 1, 1024)
        checks.integer("snapshot_every", self.snapshot_every, 1, 10**12)
        checks.integer("pool_eval_games", self.pool_eval_games, 1, 100_000)
        checks.real("self_play_prob", self.self_play_prob, 0, 1)
        checks.real("priority_exponent", self.priority_exponent, 0)
        checks.real("win_rate_smoothing", self.win_rate_smoothing, 0, 1)

    @property
    def snapshot_updates(self) -> int:
        return min(max(1, self.snapshot_every // self.batch_timesteps), self.num_updates + 1)

    @property
    def spare_slots(self) -> int:
        """Room for evicted snapshots: as many as can be evicted during one game, or be in play."""
        return min(
            -(-self.game.max_t // (self.snapshot_updates * self.rollout_length)), self.num_envs
        )

    @property
    def optimizer(self) -> optax.GradientTransformation:
        schedule = optax.linear_schedule(self.learning_rate, 0, self.gradient_steps)
        return optax.chain(
            optax.clip_by_global_norm(self.max_grad_norm), optax.adam(schedule, eps=self.adam_eps)
        )


PRESETS = {
    "paper": Config(),
    "quick": Config(**training.QUICK, snapshot_every=393_216, pool_size=4),
    "gpu": Config(**training.GPU, final_entropy_coef=0.065, snapshot_every=3_145_728, pool_size=4),
}

MIRROR = -1  # in place of a slot: the learner plays both seats
SEATS = np.array([[0, 1]], np.int32)


class Pool(NamedTuple):
    params: Params  # [pool_size + spare_slots, ...]: the reservoir, then evicted snapshots in play
    win_rate: Array  # float32[pool_size]: the learner's against each, a tie counting half
    offered: Array  # int32[]: snapshots taken so far


class Pairing(NamedTuple):
    """Drawn when a game starts and kept to its end."""

    slot: Array  # int32[games]: the opponent, or MIRROR
    snapshot_seat: Array  # int32[games]: where a snapshot sits


class Games(NamedTuple):
    state: fj.State
    pairing: Pairing


class TrainState(NamedTuple):
    learner: Learner
    pool: Pool
    games: Games
    key: Array


class Transition(NamedTuple):
    """One step. Leaves are [games, seats, ...], and a rollout adds a leading axis of time."""

    obs: Array
    action: Array
    log_prob: Array
    value: Array
    reward: Array
    done: Array  # [games]: a knockout or a timeout
    own: Array  # False where a snapshot chose the move


class Batch(NamedTuple):
    """Samples to learn from. All leaves share their leading axes."""

    obs: Array
    action: Array
    log_prob: Array  # under the policy that acted
    value: Array  # as estimated then
    advantage: Array
    target: Array  # for the value head
    own: Array  # False where a snapshot chose the move


def init(config: Config, key: Array) -> TrainState:
    key, network_key, pairing_key, games_key = jax.random.split(key, 4)
    learner, slots = Learner.create(config, network_key), config.pool_size + config.spare_slots
    pool = Pool(
        params=jax.tree.map(
            lambda leaf: jnp.zeros((slots, *leaf.shape), leaf.dtype), learner.params
        ),
        win_rate=jnp.full(config.pool_size, 0.5, jnp.float32),
        offered=jnp.int32(0),
    )
    state, _ = config.perceived_env.reset(games_key, num_envs=config.num_envs)
    return TrainState(learner, pool, Games(state, draw_pairing(config, pool, pairing_key)), key)


def draw_pairing(config: Config, pool: Pool, key: Array) -> Pairing:
    """Mostly mirror games; otherwise a snapshot, favouring those that the learner loses to."""
    filled = jnp.arange(config.pool_size, dtype=jnp.int32) < pool.offered
    weight = jnp.where(filled, jnp.maximum(1 - pool.win_rate, 0) ** config.priority_exponent, 0)
    weight = jnp.where(filled & ~weight.any(), 1, weight)  # if it beats them all, any will do

    mirror_key, slot_key, seat_key = jax.random.split(key, 3)
    shape = (config.num_envs,)
    mirror = jax.random.bernoulli(mirror_key, config.self_play_prob, shape) | (pool.offered == 0)
    slot = jax.random.categorical(slot_key, jnp.log(weight), shape=shape).astype(jnp.int32)
    seat = jax.random.bernoulli(seat_key, shape=shape).astype(jnp.int32)
    return Pairing(jnp.where(mirror, MIRROR, slot), seat)


def snapshot(pool: Pool, slot: Array) -> Params:
    return jax.tree.map(lambda leaf: leaf[slot], pool.params)


def snapshot_actions(config: Config, pool: Pool, pairing: Pairing, obs: Array, key: Array) -> Array:
    """int32[games]: each game's snapshot's action. Only snapshots that are in play are run."""
    view = jnp.where(pairing.snapshot_seat[:, None] == 1, obs[:, 1], obs[:, 0])

    def run_highest_slot(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting, _ = carry
        slot = waiting.max()
        its_logits = config.forward(snapshot(pool, slot), view)[0]
        return where(waiting == slot, (jnp.full_like(waiting, MIRROR), its_logits), carry)

    start = pairing.slot, jnp.zeros_like(view, shape=(len(obs), config.game.num_actions))
    _, logits = lax.while_loop(lambda carry: carry[0].max() > MIRROR, run_highest_slot, start)
    return fj.agents.sample(key, logits)


def refresh_win_rates(config: Config, pool: Pool, params: Params, key: Array) -> Pool:
    """Play dedicated games against every snapshot in the reservoir."""
    env = fj.Env(config.env.config)  # without any wrappers

    def refresh(slot: Array, win_rate: Array) -> Array:
        now, past = (training.as_policy(config, p) for p in (params, snapshot(pool, slot)))
        match_key = jax.random.fold_in(key, slot)
        outcome = evaluation.play(env, now, past, match_key, config.pool_eval_games).outcome
        won, lost = outcome == evaluation.Outcome.WIN, outcome == evaluation.Outcome.LOSS
        measured = (1 + won.mean() - lost.mean()) / 2
        return win_rate.at[slot].add(config.win_rate_smoothing * (measured - win_rate[slot]))

    filled = jnp.minimum(pool.offered, config.pool_size)
    return pool._replace(win_rate=lax.fori_loop(0, filled, refresh, pool.win_rate))


def offer(
    config: Config, pool: Pool, pairing: Pairing, params: Params, key: Array
) -> tuple[Pool, Pairing]:
    """Reservoir sampling: every snapshot so far is equally likely to be in the pool."""
    drawn = jax.random.randint(key, (), 0, pool.offered + 1, jnp.int32)
    slot = jnp.where(pool.offered < config.pool_size, pool.offered, drawn)

    # Games against the evicted snapshot follow it to a spare slot that no other game is using.
    spares = config.pool_size + jnp.arange(config.spare_slots, dtype=jnp.int32)
    spare = spares[jnp.argmin((pairing.slot[:, None] == spares[None]).any(axis=0))]
    follows = pairing.slot == slot
    source = jnp.where(follows.any(), slot, spare)  # with none to follow, the spare is left alone
    stored = jax.tree.map(lambda old: old.at[spare].set(old[source]), pool.params)
    stored = jax.tree.map(lambda old, new: old.at[slot].set(new), stored, params)
    admitted = (
        Pool(stored, pool.win_rate.at[slot].set(0.5), pool.offered),
        pairing._replace(slot=jnp.where(follows, spare, pairing.slot)),
    )
    pool, pairing = where(slot < config.pool_size, admitted, (pool, pairing))
    return pool._replace(offered=pool.offered + 1), pairing


def act(config: Config, params: Params, obs: Array, key: Array) -> tuple[Array, Array, Array]:
    """An action for each observation, its log-probability, and the observation's value."""
    logits, value, *_ = config.forward(params, obs)
    action = fj.agents.sample(key, logits)
    return action, distrax.Categorical(logits).log_prob(action), value


def gae(config: Config, rollout: Transition, last_value: Array) -> Array:
    """Generalised advantage estimates. A timeout ends the return with 0, as a knockout does."""
    discount = config.gamma * (1 - rollout.done[..., None].astype(jnp.float32))
    next_value = jnp.concatenate([rollout.value[1:], last_value[None]])
    td_error = rollout.reward * config.reward_scale + discount * next_value - rollout.value

    def look_back(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        td_error, discount = now
        advantage = td_error + discount * config.gae_lambda * later
        return advantage, advantage

    return lax.scan(look_back, jnp.zeros_like(last_value), (td_error, discount), reverse=True)[1]


def collect(
    config: Config, params: Params, pool: Pool, games: Games, key: Array
) -> tuple[Games, Batch]:
    """Play one rollout, each game by its pairing. Leaves are [time, games, seats, ...]."""
    env = config.perceived_env

    def play(games: Games, key: Array) -> tuple[Games, Transition]:
        learner_key, snapshot_key, pairing_key = jax.random.split(key, 3)
        obs, pairing = env.observe(games.state), games.pairing
        action, log_prob, value = act(config, params, obs, learner_key)
        theirs = snapshot_actions(config, pool, pairing, obs, snapshot_key)
        own = (pairing.slot == MIRROR)[:, None] | (pairing.snapshot_seat[:, None] != SEATS)
        state, ts = env.step(games.state, jnp.where(own, action, theirs[:, None]))
        games = Games(state, where(ts.done, draw_pairing(config, pool, pairing_key), pairing))
        return games, Transition(obs, action, log_prob, value, ts.reward, ts.done, own)

    games, rollout = lax.scan(play, games, jax.random.split(key, config.rollout_length))
    last_value = config.forward(params, env.observe(games.state))[1]
    advantage = gae(config, rollout, last_value)
    obs, action, log_prob, value, *_ = rollout
    return games, Batch(obs, action, log_prob, value, advantage, advantage + value, rollout.own)


def loss(params: Params, batch: Batch, config: Config, index: Array) -> tuple[Array, Metrics]:
    """PPO's loss at update number `index` over the learner's own moves, and its terms."""
    logits, value, *_ = config.forward(params, batch.obs)
    policy = distrax.Categorical(logits)

    def mean(values: Array) -> Array:
        return jnp.where(batch.own, values, 0).sum() / jnp.maximum(
            batch.own.sum(dtype=values.dtype), 1
        )

    # Where nobody is rewarded the advantages are only noise, which the floor keeps small.
    counted = batch.own | ~batch.own.any()  # the deviation of no samples would be NaN
    deviation = jnp.maximum(batch.advantage.std(where=counted), config.least_deviation)
    advantage = (batch.advantage - batch.advantage.mean(where=counted)) / (deviation + 1e-8)
    ratio = jnp.exp(jnp.where(batch.own, policy.log_prob(batch.action) - batch.log_prob, 0))
    clipped_ratio = jnp.clip(ratio, 1 - config.clip_eps, 1 + config.clip_eps)
    policy_loss = -mean(jnp.minimum(ratio * advantage, clipped_ratio * advantage))

    clipped_value = batch.value + jnp.clip(value - batch.value, -config.clip_eps, config.clip_eps)
    value_error = jnp.maximum((value - batch.target) ** 2, (clipped_value - batch.target) ** 2)
    value_loss = mean(value_error / 2)

    entropy = mean(policy.entropy())
    total = policy_loss + config.value_coef * value_loss - config.entropy_coef_at(index) * entropy
    return total, {
        "loss": total,
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "approx_kl": mean(ratio - 1 - jnp.log(jnp.maximum(ratio, 1e-30))),
    }


def shuffle(config: Config, batch: Batch, key: Array) -> Array:
    """int32[minibatches, games, samples]: which of each game's samples each minibatch takes.

    A game's samples are shuffled among themselves, so none leaves the device that holds the game.
    """
    time, games, seats = jax.tree.leaves(batch)[0].shape[:3]
    # An index rides in the low bits of its random rank, as one array sorts faster than two.
    low_bits = np.uint32(2 ** (time * seats - 1).bit_length() - 1)
    ranks = jax.random.bits(key, (games, time * seats), jnp.uint32) & ~low_bits
    order = jnp.sort(ranks | np.arange(time * seats, dtype=np.uint32)[None], stable=False)
    indices = (order & low_bits).astype(jnp.int32)
    return indices.reshape(games, config.num_minibatches, -1).swapaxes(0, 1)


def take(batch: Batch, indices: Array) -> Batch:
    """One minibatch: leaves of [time, games, seats, ...] become [games, samples, ...]."""

    def of_one_game(leaf: Array, indices: Array) -> Array:
        seats = np.int32(leaf.shape[1])
        step, seat = lax.div(indices, seats), lax.rem(indices, seats)
        return leaf.at[step, seat].get(mode="promise_in_bounds", wrap_negative_indices=False)

    minibatch = jax.tree.map(lambda leaf: jax.vmap(of_one_game, (1, 0))(leaf, indices), batch)
    return lax.optimization_barrier(minibatch)  # or a CPU gathers it again for each reader


def apply_gradients(config: Config, learner: Learner, grads: Params) -> Learner:
    grads, weights = training.only_floats((grads, learner.params))
    with jax.numpy_dtype_promotion("standard"):  # Optax cannot work under "strict"
        updates, opt_state = config.optimizer.update(grads, learner.opt_state, weights)
    return Learner(training.map_floats(optax.apply_updates, learner.params, updates), opt_state)


def learn(
    config: Config, learner: Learner, loss: Loss, batch: Any, key: Array
) -> tuple[Learner, Metrics]:
    """Take a gradient step on each minibatch of each epoch, and average the metrics."""

    def step(learner: Learner, indices: Array) -> tuple[Learner, Metrics]:
        gradient = jax.grad(loss, has_aux=True, allow_int=True)
        grads, metrics = gradient(learner.params, take(batch, indices))
        return apply_gradients(config, learner, grads), metrics

    def epoch(learner: Learner, key: Array) -> tuple[Learner, Metrics]:
        return lax.scan(step, learner, shuffle(config, batch, key))

    learner, metrics = lax.scan(epoch, learner, jax.random.split(key, config.update_epochs))
    return learner, jax.tree.map(jnp.mean, metrics)


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, epochs of minibatches and, now and then, a snapshot."""
    key, play_key, shuffle_key, refresh_key, offer_key = jax.random.split(state.key, 5)
    games, batch = collect(config, state.learner.params, state.pool, state.games, play_key)
    loss_now = functools.partial(loss, config=config, index=index)
    learner, metrics = learn(config, state.learner, loss_now, batch, shuffle_key)

    def take_snapshot(pool: Pool, pairing: Pairing) -> tuple[Pool, Pairing]:
        pool = refresh_win_rates(config, pool, learner.params, refresh_key)
        return offer(config, pool, pairing, learner.params, offer_key)

    is_due = (index + 1) % config.snapshot_updates == 0
    pool, pairing = lax.cond(is_due, take_snapshot, lambda *same: same, state.pool, games.pairing)
    metrics["snapshot_games"] = (pairing.slot != MIRROR).mean()
    return TrainState(learner, pool, Games(games.state, pairing), key), metrics


ALGORITHM = training.Algorithm(training.script_name(__name__), PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
