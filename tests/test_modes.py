"""Under each of JAX's modes, everything traces, and to the types that it has by default."""

import contextlib
import dataclasses
import functools
import runpy

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, network_policy

import footsies_jax as fj
from footsies_jax import agents
from footsies_jax.baselines import best_response, explorer, imitation
from footsies_jax.cli.train import ALGORITHMS, load_algorithm
from footsies_jax.wrappers import Delays, Episodes, Slips, Starts, Versus, Wrapper

FLAGS = {
    "x64": {"jax_enable_x64": True},
    "strict": {
        "jax_numpy_dtype_promotion": "strict",
        "jax_numpy_rank_promotion": "raise",
        "jax_legacy_prng_key": "error",
    },
    "strict x64": {"jax_enable_x64": True, "jax_numpy_dtype_promotion": "strict"},
    "key reuse": {"jax_debug_key_reuse": True},
    "rbg": {"jax_default_prng_impl": "rbg"},
    "shard_map": {},
}
modes = pytest.mark.parametrize("mode", FLAGS)


@contextlib.contextmanager
def configured(flags):
    before = {name: getattr(jax.config, name) for name in flags}
    try:
        for name, value in flags.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def under(mode, function):
    """`function` of a key, as that mode would have it called."""
    if mode != "shard_map":
        return jax.jit(function)
    mesh = jax.make_mesh((1,), ("games",), (jax.sharding.AxisType.Auto,), devices=jax.devices()[:1])

    @functools.partial(jax.shard_map, mesh=mesh, in_specs=jax.P("games"), out_specs=jax.P("games"))
    def each(keys):
        return jax.tree.map(lambda leaf: leaf[None], function(keys[0]))

    return jax.jit(lambda key: jax.tree.map(lambda leaf: leaf[0], each(key[None])))


def trace(mode, function):
    with configured(FLAGS[mode]):
        traced = under(mode, function).trace(jax.random.key(0))
        if mode == "key reuse":  # which JAX checks only when a program is run
            from jax.experimental.key_reuse._core import check_key_reuse_jaxpr

            check_key_reuse_jaxpr(traced.jaxpr.jaxpr)
        return traced.out_info


def assert_32_bits(tree):
    leaves = jax.tree.leaves_with_path(tree)
    assert [jax.tree_util.keystr(at) for at, leaf in leaves if str(leaf.dtype).endswith("64")] == []


def stacks():
    env = fj.make(guard_break_reward=1.0, use_reward_budget=True, return_final_obs=True)
    usual = env.reset()[0]

    def start(key):
        return usual.replace(p1=usual.p1.replace(guard=jax.random.randint(key, (), 0, 4)))

    def delays(key):
        return 4 * jax.random.randint(key, (2,), 0, 3)

    return {
        "bare": lambda: fj.make(use_special_charge_action=True, auto_reset=False),
        "slips outside": lambda: Episodes(Slips(Versus(env, "bot"), 0.1)),
        "all": lambda: Versus(Slips(Starts(Delays(env, delays), start), [0.1, 0]), "bot"),
    }


def rollout(make, key):
    env = make()
    reset_key, action_key = jax.random.split(key)
    actions = jax.random.randint(action_key, (60, 3, *env.action_shape), 0, 6, jnp.int32)
    return jax.lax.scan(env.step, env.reset(reset_key, num_envs=3)[0], actions)


@modes
def test_the_environment_and_the_wrappers(mode):
    for make in stacks().values():
        assert_32_bits(trace(mode, functools.partial(rollout, make)))


@pytest.mark.slow
def test_inside_shard_map_a_reset_needs_no_key_and_a_state_may_come_from_outside(env):
    outside, _ = env.reset()

    def play(key):
        actions = jax.random.randint(key, (40, 2), 0, 6)
        return jax.lax.scan(env.step, env.reset()[0], actions), env.step(outside, actions[0])

    key = jax.random.key(0)
    chex.assert_trees_all_equal(under("shard_map", play)(key), jax.jit(play)(key))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["strict x64", "key reuse", "shard_map"])
def test_the_games_are_the_same(mode):
    play = functools.partial(rollout, stacks()["slips outside"])
    with configured(FLAGS[mode]):
        got = under(mode, play)(jax.random.key(0))
    chex.assert_trees_all_equal(got, jax.jit(play)(jax.random.key(0)), strict=True)


@modes
@pytest.mark.slow
def test_the_policies(mode, env):
    def players():
        named = [agents.load(name) for name in ("random", "bot", "ppo", "grandmaster")]
        made = [agents.mix(named[:3]), agents.tempered(named[2], 0), agents.tempered(named[1], 2)]
        planner = runpy.run_path(str(ROOT / "examples/planner.py"))["Planner"](named[2])
        made.append(agents.tempered(agents.mix([planner, named[0]]), 2))
        return [*named, *made, network_policy(kind=agents.LongMemoryPolicy)]

    with configured(FLAGS[mode]):
        policies = players()

    def act(key):
        obs, keys = env.reset()[1][0], jax.random.split(key, len(policies))
        return [p.act(p.init(), key, obs) for p, key in zip(policies, keys, strict=True)]

    assert_32_bits(trace(mode, act))


@modes
@pytest.mark.slow
def test_a_match(mode, env):
    a, b = agents.load("bot"), agents.load("champion")
    assert_32_bits(trace(mode, lambda key: fj.evaluation.play(env, a, b, key, 4, delays=[4, 8])))

    class Own(Wrapper):
        pass

    stack = Own(stacks()["all"]().env)
    assert_32_bits(trace(mode, lambda key: fj.evaluation.play(stack, a, b, key, 4)))


@modes
@pytest.mark.slow
def test_a_drawn_state_and_its_fields(mode):
    env = fj.make(action_delay=40, guard_break_reward=1.0, use_reward_budget=True)

    def redrawn(key):
        state = env.sample_state(key, env.reset(num_envs=3)[1]).holding(p1=3)
        names = "waiting", "chosen", "charging", "guard_rewards"
        return state.replace(**{name: getattr(state, name) for name in names})

    assert_32_bits(trace(mode, redrawn))


@pytest.mark.slow
def test_the_commands_that_draw_and_explain(footsies, tmp_path):
    with configured(FLAGS["strict x64"]):
        footsies("explain", "bot", "random", "--games=10", "--out=page.html")
        footsies("play", "bot", "--export=site")
    assert (tmp_path / "page.html").exists() and (tmp_path / "site/index.html").exists()


def scripts():
    victim = agents.load("bot")
    for name in ALGORITHMS:
        yield name, load_algorithm(name), {}
    yield "best response", best_response.against(victim), {}
    yield "explorer", explorer.against(victim), {}
    strong = dict(slip_chance=0.1, horizon=20, soap=True, memory="learned")
    yield "recurrent explorer", explorer.against(victim), strong


@pytest.mark.slow
@modes
@pytest.mark.parametrize("script", list(scripts()), ids=lambda script: script[0])
def test_every_script(mode, script):
    _, algorithm, changes = script
    config = dataclasses.replace(algorithm.presets["quick"], **changes)
    for function in algorithm.init, algorithm.train:  # a checkpoint holds what `init` gives
        assert_32_bits(trace(mode, functools.partial(function, config)))


@pytest.mark.slow
@pytest.mark.parametrize("script", list(scripts()), ids=lambda script: script[0])
def test_every_script_in_the_small_game(script):
    _, algorithm, changes = script
    config = dataclasses.replace(algorithm.presets["quick"], game={"small": True}, **changes)
    assert trace("strict", functools.partial(algorithm.train, config))[0].config.small


@pytest.mark.slow
@modes
def test_imitation_and_the_dqn(mode):
    dqn = runpy.run_path(str(ROOT / "examples/dqn.py"))
    assert_32_bits(trace(mode, functools.partial(dqn["ALGORITHM"].train, dqn["Config"]())))
    shown = [fj.training.Demonstration(np.zeros((5, 85), np.float32), np.arange(5))]
    train = functools.partial(imitation.imitating(shown).train, imitation.PRESETS["quick"])
    assert_32_bits(trace(mode, train))
