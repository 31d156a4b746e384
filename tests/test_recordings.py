"""The same game as the original's code, bit for bit, however it is called."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import RECORDINGS, ROOT, python, recording, unpadded
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj


def replay(env, actions, **compiler_options):
    """With the reset inside the same compiled function, where XLA can fold it."""

    def play(actions):
        return jax.lax.scan(env.step, env.reset(num_envs=actions.shape[1])[0], actions)[1]

    return jax.jit(play, compiler_options=compiler_options)(actions)


@pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_recording(path, **compiler_options):
    settings, want = recording(path)
    env = fj.make(**settings, padded_obs=True, return_final_obs=True)
    ts = jax.device_get(replay(env, want["actions"], **compiler_options))
    assert_array_equal(env.reset()[1], want["reset_obs"])
    assert_array_equal(ts.obs, want["obs"])
    assert_array_equal(ts.final_obs[ts.done], want["final_obs"])
    assert_array_equal(ts.terminated, want["terminated"])
    assert_array_equal(ts.truncated, want["truncated"])
    assert_allclose(ts.reward, want["reward"], rtol=0, atol=1e-6)


def test_one_game_without_jit(env):
    _, want = recording()
    state, _ = env.reset()
    for actions, obs in zip(want["actions"][:, 0], unpadded(want["obs"][:, 0]), strict=True):
        state, ts = env.step(state, actions)
        assert_array_equal(ts.obs, obs)


@pytest.mark.slow
def test_op_by_op():
    settings, want = recording("single_frames")
    env = fj.make(**settings, padded_obs=True)
    with jax.disable_jit():
        state, _ = env.reset(num_envs=3)
        for actions in want["actions"][:4]:
            state, ts = env.step(state, actions)
    assert_array_equal(ts.obs, want["obs"][3])


def test_nested_vmap(env):
    _, want = recording()
    actions = np.stack([want["actions"], want["actions"][:, ::-1]], axis=1)
    state, _ = jax.vmap(jax.vmap(env.reset))(jax.random.split(jax.random.key(0), (2, 3)))
    _, ts = jax.lax.scan(jax.vmap(jax.vmap(env.step)), state, actions)
    assert_array_equal(ts.obs[:, 0], unpadded(want["obs"]))
    assert_array_equal(ts.obs[:, 1, ::-1], unpadded(want["obs"]))


@pytest.mark.parametrize(
    "x", [-2.0, -0.01, np.linspace(-4, 0.5, 999)], ids=["start", "one", "many"]
)
def test_a_frame_from_a_state_that_is_a_constant_of_the_jit(x):
    """XLA may cancel the error-free sum when the position is a constant."""
    env, x = fj.make(frame_skip=1, action_delay=0), np.float32(x)
    state, _ = env.reset(num_envs=x.size if x.ndim else None)
    state = state.replace(p1=state.p1.replace(x=x))
    actions = np.broadcast_to([fj.Action.FORWARD, fj.Action.NONE], (*x.shape, 2))
    after, _ = jax.jit(lambda actions: env.step(state, actions))(actions)
    stride = float(np.float32(2.2)) * float(np.float32(1) / np.float32(60))
    assert_array_equal(after.p1.x, np.float32(np.float64(x) + stride))


def test_x64():
    settings, want = recording("budget")
    with jax.enable_x64(True):
        env = fj.make(**settings)
        ts = replay(env, jnp.asarray(want["actions"], jnp.int64))
    assert_array_equal(ts.obs, want["obs"])
    assert_allclose(ts.reward, want["reward"], rtol=0, atol=1e-6)
    chex.assert_type([ts.obs, ts.reward], np.float32)


@pytest.mark.slow
def test_with_the_tuned_flags():
    python(f"""
import sys; sys.path.insert(0, {str(ROOT / "tests")!r})
import footsies_jax as fj; fj.configure_cpu()
import test_recordings
test_recordings.test_recording(test_recordings.RECORDINGS[0])
test_recordings.test_one_game_without_jit(fj.make())
test_recordings.test_a_frame_from_a_state_that_is_a_constant_of_the_jit(-2.0)
""")
