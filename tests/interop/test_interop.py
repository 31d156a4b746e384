import copy
import pickle
import sys

import distrax
import flax.linen as nn
import jax
import numpy as np
import pytest
from helpers import ROOT, SLICES, network_policy, python, recording, unpadded
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj

gym = pytest.importorskip("gymnasium")
pytest.importorskip("pettingzoo")

from gymnasium.utils.env_checker import check_env, data_equivalence  # noqa: E402
from pettingzoo.test import parallel_api_test, parallel_seed_test  # noqa: E402
from pettingzoo.test.state_test import state_test  # noqa: E402
from pettingzoo.utils import parallel_to_aec  # noqa: E402

from footsies_jax.interop import gymnasium, pettingzoo  # noqa: E402


def test_pettingzoos_own_checks():
    parallel_api_test(pettingzoo.make(), num_cycles=500)
    parallel_seed_test(pettingzoo.make)
    state_test(parallel_to_aec(pettingzoo.make()), pettingzoo.make(), num_cycles=10)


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
    space = env.observation_space("p1")
    assert space.is_bounded() and ((space.low <= obs) & (obs <= space.high)).all()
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


def test_the_attributes_of_footsies_gym():
    settings = dict(action_delay=12, frame_skip=6, guard_break_reward=0.25, use_reward_budget=True)
    env = pettingzoo.make(settings | {"use_special_charge_action": True}, "mac", False)
    assert (env.action_delay_frames, env.action_delay_steps, env.frame_skip) == (12, 2, 6)
    assert (env.win_reward_scaling_coeff, env.guard_break_reward_value) == (1, 0.25)
    assert (env.num_actions, pettingzoo.make().num_actions, env.SPECIAL_CHARGE_FRAMES) == (9, 9, 60)
    assert (env.t, env.reward_budget) == (0, {"p1": 1, "p2": 1})
    assert env.prev_selected_actions == env.prev_executed_actions == {"p1": 0, "p2": 0}

    env.reset()
    # Two steps late; 7 walks on and starts holding the button, and 8 backs off and lets it go.
    for t, (chosen, executed) in enumerate(
        zip([2, 7, 1, 0, 8, 3, 0, 0], [0, 0, 2, 5, 4, 3, 1, 3], strict=True)
    ):
        env.step({"p1": chosen, "p2": 1})
        assert (env.t, env.prev_selected_actions) == (t + 1, {"p1": chosen, "p2": 1})
        assert env.prev_executed_actions == {"p1": executed, "p2": int(t >= 2)}

    env.reset()
    while not any(env.step({"p1": 5 if env.t % 8 == 0 else 2, "p2": 1})[1].values()):
        assert env.reward_budget == {"p1": 1, "p2": 1}
    assert env.reward_budget == {"p1": 0.75, "p2": 1}


def test_a_batch_takes_whole_floats_and_tells_its_state():
    env = pettingzoo.make(num_envs=3, max_t=3)
    env.reset()
    env.step({"p1": np.float32([1, 2, 3]), "p2": [0.0, 0.0, 5.0]})
    obs, *_ = env.step({"p1": np.uint8([4, 4, 4]), "p2": jax.numpy.zeros(3)})
    views, waiting = np.split(env.state(), [2 * 88], axis=1)
    assert_array_equal(views, np.hstack([obs["p1"], obs["p2"]]))
    assert_array_equal(
        waiting.reshape(3, 4, 6), np.eye(6)[[[4, 1, 0, 0], [4, 2, 0, 0], [4, 3, 0, 5]]]
    )
    assert env.state()[0] in env.state_space
    env.step({"p1": [1, 1, 1], "p2": [1, 1, 1]})  # a timeout, and so a new game
    assert_array_equal([env.t, env.prev_executed_actions["p1"], env.prev_selected_actions["p1"]], 0)


@pytest.mark.parametrize(
    ("action", "error", "words"),
    [
        ([0, 0, 2.5], TypeError, "whole numbers"),
        ([0, 0, np.nan], TypeError, "whole numbers"),
        ([True] * 3, TypeError, "whole numbers"),
        (None, ValueError, "one for each game"),
        ([0, 0, np.inf], ValueError, "out of range"),
        ([0, 0, 2**32], ValueError, "out of range"),
        ([0, 0, -1], ValueError, "out of range"),
        ([0, 0, 6], ValueError, "need use_special_charge_action"),
    ],
)
def test_a_bad_action_changes_nothing(action, error, words):
    env = pettingzoo.make(num_envs=3, max_t=3)
    env.reset()
    with pytest.raises(error, match=words):
        env.step({"p1": [0, 0, 0], "p2": action})
    assert_array_equal(env.t, 0)


@pytest.mark.parametrize("fork", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_forks_the_game_and_results_are_the_callers_own(fork):
    env = pettingzoo.make()
    env.reset()[0]["p1"][:] = 7
    other = fork(env)
    other.step({"p1": 2.0, "p2": np.int8(0)})
    assert (env.t, other.t, env.state()[0]) == (0, 1, 0.5)


@pytest.mark.parametrize(("frame_skip", "rate"), [(1, 60), (4, 15), (8, 7.5)])
def test_pictures_play_in_real_time(frame_skip, rate):
    for adapter in (pettingzoo, gymnasium):
        assert adapter.make(frame_skip=frame_skip).metadata["render_fps"] == rate


def test_what_supersuit_and_rllib_ask_for():
    env = pettingzoo.make()
    env.reset(seed=np.int64(3))
    env.reset()
    assert env.np_random.random() == gym.utils.seeding.np_random(3)[0].random()
    assert env.state_space.is_bounded()
    assert env.render(env.render_mode) is None and env.render("rgb_array").shape == (240, 720, 3)


def test_supersuits_frame_skip_and_normalisation():
    supersuit = pytest.importorskip("supersuit")
    env = supersuit.normalize_obs_v0(supersuit.frame_skip_v0(pettingzoo.make(), (2, 2)))
    bare, walk = pettingzoo.make(), dict.fromkeys(("p1", "p2"), int(fj.Action.FORWARD))
    env.reset(seed=0)
    bare.reset()
    for _ in range(5):
        bare.step(walk)
        want = (bare.step(walk)[0]["p1"] + 20) / 40
        np.testing.assert_allclose(env.step(walk)[0]["p1"], want, atol=1e-6)


@pytest.mark.parametrize(
    ("backend", "tensor_type", "device", "kind"),
    [
        ("jax", "numpy", None, "ndarray"),
        ("cpu", "jax", "cpu", "Array"),
        (None, "torch", "cpu:0", "Tensor"),
    ],
)
def test_the_keys_of_the_cuda_port(backend, tensor_type, device, kind):
    library = pytest.importorskip({"jax": "jax.numpy"}.get(tensor_type, tensor_type))
    settings, want = recording()
    keys = {"backend": backend, "tensor_type": tensor_type, "device": device}
    env = copy.deepcopy(pettingzoo.make(settings | keys, num_envs=3))
    results = [env.reset()]
    for (p1, p2), obs in zip(want["actions"][:9].swapaxes(1, 2), want["obs"], strict=False):
        results += env.step({"p1": library.asarray(p1), "p2": library.asarray(p2)})
        assert_array_equal(results[-5]["p2"], obs[:, 1])
    assert all(kind in type(x).__name__ for x in jax.tree.leaves([results, env.state()]))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"backend": "warp"}, "only simulator here is in JAX"),
        ({"tensor_type": "cupy"}, "converted only to numpy, jax, torch"),
        ({"device": "mps"}, "JAX runs only on"),
        ({"device": "cuda:99"}, "asks for GPU 99, but JAX has only"),
        ({"backend": "cuda", "device": "cpu"}, "does not run on"),
        pytest.param({"backend": "cuda"}, r"jax\[cuda13\]", marks=pytest.mark.cpu),
    ],
)
def test_values_that_cannot_be_honoured(keys, words):
    with pytest.raises(ValueError, match=words):
        pettingzoo.make(keys)


def test_gymnasiums_own_check():
    env = gym.make("Footsies-v0", opponent="random", seat=None, render_mode="rgb_array")
    check_env(env.unwrapped, skip_render_check=False)


def first_move(env):
    """The step in which the agent's fighter first leaves its place."""
    start = env.reset(seed=0)[0][1]
    return next(t for t in range(1, 9) if env.step(2.0)[0][1] != start)


@pytest.mark.slow
def test_an_opponent_given_as_an_object_brings_its_settings():
    assert first_move(gymnasium.make(network_policy(action_delay=12))) == 12 // 4 + 1
    assert first_move(gymnasium.make(network_policy(action_delay=12), action_delay=0)) == 1
    charging = fj.agents.load("bot", fj.make(use_special_charge_action=True))
    assert gymnasium.make(charging).action_space.n == 9
    with pytest.raises(ValueError, match="needs use_special_charge_action"):
        gymnasium.make(
            network_policy(use_special_charge_action=True), use_special_charge_action=False
        )


MINE = """
import jax.numpy as jnp
import footsies_jax as fj

class Walker(fj.agents.Policy):
    def logits(self, carry, obs):
        return carry, jnp.where(jnp.arange(6) == 2, 0.0, -jnp.inf)

def walk(obs):
    return 2
"""


def closes_in(env, seed=0):
    """Whether the opponent has walked forward after four steps."""
    env.reset(seed=seed)
    return [env.step(0) for _ in range(4)][-1][0][0] < 4 / 8


@pytest.mark.slow
def test_opponents_from_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walking.py").write_text(MINE)
    fj.agents.save(fj.agents.load("walking.py:Walker"), "walker.safetensors")
    with pytest.raises(ValueError, match="trust_code=True"):
        gymnasium.make(ROOT / "tests/stored/v3/own-code.safetensors")
    assert closes_in(gymnasium.make("walker.safetensors"))
    with pytest.raises(TypeError, match="opponent must be"):
        gymnasium.make(None)


@pytest.mark.slow
def test_every_kind_of_opponent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walking.py").write_text(MINE)
    for opponent in ("walking.py:Walker", "walking.py:Walker@greedy", "walking.py:walk"):
        assert closes_in(gym.make("Footsies-v0", opponent=opponent, seat=1))
    (tmp_path / "wide.py").write_text("def walk(obs): return 2 * (len(obs) == 88)")
    for opponent in ("wide.py:walk", lambda obs: 2 * (obs @ np.zeros(88) == 0)):
        assert closes_in(gymnasium.make(opponent, padded_obs=True))

    slow = fj.make(action_delay=12)
    mixture = fj.agents.mix(
        [fj.agents.from_function(lambda _: 2, slow.config), fj.agents.load("noop")]
    )
    env = gymnasium.make(mixture)
    assert first_move(env) == 12 // 4 + 1
    assert 10 < sum(closes_in(env, seed) for seed in range(40)) < 30  # a new member each game


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_workers_fork_before_jax_starts_and_are_refused_after():
    printed = python("""if True:
        import signal, gymnasium, numpy as np
        from footsies_jax.interop import pettingzoo
        signal.alarm(900)  # a hang is a failure
        pettingzoo.make(num_envs=2).reward_budget

        def play(mode, **options):
            name = "footsies_jax.interop.gymnasium:Footsies-v0"
            envs = gymnasium.make_vec(name, 2, mode, options, opponent="champion")
            envs.reset(seed=0)
            steps = [envs.step(np.array([2, 5]))[0] for _ in range(60)]
            envs.close()
            return np.array(steps)

        print(np.array_equal(play("async", context="fork"), play("sync")))
        try:
            play("async", context="fork")
        except ValueError as error:
            print(error)
    """)
    assert printed.startswith("True\n") and 'context="spawn"' in printed


@pytest.mark.parametrize("seat", [0, 1])
def test_gymnasium_from_either_seat(seat):
    env = gymnasium.make("noop", seat=seat, max_t=50)
    obs, _ = env.reset(seed=0)
    assert obs[1] == [-0.5, 0.5][seat]
    steps = [env.step(action) for action in [5] * 16 + [0] * 8]  # walk in charging, then let go
    assert sum(step[1] for step in steps) == 10 and steps[-1][2]


@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode), ids=lambda mode: mode.value)
def test_make_vec_is_one_batch_that_plays_as_gymnasiums_copies_do(mode):
    arguments = dict(opponent="random", seat=None, max_t=50)
    ours = gym.make_vec("Footsies-v0", 3, autoreset_mode=mode, **arguments)
    copies = gym.make_vec("Footsies-v0", 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert type(ours) is gymnasium.VectorEnv and ours.metadata["autoreset_mode"] == mode
    assert (ours.observation_space, ours.action_space) == (
        copies.observation_space,
        copies.action_space,
    )

    def alike(call):
        got, want = call(ours), call(copies)
        assert data_equivalence(got, want, exact=True), (got, want)
        return got

    alike(lambda envs: envs.reset(seed=4))
    knockouts = timeouts = 0
    for actions in np.random.default_rng(0).integers(6, size=(200, 3)):
        _, _, terminated, truncated, _ = alike(lambda envs: envs.step(actions))  # noqa: B023
        knockouts, timeouts = knockouts + terminated.sum(), timeouts + truncated.sum()
        if mode.value == "Disabled" and (done := terminated | truncated).any():
            with pytest.raises(ValueError, match="reset_mask"):
                ours.step(actions)
            alike(lambda envs: envs.reset(options={"reset_mask": done}))
    assert knockouts and timeouts
    alike(lambda envs: envs.reset(seed=[9, None, 7]))


@pytest.mark.parametrize(("limit", "max_t", "steps"), [(3, 50, 3), (9, 4, 4), (-1, 4, 4)])
def test_make_vec_takes_gymnasiums_time_limit(limit, max_t, steps):
    envs = gym.make_vec("Footsies-v0", 2, max_episode_steps=limit, max_t=max_t)
    envs.reset(seed=0)
    assert [envs.step([0, 0])[3].all() for _ in range(steps)] == [False] * (steps - 1) + [True]


@pytest.mark.slow
@pytest.mark.parametrize("adapter", ["gymnasium", "pettingzoo"])
def test_an_adapter_leaves_a_gpus_memory_to_others_unless_told(adapter):
    code = f"""
import os
name = "XLA_PYTHON_CLIENT_PREALLOCATE"
if not os.environ[name]:
    del os.environ[name]
import footsies_jax.interop.{adapter}
print(os.environ[name])
"""
    assert python(code, XLA_PYTHON_CLIENT_PREALLOCATE="").strip() == "false"
    assert python(code, XLA_PYTHON_CLIENT_PREALLOCATE="true").strip() == "true"


def test_a_network_that_returns_a_distribution_comes_back_as_the_manual_says(env):
    class Ippo(nn.Module):
        @nn.compact
        def __call__(self, obs):
            return distrax.Categorical(logits=nn.Dense(6)(obs)), nn.Dense(1)(obs).squeeze(-1)

    network, obs = Ippo(), env.reset()[1][0]
    names = {"network": network, "params": network.init(jax.random.key(0), obs), "fj": fj}
    manual = (ROOT / "docs/interop.md").read_text()
    exec(manual[manual.index("def apply(") :].partition("fj.agents.save")[0], names)
    want = network.apply(names["params"], obs)[0].probs
    np.testing.assert_allclose(jax.nn.softmax(names["policy"].logits((), obs)[1]), want, rtol=1e-5)


def test_make_vec_refuses_bad_calls():
    envs = gym.make_vec("Footsies-v0", 3, seat=None, max_t=50, render_mode="rgb_array")
    for call, message in [
        (lambda: envs.step([0, 0, 0]), "reset.. first"),
        (lambda: envs.step([0, 0]), "one for each game"),
        (lambda: envs.reset(seed=[1, 2]), "or 3 of them"),
        (lambda: envs.reset(options={"reset_mask": [0, 1, 2]}), "3 booleans"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    envs.reset()
    assert np.shape(envs.render()) == (3, 240, 720, 3)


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
