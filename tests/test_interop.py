import sys

import jax
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import SLICES, recording, unpadded
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import parallel_api_test, parallel_seed_test

import footsies_jax as fj
from footsies_jax.interop import gymnasium, pettingzoo


def test_pettingzoos_own_checks():
    parallel_api_test(pettingzoo.make(), num_cycles=500)
    parallel_seed_test(pettingzoo.make)


@pytest.mark.parametrize("path", SLICES[::2], ids=lambda path: path.stem)
def test_pettingzoo_replays_the_recordings(path):
    settings, want = recording(path)
    env = pettingzoo.make(settings, num_envs=3)
    env.reset()
    steps = [env.step({"p1": p1, "p2": p2})[:4] for p1, p2 in want["actions"].swapaxes(1, 2)]
    obs, reward, terminated, truncated = (
        np.array([[s[i]["p1"], s[i]["p2"]] for s in steps]).swapaxes(1, 2) for i in range(4)
    )
    assert_array_equal(obs, want["obs"])
    assert_allclose(reward, want["reward"], rtol=0, atol=1e-6)
    assert_array_equal(terminated[..., 0], want["terminated"])
    assert_array_equal(truncated[..., 1], want["truncated"])


def test_one_pettingzoo_game_with_the_packages_defaults():
    _, want = recording()
    server = {"port": 1, "host": "x", "headless": False, "platform": "mac", "evaluation": True}
    env = pettingzoo.make(
        server | {"return_fight_state_in_infos": True},
        launch_binaries=True,
        render_mode="rgb_array",
    )
    _, infos = env.reset()
    assert infos["p2"] == {"distance_x": 4.0, "is_facing_right": False} | {
        f"is_opponent_{name}": False
        for name in ("damage", "guard_break", "blocking", "normal_attack", "special_attack")
    }
    actions = iter(want["actions"][:, 0])
    while env.agents:
        obs, rewards, terminated, _, infos = env.step(
            dict(zip(env.agents, next(actions), strict=True))
        )
        seen = dict(zip(fj.make(padded_obs=True).obs_names, obs["p1"], strict=True))
        kicks = seen["opponent_move_n_attack"] + seen["opponent_move_b_attack"]
        assert infos["p1"]["is_opponent_normal_attack"] == kicks
        assert infos["p1"]["distance_x"] == pytest.approx(8 * seen["distance"])
    assert any(np.array_equal([obs["p1"], obs["p2"]], final) for final in want["final_obs"])
    assert sorted(rewards.values()) == [-1, 1] and terminated["p1"] is True
    assert env.render().shape == (240, 720, 3)
    with pytest.raises(ValueError, match="call reset"):
        env.step({"p1": 0, "p2": 0})


def test_gymnasiums_own_check():
    check_env(gymnasium.make("random", seat=None, render_mode="rgb_array"), skip_render_check=False)


@pytest.mark.parametrize("seat", [0, 1])
def test_gymnasium_from_either_seat(seat):
    env = gymnasium.make("noop", seat=seat, max_t=50)
    obs, _ = env.reset(seed=0)
    assert obs[1] == [-0.5, 0.5][seat]
    steps = [env.step(action) for action in [5] * 16 + [0] * 8]  # walk in charging, then let go
    assert sum(step[1] for step in steps) == 10 and steps[-1][2]


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "jaxmarl.environments", None)
    monkeypatch.delitem(sys.modules, "footsies_jax.interop.jaxmarl", raising=False)
    with pytest.raises(ImportError, match="pip install jaxmarl"):
        import footsies_jax.interop.jaxmarl  # noqa: F401


def test_jaxmarls_log_wrapper_in_a_scan():
    wrappers = pytest.importorskip("jaxmarl.wrappers.baselines")
    from footsies_jax.interop import jaxmarl

    _, want = recording()
    env, keys = wrappers.LogWrapper(jaxmarl.make()), jax.random.split(jax.random.key(0), 3)

    def step(state, actions):
        by_agent = {agent: actions[:, seat, None] for seat, agent in enumerate(env.agents)}
        obs, state, _, done, info = jax.vmap(env.step)(keys, state, by_agent)
        return state, (
            obs["agent_1"],
            done["__all__"],
            jax.tree.map(lambda x: x.reshape(3 * 2), info),
        )

    _, (obs, done, info) = jax.lax.scan(step, jax.vmap(env.reset)(keys)[1], want["actions"])
    assert_array_equal(obs, unpadded(want["obs"][:, :, 1]))
    assert_array_equal(done, want["terminated"])
    assert_array_equal(
        info["returned_episode_returns"].reshape(-1, 3, 2)[done], want["reward"][want["terminated"]]
    )
