"""The environment's contract with its callers."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import play, python, situation
from numpy.testing import assert_array_equal

import footsies_jax as fj


def test_equal_settings_are_one_frozen_value():
    assert len({fj.make(), fj.make(action_delay=np.int64(8), win_reward_scaling_coeff=10)}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        fj.make().config.max_t = 3


@pytest.mark.parametrize(
    ("settings", "width", "actions"),
    [({}, 85, 6), ({"padded_obs": True}, 88, 6), ({"use_special_charge_action": True}, 88, 9)],
)
def test_sizes_and_names(settings, width, actions):
    env = fj.make(**settings)
    assert (env.obs_size, env.num_actions, len(set(env.obs_names))) == (width, actions, width)
    obs = env.observe(situation(env, {"x": -3.0, "guard": 1, "charge": 30}))
    mine, theirs = (dict(zip(env.obs_names, view.tolist(), strict=True)) for view in obs)
    assert (mine["distance"], mine["own_x"], mine["own_charge"]) == (5 / 8, -3 / 4, 0.5)
    assert mine["own_guard_1"] == mine["opponent_guard_3"] == theirs["opponent_guard_1"] == 1


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("num_envs", [None, 2])
def test_step_keeps_the_types_of_reset(num_envs, x64):
    with jax.enable_x64(x64):
        env = fj.make(guard_break_reward=1, auto_reset=bool(num_envs))
        state, obs = env.reset(num_envs=num_envs)
        edited = state.replace(p1=state.p1.replace(x=1, guard=0), t=3)
        after, ts = jax.eval_shape(env.step, edited, np.zeros(obs.shape[:-1], int))

        def types(tree):
            return [(x.shape, x.dtype, x.weak_type) for x in jax.tree.leaves(tree)]

        assert types((state, obs)) == types((edited, obs)) == types((after, ts.obs))
        assert (ts.reward.dtype, ts.final_obs) == (np.float32, None)


def test_step_traces_once(env):
    chex.clear_trace_counter()
    step = jax.jit(chex.assert_max_traces(env.step, n=1))
    state, _ = env.reset()
    for _ in range(3):
        state, _ = step(state, np.int32([2, 2]))
    assert state.t == 3


def test_the_enums_take_jax_scalars(env):
    assert fj.Move(env.reset()[0].p1.move) is fj.Move.STAND
    assert fj.Action(jnp.int32(3)) is fj.Action.ATTACK
    assert fj.evaluation.Outcome(jnp.int8(2)).name == "DRAW"
    with pytest.raises(ValueError, match="not a valid Move"):
        fj.Move(jnp.int32(17))


def test_a_game_fits_in_64_bytes(env):
    assert sum(leaf.nbytes for leaf in jax.tree.leaves(env.reset()[0])) <= 64


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.uint32, np.int64, np.uint64])
def test_any_integer_dtype(env, dtype):
    state, _ = env.reset()
    chex.assert_trees_all_equal(env.step(state, np.array([5, 1], dtype)), env.step(state, [5, 1]))


def test_traced_actions_out_of_range_count_as_none(env):
    state, _ = env.reset(num_envs=2)
    got, ts = jax.jit(env.step)(state, jnp.array([[6, 2], [1, -1]]))
    assert ts.invalid_action.tolist() == [[True, False], [False, True]]
    chex.assert_trees_all_equal(got, env.step(state, [[0, 2], [1, 0]])[0])


@pytest.mark.parametrize("p1_charge", [0, 60], ids=["timeout", "knockout"])
def test_without_auto_reset_a_finished_game_stays(p1_charge):
    env = fj.make(action_delay=0, auto_reset=False, max_t=5)
    ended, ts = play(env, situation(env, {"x": 0.0, "charge": p1_charge}), [0] * 5)[-1]
    assert (ts.terminated, ts.truncated) == (p1_charge > 0, p1_charge == 0)
    later, later_ts = env.step(ended, [5, 5])
    chex.assert_trees_all_equal(later, ended)
    chex.assert_trees_all_equal(later_ts, ts._replace(reward=np.zeros(2, np.float32)))


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_lowers_for_accelerators(env, platform):
    state, _ = env.reset(num_envs=8)
    leaves, structure = jax.tree.flatten(state)
    flat_step = jax.jit(lambda xs, a: jax.tree.leaves(env.step(structure.unflatten(xs), a)))
    module = jax.export.export(flat_step, platforms=[platform])(
        leaves, np.zeros((8, 2), np.int32)
    ).mlir_module()
    # One guards the two-sum, and the other holds the observations' packed words.
    assert module.count("stablehlo.optimization_barrier") == 2
    assert "f64" not in module
    assert "custom_call" not in module


def test_importing_starts_nothing_and_changes_nothing():
    python("""
import os, sys, jax
from jax._src import xla_bridge
before = dict(os.environ)
import footsies_jax as fj
assert fj.make().obs_size == 85
assert not {"flax", "optax", "distrax", "scipy.stats"} & set(sys.modules)
import footsies_jax.view, footsies_jax.evaluation
assert "distrax" not in sys.modules
import footsies_jax.baselines.pfsp
assert not xla_bridge._backends and os.environ == before
""")


def test_configure_cpu_keeps_the_users_flags(children_on_cpus):
    code = """
import os, jax, footsies_jax as fj
fj.configure_cpu(2)
print(jax.device_count(), os.environ["XLA_FLAGS"])
"""
    own = "--xla_cpu_prefer_vector_width=128 --xla_force_host_platform_device_count=3"
    printed = python(code, XLA_FLAGS=own)
    assert printed.startswith("3 ") and own in printed and "512" not in printed
    printed = python(code, XLA_FLAGS="")
    assert printed.startswith("2 ") and "width=512" in printed


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"action_dealy": 4}, "did you mean 'action_delay'"),
        ({"action_delay": 6}, "multiple of frame_skip .* 4 or 8"),
        ({"guard_break_reward": 4}, "must be less than win_reward_scaling_coeff"),
        ({"frame_skip": 0}, "frame_skip must be from 1"),
        ({"action_delay": -4}, "action_delay must be from 0"),
        ({"max_t": 10**12}, "max_t must be from 1 to 1,000,000,000"),
        ({"frame_skip": 2.0}, "frame_skip must be an integer"),
        ({"auto_reset": "no"}, "auto_reset must be True or False"),
        ({"win_reward_scaling_coeff": float("nan")}, "must be finite"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fj.make(**settings)


@pytest.mark.parametrize("num_envs", [0, -1, 2**40])
def test_bad_sizes(env, num_envs):
    with pytest.raises(ValueError, match="num_envs must be from 1 to"):
        env.reset(num_envs=num_envs)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([0.0, 1.0], "must be integers"),
        ([True, False], "must be integers"),
        ([[0, 1]], r"must have shape \(2,\)"),
        ([0, 6], "use_special_charge_action"),
        ([-1, 0], "out of range"),
        ([2**32, 0], "out of range"),
    ],
)
def test_bad_actions(env, actions, message):
    with pytest.raises((ValueError, TypeError), match=message):
        env.step(env.reset()[0], actions)


def test_replace_changes_one_field_of_every_game(env):
    p1 = env.reset(num_envs=2)[0].p1
    for name, part in p1.parts().items():
        for value in (part.low, part.high):
            changed = p1.replace(**{name: value})
            for other in p1.names():
                assert_array_equal(
                    getattr(changed, other), value if other == name else getattr(p1, other)
                )
    with pytest.raises(ValueError, match="guard must be an integer from 0 to 3"):
        p1.replace(guard=4)
    with pytest.raises(TypeError, match="did you mean 'guard'"):
        p1.replace(gaurd=1)


@pytest.mark.parametrize(
    ("name", "given", "kept"),
    [
        ("guard", 4, 3),
        ("guard", -1, 0),
        ("guard", np.uint32(2**32 - 1), 3),
        ("charge", 64, 60),
        ("charge", 1e12, 60),
        ("shake", -9, -6),
        ("connected", 2, True),
    ],
)
def test_a_traced_field_is_clipped_to_its_range(env, name, given, kept):
    fighter = env.reset()[0].p1
    clipped = jax.jit(lambda value: fighter.replace(**{name: value}))(given)
    chex.assert_trees_all_equal(clipped, fighter.replace(**{name: kept}))


def test_a_held_action_that_is_out_of_range_is_treated_as_in_a_step(env):
    state, _ = env.reset()
    with pytest.raises(ValueError, match="out of range"):
        state.holding(p1=19)
    chex.assert_trees_all_equal(jax.jit(state.holding)(19, -1), state)
