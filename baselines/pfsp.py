"""Prioritised fictitious self-play: PPO against itself and against a reservoir of its past selves.

python pfsp.py --preset quick
"""

import dataclasses
import functools
from typing import NamedTuple

import distrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, evaluation, training
from footsies_jax.agents import Params
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses, where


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


PRESETS = {
    "paper": Config(),
    "quick": Config(**training.QUICK, snapshot_every=393_216, pool_size=4),
    "gpu": Config(**training.GPU, snapshot_every=3_145_728, pool_size=4),
}

MIRROR = -1  # in place of a slot: the learner plays both seats
SEATS = np.array([[0, 1]])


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


def init(config: Config, key: Array) -> TrainState:
    key, network_key, pairing_key = jax.random.split(key, 3)
    learner, slots = Learner.create(config, network_key), config.pool_size + config.spare_slots
    pool = Pool(
        params=jax.tree.map(
            lambda leaf: jnp.zeros((slots, *leaf.shape), leaf.dtype), learner.params
        ),
        win_rate=jnp.full(config.pool_size, 0.5, jnp.float32),
        offered=jnp.int32(0),
    )
    state, _ = config.perceived_env.reset(num_envs=config.num_envs)
    return TrainState(learner, pool, Games(state, draw_pairing(config, pool, pairing_key)), key)


def draw_pairing(config: Config, pool: Pool, key: Array) -> Pairing:
    """Mostly mirror games; otherwise a snapshot, favouring those that the learner loses to."""
    filled = jnp.arange(config.pool_size) < pool.offered
    weight = jnp.where(filled, jnp.maximum(1 - pool.win_rate, 0) ** config.priority_exponent, 0)
    weight = jnp.where(weight.sum() > 0, weight, filled)  # if it beats them all, any will do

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
        its_logits, _ = config.forward(snapshot(pool, slot), view)
        return where(waiting == slot, (jnp.full_like(waiting, MIRROR), its_logits), carry)

    start = pairing.slot, jnp.zeros((len(obs), config.game.num_actions), jnp.float32)
    _, logits = jax.lax.while_loop(lambda carry: carry[0].max() > MIRROR, run_highest_slot, start)
    return fj.agents.sample(key, logits)


def refresh_win_rates(config: Config, pool: Pool, params: Params, key: Array) -> Pool:
    """Play dedicated games against every snapshot in the reservoir."""

    def refresh(slot: Array, win_rate: Array) -> Array:
        now, past = (training.as_policy(config, p) for p in (params, snapshot(pool, slot)))
        match_key = jax.random.fold_in(key, slot)
        outcome = evaluation.play(config.env, now, past, match_key, config.pool_eval_games).outcome
        won, lost = outcome == evaluation.Outcome.WIN, outcome == evaluation.Outcome.LOSS
        measured = (1 + won.mean() - lost.mean()) / 2
        return win_rate.at[slot].add(config.win_rate_smoothing * (measured - win_rate[slot]))

    filled = jnp.minimum(pool.offered, config.pool_size)
    return pool._replace(win_rate=jax.lax.fori_loop(0, filled, refresh, pool.win_rate))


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


def loss(
    params: Params, batch: Batch, own: Array, config: Config, index: Array
) -> tuple[Array, Metrics]:
    """PPO's loss over the samples in `own`; the rest are a snapshot's moves."""
    logits, value = config.forward(params, batch.obs)
    policy = distrax.Categorical(logits)
    ratio = jnp.exp(jnp.where(own, policy.log_prob(batch.action) - batch.log_prob, 0))
    advantage = losses.standardize(batch.advantage, where=own, floor=config.least_deviation)
    mean = functools.partial(losses.mean, where=own)

    policy_loss = mean(losses.clipped_surrogate(ratio, advantage, config.clip_eps))
    value_loss = mean(losses.clipped_value_error(value, batch.value, batch.target, config.clip_eps))
    entropy = mean(policy.entropy())
    total = policy_loss + config.value_coef * value_loss - config.entropy_coef_at(index) * entropy
    return total, {
        "loss": total,
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "approx_kl": mean(losses.approx_kl(ratio)),
    }


def collect(
    config: Config, params: Params, pool: Pool, games: Games, key: Array
) -> tuple[Games, Batch, Array]:
    """Play one rollout. Also returns which samples are the learner's: bool[time, games, seats]."""
    env = config.perceived_env

    def play(games: Games, key: Array) -> tuple[Games, tuple[Transition, Array]]:
        learner_key, snapshot_key, pairing_key = jax.random.split(key, 3)
        obs, pairing = env.observe(games.state), games.pairing
        decision = training.decide(config, params, learner_key, obs)
        theirs = snapshot_actions(config, pool, pairing, obs, snapshot_key)
        own = (pairing.slot == MIRROR)[:, None] | (pairing.snapshot_seat[:, None] != SEATS)
        state, ts = env.step(games.state, jnp.where(own, decision.action, theirs[:, None]))
        pairing = where(ts.done, draw_pairing(config, pool, pairing_key), pairing)
        return Games(state, pairing), (Transition(decision, ts.reward, ts.done), own)

    games, played = jax.lax.scan(play, games, jax.random.split(key, config.rollout_length))
    rollout, own = played
    return games, training.to_batch(config, params, rollout, env.observe(games.state)), own


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, epochs of minibatches and, now and then, a snapshot."""
    key, play_key, shuffle_key, refresh_key, offer_key = jax.random.split(state.key, 5)
    games, batch, own = collect(config, state.learner.params, state.pool, state.games, play_key)

    def learn(learner: Learner, minibatch: tuple[Batch, Array]) -> tuple[Learner, Metrics]:
        grads, metrics = jax.grad(loss, has_aux=True)(learner.params, *minibatch, config, index)
        return learner.descend(config, grads), metrics

    learner, metrics = training.run_epochs(config, shuffle_key, learn, state.learner, (batch, own))

    def take_snapshot(pool: Pool, pairing: Pairing) -> tuple[Pool, Pairing]:
        pool = refresh_win_rates(config, pool, learner.params, refresh_key)
        return offer(config, pool, pairing, learner.params, offer_key)

    is_due = (index + 1) % config.snapshot_updates == 0
    pool, pairing = jax.lax.cond(
        is_due, take_snapshot, lambda *same: same, state.pool, games.pairing
    )
    metrics["snapshot_games"] = (pairing.slot != MIRROR).mean()
    return TrainState(learner, pool, Games(games.state, pairing), key), metrics


ALGORITHM = training.Algorithm("pfsp", PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
