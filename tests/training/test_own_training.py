"""Training with other networks, with a memory, from other weights, and in sweeps."""

import dataclasses
import functools

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import TINY, network_policy, tiny
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax.baselines import (
    champion,
    emagnet,
    explorer,
    grandmaster,
    mmd,
    pfsp,
    ppo,
    ppo_rnn,
    psro,
    rnad,
)
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation import matches
from footsies_jax.training import sequences
from footsies_jax.training.runs import runner

OTHER_SCRIPTS = ppo_rnn, emagnet, pfsp, mmd, rnad, psro, champion, grandmaster, explorer
KEY = jax.random.key(0)


def having(script, settings=None, **properties):
    """The script's tiny settings, with some properties overridden."""
    members = {name: property(lambda _, value=value: value) for name, value in properties.items()}
    return type("Config", (script.Config,), members)(**TINY | (settings or {}))


class ForOne(nn.Module):
    @nn.compact
    def __call__(self, obs):
        return nn.Dense(6)(obs[:4] / obs.sum()), obs[0]


class ForABatch(nn.Module):
    @nn.compact
    def __call__(self, obs):
        return nn.Dense(6)(obs[:, :4] / obs.sum(1, keepdims=True)), obs[:, :1]


@pytest.mark.parametrize("network", [ForOne(), ForABatch()])
def test_a_module_may_expect_one_observation_or_a_batch(network):
    config = having(ppo, network=network)
    params = jax.jit(fj.training.Learner.create, static_argnums=0)(config, KEY).params
    obs = np.random.default_rng(0).random((3, 2, 85), np.float32)
    logits, value = jax.jit(config.forward)(params, obs)
    want = obs[..., :4] / obs.sum(-1, keepdims=True) @ params["params"]["Dense_0"]["kernel"]
    assert_allclose(logits, want, atol=1e-6)
    assert_array_equal(value, obs[..., 0])


def test_a_module_with_the_wrong_outputs_is_refused():
    with pytest.raises(FootsiesError, match="6 logits and one value"):
        jax.eval_shape(lambda: ppo.init(having(ppo, network=nn.Dense(6)), KEY))


class Clock(fj.agents.NetworkPolicy):
    def init(self):
        return jnp.float32(0)

    def perceive(self, carry, obs):
        return carry + 1, carry[None]


@pytest.mark.slow
def test_ppo_learns_from_what_its_policy_perceives():
    config = having(ppo, {"game": fj.GameConfig(max_t=5)}, policy_type=Clock)

    def rollout():
        state = ppo.init(config, KEY)
        return ppo.collect(config, state.learner.params, state.games, KEY)[1].obs

    assert (jax.jit(rollout)() == (np.arange(16) % 5).reshape(16, 1, 1, 1)).all()


@pytest.mark.slow
def test_ppo_trains_under_wrappers():
    """Every game starts touching, after a reset too, and with a policy that has a memory."""
    bare = fj.make(max_t=5)
    start, _ = bare.reset()
    start = start.replace(p1=start.p1.replace(x=-0.8), p2=start.p2.replace(x=0.8))
    env = fj.wrappers.Starts(bare, lambda key: start)
    config = having(ppo, env=env, policy_type=fj.agents.MemoryPolicy)

    def distances():
        state = ppo.init(config, KEY)
        return 8 * ppo.collect(config, state.learner.params, state.games, KEY)[1].obs[..., 0]

    assert_allclose(jax.jit(distances)()[::5], 1.6, rtol=1e-5)


class EachGamesCost(fj.wrappers.Wrapper):
    cost: jax.Array  # [num_envs, 1], so it takes no other number of games

    def step(self, state, actions):
        state, ts = self.env.step(state, actions)
        return state, ts._replace(reward=ts.reward - self.cost)


@pytest.mark.slow
def test_the_log_measures_play_in_the_game_that_it_trains_in(tmp_path):
    bare, draws = fj.make(max_t=40), []

    def late(key):
        return bare.reset()[0].replace(t=37)

    class Config(ppo.Config):
        @property
        def env(self):
            draws.append(functools.partial(late))  # another function each time
            return EachGamesCost(fj.wrappers.Starts(bare, draws[-1]), np.ones((8, 1), np.float32))

    _, advance = matches._compiled()
    before, options = advance._cache_size(), runner.RunOptions(out=tmp_path / "run", eval_games=6)
    runner.run(ppo.ALGORITHM, Config(**TINY), options)
    rows = fj.training.read_metrics(tmp_path / "run")
    assert {(row["noop/episode_length"], row["noop/mean_return"]) for row in rows} == {(3, -3)}
    assert len(rows) > 2 and advance._cache_size() == before + 1


def test_the_log_plays_inside_a_wrapper_that_leaves_one_seat():
    inner = fj.wrappers.Slips(fj.make(), 0.1)
    config = having(ppo, env=fj.wrappers.Versus(inner, noop := fj.agents.load("noop")))
    with pytest.warns(fj.checks.Note, match="cannot be played in Versus"):
        assert runner._arena(config, noop, 6) == (inner, 6)


@pytest.mark.parametrize(
    ("script", "wrapper", "given"),
    [(ppo, fj.wrappers.Versus, "noop"), (champion, fj.wrappers.Slips, 0.1)],
    ids=["ppo", "champion"],
)
def test_a_wrapper_that_a_script_cannot_take_is_refused(script, wrapper, given):
    config = having(script, env=wrapper(fj.make(), given))
    with pytest.raises(FootsiesError, match=f"cannot be a {wrapper.__name__}"):
        jax.eval_shape(lambda: script.init(config, KEY))


@pytest.mark.slow
def test_a_recurrent_learner_sees_what_it_saw_in_play_and_forgets_at_the_end():
    config = tiny(ppo_rnn, game=fj.GameConfig(max_t=6))

    @jax.jit
    def first_ratios():
        learner, games, _ = ppo_rnn.init(config, KEY)
        params = jax.tree.map(lambda leaf: 5 * leaf, learner.params)  # so that memory matters

        def roll(games, key):
            return ppo_rnn.collect(config, params, games, key)

        played = jax.tree.map(lambda x: x[1], jax.lax.scan(roll, games, jax.random.split(KEY))[1])

        def learn(_, part):
            log_probs = jax.nn.log_softmax(sequences.unroll(config, params, part)[0])
            taken = jnp.take_along_axis(log_probs, part.batch.action[..., None], -1)[..., 0]
            return None, {"error": abs(taken - part.batch.log_prob).max(), "sum": taken.sum()}

        return played, sequences.run_epochs(config, KEY, learn, None, played)[1]

    played, metrics = first_ratios()
    assert metrics["error"] < 1e-4
    assert_allclose(2 * metrics["sum"], played.batch.log_prob.sum(), rtol=1e-4)  # each game once
    assert abs(played.memories).max() > 0.1
    # The second rollout starts at step 16, so new games start at its steps 2, 8 and 14.
    starts = np.asarray(played.batch.value)[[2, 8, 14]]
    assert_allclose(starts, np.broadcast_to(starts[0, 0], starts.shape), atol=1e-5)


class Recall:
    """Six steps. At the last, a player is paid for repeating a cue that only the first showed."""

    def reset(self, key, num_envs):
        return jnp.stack([jnp.zeros(num_envs, int), jnp.arange(num_envs)], axis=1), None

    def observe(self, state):
        t, cue = state[:, 0], state[:, 1] % 2
        obs = jax.nn.one_hot(jnp.where(t == 0, 6 + cue, t), 85)
        return jnp.stack([obs, obs], axis=1)

    def step(self, state, actions):
        done = state[:, 0] == 5
        reward = (done[:, None] & (actions == state[:, 1:] % 2)).astype(jnp.float32)
        state = jnp.stack([(state[:, 0] + 1) % 6, state[:, 1] + done], axis=1)
        return state, fj.TimeStep(None, reward, done, done, None, None)


@pytest.mark.slow
def test_only_the_recurrent_learner_can_recall_a_cue():
    settings = dict(num_envs=32, rollout_length=12, total_timesteps=60_000, learning_rate=1e-2)

    def chance_of_recall(script):
        config = having(script, settings, env=Recall())
        policy, _ = jax.jit(functools.partial(script.train, config))(KEY)
        chances = []
        for cue in (0, 1):
            _, logits = jax.lax.scan(
                policy.logits, policy.init(), jnp.eye(85)[[6 + cue, *range(1, 6)],]
            )
            chances.append(jax.nn.softmax(logits[-1])[cue])
        return np.mean(chances)

    assert chance_of_recall(ppo_rnn) > 0.9
    assert 0.4 < chance_of_recall(ppo) <= 0.501


@pytest.mark.slow
def test_the_recurrent_quick_preset_learns(footsies, env):
    footsies("train", "ppo-rnn", "--preset", "quick", "--eval-games", 0)
    match = fj.evaluation.play(
        env, fj.agents.load("runs/ppo-rnn"), fj.agents.load("random"), KEY, 1000
    )
    assert fj.evaluation.summarize(match)["win_rate"] >= 0.85


@pytest.mark.slow
def test_a_run_starts_from_a_policys_weights(tmp_path):
    policy = network_policy()
    fj.agents.save(policy, tmp_path / "start")
    config = tiny(emagnet, init_from=tmp_path / "start")
    state = jax.jit(emagnet.init, static_argnums=0)(config, KEY)
    chex.assert_trees_all_equal(state.learner.params, state.magnet, policy.params)
    jax.jit(lambda state: state, donate_argnums=0)(emagnet.init(config, KEY))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("pfsp", r"is \(85, 256\) there and \(85, 16\) here. Add --hidden-size 256"),
        ("champion", "other inputs"),
        ("bot", "no weights"),
        ("champoin", "Did you mean"),
    ],
)
@pytest.mark.slow
def test_weights_that_do_not_fit(source, message):
    with pytest.raises(FootsiesError, match=message):
        jax.eval_shape(lambda: ppo.init(tiny(ppo, init_from=source), KEY))


@pytest.mark.parametrize(
    "script", [ppo, *(pytest.param(script, marks=pytest.mark.slow) for script in OTHER_SCRIPTS)]
)
def test_every_real_setting_can_be_traced_without_promoting_ranks(script):
    floor = {"advantage_floor": 0.1} if issubclass(script.Config, fj.training.Settings) else {}
    config = tiny(script, total_timesteps=128 * 16, final_entropy_coef=0.01, **floor)
    train = explorer.against(fj.agents.load("bot")).train if script is explorer else script.train
    reals = {
        name: jax.tree.map(lambda x: np.float32([x, x]), value)
        for name, value in vars(config).items()
        if all(isinstance(leaf, float) for leaf in jax.tree.leaves(value) or [None])
    }
    assert len(reals) >= 11
    sweep = jax.vmap(lambda values: train(dataclasses.replace(config, **values), KEY))
    with jax.numpy_rank_promotion("raise"):
        _, metrics = jax.eval_shape(sweep, reals)
    assert metrics["entropy"].shape == (2, config.num_updates)


@pytest.mark.slow
def test_a_sweep_over_seeds_and_settings_gives_what_each_run_gives_alone():
    @jax.jit
    def train(key, rate):
        policy, metrics = ppo.train(tiny(ppo, learning_rate=rate, total_timesteps=256), key)
        return policy.params, metrics["loss"]

    keys, rates = jax.random.split(KEY)[np.array([0, 1, 1])], jnp.float32([1e-3, 1e-3, 0])
    together = jax.vmap(train)(keys, rates)
    alone = jax.tree.map(lambda *leaves: np.stack(leaves), *map(train, keys, rates))
    chex.assert_trees_all_close(together, alone, atol=1e-5)
    assert abs(np.diff(together[1], axis=0)).max(axis=1).min() > 1e-3  # each run is another


def test_concrete_values_are_still_checked_and_counts_cannot_be_traced():
    with pytest.raises(FootsiesError, match="gamma"):
        ppo.Config(gamma=jnp.float32(1.5))
    for make in (lambda n: ppo.Config(num_envs=n), lambda n: fj.make(guard_break_reward=n)):
        with pytest.raises(TypeError, match="cannot be traced"):
            jax.eval_shape(make, 1)
