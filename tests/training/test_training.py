"""The plumbing, and PPO on it."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import network_policy, tiny
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax.baselines import emagnet, pfsp, ppo, ppo_sched
from footsies_jax.cli.train import ALGORITHMS, load_algorithm
from footsies_jax.training import gae, losses
from footsies_jax.training.learner import shuffled_places, take_samples
from footsies_jax.training.runs import runner


@pytest.mark.parametrize(
    ("reward", "done", "want"),
    [
        # Values are 1, 2, 4 and then 8; gamma and lambda are a half. With no ending the TD errors
        # are all 0; an ending at step t makes that step's reward - value.
        ([0, 0, 4], [0, 0, 0], [0.25, 1, 4]),
        ([0, 10, 4], [0, 1, 0], [2, 8, 4]),
        ([0, 0, 4], [0, 1, 0], [-0.5, -2, 4]),
        ([0, 0, -10], [1, 0, 1], [-1, -3.5, -14]),
    ],
    ids=["no ending", "knockout", "timeout", "timeout then knockout"],
)
def test_gae(reward, done, want):
    def column(values):
        return jnp.float32(values)[:, None, None]

    got = gae(
        column(reward), column([1, 2, 4]), jnp.bool_(done)[:, None], jnp.float32([[8]]), 0.5, 0.5
    )
    assert got.ravel().tolist() == want


def test_a_knockout_on_the_step_of_a_timeout_is_paid_once_and_ends_the_return():
    config = tiny(ppo, num_envs=1, game=fj.GameConfig(max_t=1), reward_scale=0.5)
    state, _ = config.env.reset(num_envs=1)
    state = state.replace(p1=state.p1.replace(x=0.0, move=fj.Move.N_SPECIAL, frame=10))
    _, batch = jax.jit(ppo.collect, static_argnums=0)(
        config, network_policy().params, state, jax.random.key(0)
    )
    assert_allclose(batch.target[0, 0], [5, -5], atol=1e-5)
    assert_allclose(batch.target[1:], 0, atol=1e-5)  # the later episodes only time out


def test_clipped_losses():
    got = losses.clipped_surrogate(jnp.array([2, 2, 0.5, 0.5]), jnp.array([1, -1, 1, -1]), 0.25)
    assert got.tolist() == [-1.25, 2, -0.5, 0.75]
    got = losses.clipped_value_error(jnp.array([3.0, -1.0]), 0.0, 3.0, 1.0)
    assert got.tolist() == [2, 8]


def test_the_advantage_floor():
    """These have a mean of 1 and a deviation of 0.25."""
    advantage = jnp.array([0.75, 1.25])
    for floor, want in {0: 1, 0.25: 1, 0.5: 0.5, 2: 0.125}.items():
        assert_allclose(losses.standardize(advantage, floor=floor), [-want, want], rtol=1e-6)
    masked = losses.standardize(jnp.append(advantage, 99), jnp.bool_([1, 1, 0]), floor=0.5)
    assert_allclose(masked[:2], [-0.5, 0.5], rtol=1e-6)


def test_the_default_floor_is_a_twentieth_of_a_knockout_as_the_learner_sees_it():
    assert ppo.Config().least_deviation == 0.5
    assert ppo.PRESETS["quick"].least_deviation == 0.05
    assert ppo.Config(game=fj.GameConfig(win_reward_scaling_coeff=40)).least_deviation == 2
    assert ppo.Config(advantage_floor=0).least_deviation == 0


def minibatches(key, batch, count):
    return jax.vmap(lambda places: take_samples(batch, places))(shuffled_places(key, batch, count))


def test_tags_stay_with_their_game_and_seat():
    time, game, seat = np.indices((8, 3, 2))
    tag = 100 * time + 10 * game + seat
    batch = {"tag": jnp.asarray(tag), "wide": jnp.asarray(tag[..., None] + np.arange(4) * 1000)}
    dealt = minibatches(jax.random.key(0), batch, 4)
    assert dealt["tag"].shape == (4, 3, 4)
    assert_array_equal(np.sort(dealt["tag"], axis=None), np.sort(tag, axis=None))
    assert_array_equal(dealt["wide"], dealt["tag"][..., None] + np.arange(4) * 1000)
    assert (dealt["tag"] // 10 % 10 == np.arange(3)[:, None]).all()
    assert (minibatches(jax.random.key(1), batch, 4)["tag"] != dealt["tag"]).any()


def test_the_first_minibatch_has_a_ratio_of_one():
    config, params, key = tiny(ppo), network_policy().params, jax.random.key(0)
    _, batch = jax.jit(ppo.collect, static_argnums=0)(
        config, params, config.env.reset(num_envs=8)[0], key
    )
    first = jax.tree.map(lambda leaf: leaf[0], minibatches(key, batch, 2))
    log_probs = np.asarray(jax.nn.log_softmax(config.network.apply(params, first.obs)[0]))
    taken = np.take_along_axis(log_probs, np.asarray(first.action)[..., None], -1)[..., 0]
    assert_allclose(np.exp(taken - first.log_prob), 1, atol=1e-5)
    assert (
        batch.obs[:, :, :, config.env.obs_names.index("own_faces_right")] == np.array([1, 0])
    ).all()


def test_the_defaults_are_the_papers_tables():
    shared = dict(
        total_timesteps=25e6, num_envs=48, rollout_length=64, update_epochs=8, num_minibatches=8
    )
    shared |= dict(
        gamma=0.995, gae_lambda=0.95, clip_eps=0.3, value_coef=1, max_grad_norm=0.5, hidden_size=256
    )
    for script, own in [
        (ppo, dict(learning_rate=1e-4, entropy_coef=0.025, final_entropy_coef=None)),
        (ppo_sched, dict(learning_rate=1e-4, entropy_coef=0.1, final_entropy_coef=0)),
        (emagnet, dict(learning_rate=1e-3, entropy_coef=3e-3, magnet_rate=1e-4, magnet_coef=0.5)),
        (
            pfsp,
            dict(
                learning_rate=1e-4,
                entropy_coef=0.1,
                final_entropy_coef=0,
                pool_size=16,
                snapshot_every=614_400,
                self_play_prob=0.8,
            ),
        ),
    ]:
        assert (shared | own).items() <= dataclasses.asdict(script.Config()).items()


def test_the_entropy_schedules():
    last = ppo_sched.Config().num_updates - 1
    assert [
        float(ppo_sched.Config().entropy_coef_at(n)) for n in (0, last / 2, last)
    ] == pytest.approx([0.1, 0.05, 0], abs=1e-7)
    assert float(ppo.Config().entropy_coef_at(last)) == pytest.approx(0.025)


def test_initial_weights_are_orthogonal_with_the_stated_gains():
    layers = jax.jit(ppo.init, static_argnums=0)(tiny(ppo), jax.random.key(0)).learner.params[
        "params"
    ]
    for name, gain in {"hidden_0": 2**0.5, "hidden_1": 2**0.5, "policy": 0.01, "value": 1}.items():
        assert_allclose(np.linalg.svd(layers[name]["kernel"], compute_uv=False), gain, rtol=1e-4)


def test_bfloat16_gradients_are_close_to_float32():
    policy, obs = network_policy(), np.random.default_rng(0).random((32, 85), np.float32)

    def gradient(network):
        grads = jax.grad(lambda params: (network.apply(params, obs)[0] ** 2).mean())(policy.params)
        return np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(grads)])

    exact, rounded = gradient(policy.network), gradient(policy.network.clone(bfloat16=True))
    assert 0 < np.linalg.norm(exact - rounded) < 0.03 * np.linalg.norm(exact)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_self_play_script_has_a_preset_for_a_gpu(name):
    assert load_algorithm(name).presets["gpu"].num_envs >= 2048


@pytest.mark.parametrize(
    ("backend", "games", "notes"), [("cpu", 256, 0), ("gpu", 256, 1), ("gpu", 4096, 0)]
)
def test_few_games_on_a_gpu_get_a_note(monkeypatch, recwarn, backend, games, notes):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    runner._suggest_gpu_preset(ppo.ALGORITHM, ppo.Config(num_envs=games))
    assert sum("--preset gpu plays 4,096" in str(note.message) for note in recwarn) == notes


@pytest.mark.parametrize(
    ("preset", "timesteps"), [("quick", 400_000), ("paper", 500_000), ("gpu", 3_200_000)]
)
def test_large_updates_are_evaluated_seldom(preset, timesteps):
    assert runner._default_eval_every(ppo.PRESETS[preset]) == timesteps


@pytest.mark.slow
def test_the_quick_preset_learns():
    """The whole preset, because early self-play swings too widely for a threshold."""
    config = ppo.PRESETS["quick"]
    policy, metrics = jax.jit(ppo.train, static_argnums=0)(config, jax.random.key(0))
    chex.assert_shape(metrics["loss"], (config.num_updates,))
    match = fj.evaluation.play(
        config.env, policy, fj.agents.load("random"), jax.random.key(1), 2000
    )
    assert fj.evaluation.summarize(match)["win_rate"] > 0.8


def test_work_that_is_not_due_is_skipped_under_vmap():
    calls = []

    def double(x):
        jax.debug.callback(lambda: calls.append(1))
        return 2 * x

    run = jax.jit(jax.vmap(lambda is_due, x: fj.training.only_if(is_due, double, x)))
    assert run(np.array([False, False]), np.int32([1, 2])).tolist() == [1, 2]
    jax.effects_barrier()
    assert not calls
    assert run(np.array([False, True]), np.int32([1, 2])).tolist() == [1, 4]
    jax.effects_barrier()
    assert calls


def test_soap_decomposes_only_within_a_branch_under_vmap():
    soap, weights = fj.training.scale_by_soap(), np.ones((5, 3, 4), np.float32)
    step = jax.make_jaxpr(jax.vmap(soap.update))(weights, jax.vmap(soap.init)(weights))
    (branch,) = (equation for equation in step.eqns if equation.primitive.name == "cond")
    assert str(step).count("eigh[") == str(branch).count("eigh[") > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_minibatches": 3}, "must divide rollout_length"),
        ({"total_timesteps": 5}, "at least one update"),
        ({"gamma": 1.5}, "gamma must be finite and from 0 to 1"),
        ({"num_envs": 2**24, "total_timesteps": 10**10}, "num_envs x rollout_length"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(ValueError, match=message):
        tiny(ppo, **changes)
