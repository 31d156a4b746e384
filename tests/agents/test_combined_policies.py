"""Mixtures, temperatures and Python functions, against values worked out by hand."""

import copy

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import network_policy
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax.agents import from_function, load, mix, save, tempered
from footsies_jax.agents.scripted import Bot, Fixed
from footsies_jax.checks import FootsiesError

KEY = jax.random.key(0)


def playing(*probabilities):
    return Fixed(jnp.log(jnp.zeros(6).at[: len(probabilities)].set(jnp.float32(probabilities))))


def probabilities(policy, env, choices=()):
    """What it would do after the game has shown it making these choices."""
    (state, obs), logits_of = env.reset(), jax.jit(policy.logits)
    carry, logits = logits_of(policy.init(), obs[0])
    for choice in choices:
        state, ts = env.step(state, [choice, 0])
        carry, logits = logits_of(carry, ts.obs[0])
    return np.asarray(jax.nn.softmax(logits))


def test_a_mixture_plays_each_game_as_one_member():
    env, mixture = fj.make(max_t=12), mix([load("noop"), load("block")], [1, 3])
    match = fj.evaluation.play(env, mixture, load("noop"), KEY, 400, record=400)
    own = np.asarray(match.actions)[np.arange(400), :, np.arange(400) % 2]
    assert (own == own[:, :1]).all()
    assert own.mean() == pytest.approx(0.75, abs=0.07)


class Stubborn(Fixed):
    """Its logits are uniform, and it attacks all the same."""

    def act(self, carry, key, obs):
        return carry, fj.Action.ATTACK


def test_a_mixture_plays_by_a_members_own_act():
    env, stubborn = fj.make(max_t=12), Stubborn(jnp.zeros(6))
    mixture = mix([mix([stubborn]), load("block")], [1, 3])
    match = fj.evaluation.play(env, mixture, load("noop"), KEY, 400, record=400)
    own = np.asarray(match.actions)[np.arange(400), :, np.arange(400) % 2]
    assert (own == own[:, :1]).all()
    assert set(own[:, 0]) == {fj.Action.ATTACK, fj.Action.BACK}
    assert np.mean(own == fj.Action.ATTACK) == pytest.approx(0.25, abs=0.07)
    for policy in stubborn, mixture:
        with pytest.raises(FootsiesError, match="Stubborn chooses by its own act"):
            tempered(policy, 0.5)


@pytest.mark.parametrize("settings", [{}, {"action_delay": 0, "padded_obs": True}])
def test_a_mixtures_logits_follow_bayes_rule(settings):
    env, mixture = fj.make(**settings), mix([playing(0.5, 0.5), playing(0.25, 0, 0.75)])
    assert_allclose(probabilities(mixture, env)[:3], [3 / 8, 1 / 4, 3 / 8], atol=1e-6)
    # Two NONEs are four times as likely from the first member.
    assert_allclose(probabilities(mixture, env, [0, 0])[:3], [0.45, 0.4, 0.15], atol=1e-6)
    assert_allclose(probabilities(mixture, env, [2, 1, 5])[:3], [0.25, 0, 0.75], atol=1e-6)


@pytest.mark.parametrize(
    ("members", "weights", "message"),
    [
        ([], None, "number of policies"),
        (["noop", "bot"], [1], "one weight for each"),
        (["noop", "bot"], [2, -1], "not negative"),
        (["noop", "bot"], [0, 0], "not all 0"),
        (["noop"], [np.nan], "finite"),
    ],
)
def test_bad_mixtures(members, weights, message):
    with pytest.raises(FootsiesError, match=message):
        mix([load(name) for name in members], weights)


def test_members_must_share_their_timing():
    with pytest.raises(FootsiesError, match="action_delay"):
        mix([network_policy(), load("noop"), network_policy(action_delay=12)])


def test_a_nest_of_policies_is_saved_and_needs_no_trust(tmp_path, env):
    inner = mix([load("bot"), network_policy(kind=fj.agents.MemoryPolicy)])
    policy = mix([inner, tempered(network_policy(), 0.5), load("noop")], [3, 2, 1])
    save(policy, tmp_path / "mixed")
    loaded = load(tmp_path / "mixed")
    chex.assert_trees_all_equal(loaded, policy)
    assert loaded.config == fj.GameConfig()


def test_the_settings_of_an_environment_need_no_trust(tmp_path):
    env = fj.make(action_delay=12, padded_obs=True)
    policy = mix([tempered(network_policy().replace(config=env.config), 0.5), Bot(env.config)])
    save(policy, tmp_path / "mixed")
    chex.assert_trees_all_equal(load(tmp_path / "mixed"), policy)


class Actor(fj.agents.Policy):
    def act(self, carry, key, obs):
        return carry, jax.random.randint(key, (), 0, 6)


def test_every_policy_refuses_a_batch(env):
    named = [load(name) for name in fj.agents.names()]
    made = [mix(named[:2]), tempered(named[0], 2), from_function(lambda _: 0), Actor(), Rusher()]
    for policy in named + made:
        for shape in [(1, 85), (3, 85), (3, 2, 85)]:
            with pytest.raises(FootsiesError, match="vmap"):
                policy.act(policy.init(), KEY, np.zeros(shape, np.float32))


def test_temperature(env):
    policy = playing(0.2, 0.8)
    assert_allclose(probabilities(tempered(policy, 0.5), env)[:2], [1 / 17, 16 / 17], atol=1e-6)
    assert_allclose(probabilities(tempered(policy, 2), env)[:3], [1 / 3, 2 / 3, 0], atol=1e-6)
    assert_array_equal(probabilities(tempered(policy, 0), env), np.eye(6)[1])
    greedy_members = tempered(mix([policy, playing(0.6, 0.4)], [1, 3]), 0)
    assert_allclose(probabilities(greedy_members, env)[:2], [0.75, 0.25], atol=1e-6)


def test_a_name_can_end_in_a_temperature(env, tmp_path):
    plain = probabilities(load("bot"), env)
    assert_array_equal(probabilities(load("bot@greedy"), env), np.eye(6)[plain.argmax()])
    assert_allclose(probabilities(load("bot@.5"), env), plain**2 / sum(plain**2), atol=1e-6)
    with pytest.raises(FootsiesError, match="temperature"):
        load("bot@-1")
    save(playing(0.2, 0.8), tmp_path / "run@0")
    assert_allclose(probabilities(load(str(tmp_path / "run@0")), env)[:2], [0.2, 0.8], atol=1e-6)


class Rusher(fj.agents.Policy):
    def logits(self, carry, obs):
        return carry, jnp.log(jnp.arange(6) == jnp.where(obs[0] < 0.3, 3, 2))


@pytest.mark.slow
def test_a_numpy_function_plays_as_its_jax_twin():
    env, random = fj.make(max_t=60), load("random")
    want = fj.evaluation.play(env, Rusher(), random, KEY, 6, record=6)
    one_by_one = from_function(lambda obs: 3 if obs[0] < 0.3 else 2)
    chex.assert_trees_all_equal(fj.evaluation.play(env, one_by_one, random, KEY, 6, record=6), want)

    batched = from_function(lambda obs: np.eye(6)[np.where(obs[:, 0] < 0.3, 3, 2)], batched=True)
    obs = np.float32([[0.1] * 85, [0.9] * 85])
    assert_array_equal(jax.vmap(batched.logits)((), obs)[1], np.eye(6)[[3, 2]])


@pytest.mark.parametrize("result", [6, -1, 1.0, None, np.zeros(5), np.full(6, np.nan)], ids=str)
def test_a_function_that_returns_no_action_is_refused_at_once(result):
    with pytest.raises(FootsiesError, match="must return an integer from 0 to 5"):
        from_function(lambda obs: result)


@pytest.mark.parametrize(("made_for", "played_in"), [(True, True), (True, False), (False, True)])
def test_a_function_sees_the_columns_that_it_was_made_for(made_for, played_in):
    home, env, seen = fj.make(padded_obs=made_for), fj.make(padded_obs=played_in), []
    policy = from_function(lambda obs: seen.append(obs) or 0, home.config)
    jax.block_until_ready(policy.logits((), env.reset()[1][1]))
    assert_array_equal(seen[-1], home.reset()[1][1])


def test_a_pytorch_module(env):
    torch = pytest.importorskip("torch")
    layer = torch.nn.Linear(85, 6)
    want = torch.softmax(layer(torch.tensor(np.array(env.reset()[1][0]))), 0).detach()
    assert_allclose(probabilities(from_function(layer), env), want, atol=1e-6)


@pytest.mark.parametrize("call", ["module", "method", "function"])
def test_playing_leaves_a_pytorch_module_as_it_was(env, call):
    torch = pytest.importorskip("torch")
    nn = torch.nn
    model = nn.Sequential(nn.Linear(85, 6), nn.BatchNorm1d(6), nn.Dropout(), nn.Identity().eval())
    before = copy.deepcopy(model)
    function = {
        "module": model,
        "method": lambda obs: model.forward(torch.from_numpy(obs)),
        "function": lambda obs: model(torch.from_numpy(obs)),
    }[call]
    obs = np.array(env.reset()[1])
    logits = np.asarray(jax.vmap(from_function(function, batched=True).logits)((), obs)[1])

    assert [part.training for part in model.modules()] == [True, True, True, True, False]
    torch.testing.assert_close(model.state_dict(), before.state_dict(), rtol=0, atol=0)
    assert_allclose(logits, before.eval()(torch.from_numpy(obs)).detach(), atol=1e-6)
