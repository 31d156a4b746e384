"""What sets EMAgnet, PFSP and the best response apart."""

import dataclasses
import functools

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TINY, always, network_policy, tiny, with_logits
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import footsies_jax as fj
from footsies_jax.baselines import best_response, emagnet, grandmaster, mmd, pfsp, ppo, rnad
from footsies_jax.training import Batch

KEY = jax.random.key(0)


def some_batch(seed=0):
    rng = np.random.default_rng(seed)
    floats = (-rng.random((4, 8), np.float32) for _ in range(4))
    return Batch(rng.random((4, 8, 85), np.float32), rng.integers(6, size=(4, 8)), *floats)


@pytest.mark.slow
@pytest.mark.parametrize(("when", "moves"), [("epoch", 3), ("minibatch", 6), ("iteration", 1)])
def test_the_magnet_after_n_moves(when, moves):
    """With the weights held still, it has come 1 - (1 - tau)^n of the way."""
    config = tiny(emagnet, learning_rate=0.0, update_epochs=3, magnet_rate=0.25, magnet_update=when)
    params = network_policy().params
    pair = (
        fj.training.Learner(params, config.optimizer.init(params)),
        jax.tree.map(np.zeros_like, params),
    )
    batch = jax.tree.map(lambda leaf: leaf[:, :, None], some_batch())
    (_, magnet), _ = jax.jit(emagnet.learn, static_argnums=0)(config, pair, batch, KEY, 0)
    want = jax.tree.map(lambda leaf: (1 - 0.75**moves) * leaf, params)
    chex.assert_trees_all_close(magnet, want, atol=1e-6)


def test_the_papers_magnet_moves_at_every_gradient_step():
    """Once an epoch, it holds the policy near uniform for half of a run."""
    assert emagnet.PRESETS["paper"].magnet_update == "minibatch"


magnet_gradient = jax.jit(jax.grad(emagnet.loss, has_aux=True), static_argnums=3)


def test_the_kl_runs_from_the_magnet_to_the_policy():
    magnet, policy = (
        np.array([0.5, 0.1, 0.1, 0.1, 0.1, 0.1]),
        np.array([0.05, 0.05, 0.1, 0.2, 0.3, 0.3]),
    )
    _, metrics = magnet_gradient(
        with_logits(np.log(policy)), with_logits(np.log(magnet)), some_batch(), tiny(emagnet), 0
    )
    assert float(metrics["magnet_kl"]) == pytest.approx(
        special.rel_entr(magnet, policy).sum(), rel=1e-5
    )
    parts = (
        metrics["policy_loss"]
        + metrics["value_loss"]
        - 3e-3 * metrics["entropy"]
        + 0.5 * metrics["magnet_kl"]
    )
    assert float(metrics["loss"]) == pytest.approx(float(parts), rel=1e-5)


@pytest.mark.parametrize("size", [1e2, 1e4, 1e30])
def test_extreme_logits_stay_finite(size):
    logits = np.array([size, -size, 0, 0, 0, 0])
    chex.assert_tree_all_finite(
        magnet_gradient(with_logits(logits), with_logits(-logits), some_batch(), tiny(emagnet), 0)
    )


class NeverAttacks(nn.Module):
    mask: float

    @nn.compact
    def __call__(self, obs):
        logits, value = nn.Dense(6)(obs), nn.Dense(1)(obs)[..., 0]
        return jnp.where(np.arange(6) == fj.Action.ATTACK, self.mask, logits), value


@pytest.mark.slow
@pytest.mark.parametrize("script", [ppo, emagnet, mmd, rnad, grandmaster], ids=lambda s: s.__name__)
def test_how_an_action_is_masked_changes_nothing(script):
    @jax.jit
    def updated(mask):
        class Config(script.Config):
            network = NeverAttacks(mask)

        config = Config(**TINY)
        state = script.ALGORITHM.init(config, KEY)
        state, metrics = script.ALGORITHM.update(config, state, jnp.int32(0))
        return state.learner.params, metrics

    infinite = updated(-np.inf)
    chex.assert_tree_all_finite(infinite)
    for mask in (-1e9, -1e4):
        chex.assert_trees_all_close(updated(mask), infinite, atol=1e-6)


def test_neurd_centres_the_logits_of_the_allowed_actions():
    """At ±0.5 both have room to rise. Centred with the -1e9 too, they would be far beyond 2."""
    gradient = jax.grad(rnad.neurd)(jnp.float32([1, 0, -1e9]), jnp.float32([1, 0, 0]), 2.0)
    assert_allclose(gradient, [-0.5, 0.5, 0])


def pool_of(config, members, win_rate=None, offered=None):
    slots = config.pool_size + config.spare_slots
    params = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(members * slots)[:slots])
    rates = jnp.float32(win_rate or [0.5] * config.pool_size)
    return pfsp.Pool(params, rates, jnp.int32(len(members) if offered is None else offered))


@pytest.mark.parametrize(
    ("win_rate", "offered", "want"),
    [
        ([0, 0.75, 1, 0.5], 3, [0.8, 0.2 * 2 / 3, 0.2 / 3, 0, 0]),
        ([0.5] * 4, 0, [1, 0, 0, 0, 0]),
        ([1, 1, 0.5, 0.5], 2, [0.8, 0.1, 0.1, 0, 0]),
    ],
    ids=["by priority", "empty pool", "always beaten"],
)
def test_opponent_frequencies(win_rate, offered, want):
    config = pfsp.Config(num_envs=100_000, pool_size=4)
    pairing = pfsp.draw_pairing(
        config, pfsp.Pool(None, jnp.float32(win_rate), jnp.int32(offered)), KEY
    )
    frequencies = np.bincount(pairing.slot + 1, minlength=5) / config.num_envs
    assert_allclose(frequencies, want, atol=0.005)
    assert_array_equal(frequencies == 0, np.array(want) == 0)
    assert float(pairing.snapshot_seat.mean()) == pytest.approx(0.5, abs=0.01)


def test_the_reservoir_is_uniform_and_games_keep_their_opponent():
    config = tiny(pfsp, pool_size=4)

    def fill(key):
        pool = pool_of(config, [jnp.float32(0)], win_rate=[0.9] * 4, offered=0)
        pairing = pfsp.Pairing(jnp.int32([pfsp.MIRROR, 2]), jnp.int32([0, 0]))
        for tag, subkey in enumerate(jax.random.split(key, 4)):
            pool, _ = pfsp.offer(config, pool, pairing, jnp.float32(tag), subkey)
        pool = pool._replace(win_rate=jnp.full(4, 0.9))

        def one(carry, tag):
            return pfsp.offer(config, *carry, jnp.float32(tag), jax.random.fold_in(key, tag)), None

        return jax.lax.scan(one, (pool, pairing), jnp.arange(4, 12))[0]

    pool, pairing = jax.device_get(jax.jit(jax.vmap(fill))(jax.random.split(KEY, 20_000)))
    kept = pool.params[:, :4].astype(int)
    assert_allclose(np.bincount(kept.ravel()) / 20_000, 4 / 12, atol=0.012)
    assert_allclose(pool.win_rate, np.where(kept >= 4, 0.5, 0.9))
    assert (pairing.slot[:, 0] == pfsp.MIRROR).all()
    assert (pairing.slot[:, 1] >= 4).any()
    assert (pool.params[np.arange(20_000), pairing.slot[:, 1]] == 2).all()


@pytest.mark.slow
def test_snapshots_play_their_seat_to_the_end_of_the_game():
    config = tiny(pfsp, num_envs=3, pool_size=2, game=fj.GameConfig(max_t=10), self_play_prob=1.0)
    pool = pool_of(config, [always(fj.Action.BACK), always(fj.Action.FORWARD)])
    pairing = pfsp.Pairing(jnp.int32([pfsp.MIRROR, 0, 1]), jnp.int32([0, 0, 1]))
    games = pfsp.Games(config.env.reset(num_envs=3)[0], pairing)
    _, batch = jax.jit(pfsp.collect, static_argnums=0)(config, always(0), pool, games, KEY)
    first = config.env.obs_names.index("own_chose_none")
    assert (
        batch.obs[1:10, ..., first : first + 6].argmax(-1) == np.array([[0, 0], [1, 0], [0, 2]])
    ).all()
    assert (batch.own[:10] == np.array([[True, True], [False, True], [True, False]])).all()
    assert batch.own[10:].all()


def test_a_snapshots_moves_are_never_trained_on():
    own, params = np.arange(32).reshape(4, 8) % 3 > 0, network_policy().params

    @jax.jit
    def gradient(batch, own):
        return jax.grad(pfsp.loss, has_aux=True)(params, pfsp.Batch(*batch, own), tiny(pfsp), 0)

    batch, other = some_batch(0), some_batch(1)
    mixed = jax.tree.map(lambda a, b: np.where(own.T, a.T, b.T).T, batch, other)
    want = gradient(batch, own)
    chex.assert_trees_all_close(gradient(mixed, own), want, atol=1e-7)
    assert gradient(other, own)[1]["loss"] != want[1]["loss"]
    chex.assert_tree_all_finite(gradient(batch, own & False))


@pytest.mark.slow
def test_win_rates_move_towards_what_the_games_show():
    """Random play always beats standing still in the end, and only filled slots are played."""
    config = tiny(pfsp, pool_size=2, game=fj.GameConfig())
    pool = pool_of(config, [always(0)], win_rate=[0.2, 0.3])
    walker = with_logits([0, -9, 1, 0, -9, 0])
    refreshed = jax.jit(pfsp.refresh_win_rates, static_argnums=0)(config, pool, walker, KEY)
    assert refreshed.win_rate.tolist() == pytest.approx([0.6, 0.3])


@pytest.mark.slow
def test_pfsp_snapshots_on_time_inside_one_compiled_run():
    config = tiny(pfsp, pool_size=2, snapshot_every=3 * 128, self_play_prob=0.0)
    _, metrics = jax.jit(functools.partial(pfsp.train, config))(KEY)
    chex.assert_tree_all_finite(metrics)
    assert metrics["snapshot_games"][:3].tolist() == [0, 0, 0]
    assert metrics["snapshot_games"][-1] == 1


@pytest.mark.slow
def test_a_best_response_breaks_a_blocker_from_both_seats():
    victim = fj.agents.load("block")
    config = dataclasses.replace(best_response.PRESETS["quick"], total_timesteps=500_000)
    policy, _ = jax.jit(functools.partial(best_response.against(victim).train, config))(KEY)

    def wins_by_seat(player):
        outcome = fj.evaluation.play(fj.make(max_t=300), player, victim, KEY, 200).outcome
        return (outcome.reshape(-1, 2) == fj.evaluation.Outcome.WIN).mean(axis=0)

    assert wins_by_seat(policy).min() > 0.9
    assert wins_by_seat(fj.agents.load("random")).max() < 0.5
