"""The scripts as files to copy: what they repeat stays equal, and they stand on public names."""

import ast
import dataclasses
import functools
import importlib
import inspect
import runpy
import shutil
import sys

import chex
import jax
import numpy as np
import pytest
from helpers import ROOT, network_policy, tiny

import footsies_jax as fj
from footsies_jax import training
from footsies_jax.baselines import champion, emagnet, grandmaster, imitation, pfsp, ppo, rnad
from footsies_jax.cli.train import ALGORITHMS, load_algorithm

KEY = jax.random.key(0)
SCRIPTS = sorted([*ROOT.glob("baselines/[a-z]*.py"), *ROOT.glob("examples/*.py")])
PUBLIC_MODULES = "agents.seating", "baselines", "training.sequences"
SHARED = ["act", "gae", "shuffle", "take", "apply_gradients"]


@pytest.mark.parametrize(
    ("script", "names"), [(emagnet, [*SHARED, "collect"]), (pfsp, [*SHARED, "learn"])]
)
def test_what_the_papers_scripts_repeat_is_word_for_word(script, names):
    def sources(script):
        parts = [script.Config.optimizer.fget, *(getattr(script, name) for name in names)]
        return list(map(inspect.getsource, parts))

    assert sources(script) == sources(ppo)


def test_every_form_of_ppos_loss_has_the_same_gradient():
    config, params = tiny(emagnet, magnet_coef=0.0, advantage_floor=0.1), network_policy().params
    rng = np.random.default_rng(0)
    floats = (-rng.random((4, 8), np.float32) for _ in range(4))
    batch = ppo.Batch(rng.random((4, 8, 85), np.float32), rng.integers(6, size=(4, 8)), *floats)
    batch, some = jax.device_put((batch, np.indices((4, 8))[0] < 3))

    def shared(params, where=None):
        outputs = config.forward(params, batch.obs)
        return training.losses.ppo(config, outputs, batch, 0, where=where)

    @jax.jit
    def gradients():
        forms = {
            "ppo": lambda p: ppo.loss(p, batch, config, 0),
            "shared": shared,
            "emagnet": lambda p: emagnet.loss(p, params, batch, config, 0),
            "ppo on some": lambda p: ppo.loss(p, jax.tree.map(lambda x: x[:3], batch), config, 0),
            "shared on some": functools.partial(shared, where=some),
            "pfsp on some": lambda p: pfsp.loss(p, pfsp.Batch(*batch, some), config, 0),
        }
        return {name: jax.grad(form, has_aux=True)(params) for name, form in forms.items()}

    got = gradients()
    del got["emagnet"][1]["magnet_kl"]
    for names in (["ppo", "shared", "emagnet"], ["ppo on some", "shared on some", "pfsp on some"]):
        chex.assert_trees_all_close(*(got[name] for name in names), rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_the_shared_pieces_make_ppos_update():
    config = tiny(ppo, reward_scale=0.5, game=dataclasses.replace(tiny(ppo).game, max_t=6))
    env, params = config.env, network_policy().params

    def play(games, key):
        decision = training.decide(config, params, key, env.observe(games))
        games, ts = env.step(games, decision.action)
        return games, training.Transition(decision, ts.reward, ts.done)

    def learn(learner, minibatch):
        grads, metrics = jax.grad(ppo.loss, has_aux=True)(learner.params, minibatch, config, 0)
        return learner.descend(config, grads), metrics

    @jax.jit
    def both():
        learner = training.Learner(params, config.optimizer.init(params))
        games, _ = env.reset(num_envs=config.num_envs)
        whole, whole_metrics = ppo.update(config, ppo.TrainState(learner, games, KEY), 0)

        _, play_key, shuffle_key = jax.random.split(KEY, 3)
        keys = jax.random.split(play_key, config.rollout_length)
        games, rollout = jax.lax.scan(play, games, keys)
        batch = training.to_batch(config, params, rollout, env.observe(games))
        pieces = training.run_epochs(config, shuffle_key, learn, learner, batch)
        return (whole.learner, whole_metrics), pieces

    chex.assert_trees_all_close(*both(), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_imports_only_public_names(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        package, _, module = (getattr(node, "module", None) or "").partition(".")
        if package == "footsies_jax" and module not in PUBLIC_MODULES:
            public = importlib.import_module(node.module).__all__
            assert {alias.name for alias in node.names} <= set(public)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_script_is_named_after_its_file(name):
    assert load_algorithm(name).name == name


def test_a_copy_takes_the_name_of_its_file(tmp_path, monkeypatch):
    copy = shutil.copy(ppo.__file__, tmp_path / "my_method.py")
    monkeypatch.setattr(training, "main", (trained := []).append)
    runpy.run_path(str(copy), run_name="__main__")
    assert [algorithm.name for algorithm in trained] == ["my-method"]


def test_a_script_pasted_into_a_notebook_still_has_a_name(monkeypatch):
    monkeypatch.delattr(sys.modules["__main__"], "__file__", raising=False)
    assert training.script_name("__main__") == "main"


@pytest.mark.parametrize(
    ("script", "absent"),
    [
        (imitation, {"num_envs", "gamma", "entropy_coef", "clip_eps"}),
        (rnad, {"clip_eps", "advantage_floor"}),
        (grandmaster, {"clip_eps", "value_coef", "advantage_floor"}),
    ],
)
def test_a_script_has_no_setting_that_it_ignores(script, absent):
    assert absent.isdisjoint(vars(script.Config()))


def test_an_algorithm_unlike_ppo_needs_none_of_its_settings():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Config(training.RunSettings):
        num_envs: int = 8

    config = Config(total_timesteps=100, learning_rate=1e-3, max_grad_norm=1, hidden_size=4)
    assert (config.parallel_games, config.num_updates, config.gradient_steps) == (8, 12, 12)


def test_settings_may_come_as_yaml_gives_them():
    given = champion.Config(game={"action_delay": 12}, ambush_gaps=[2.0, 3.0])
    typed = champion.Config(game=fj.GameConfig(action_delay=12), ambush_gaps=(2.0, 3.0))
    assert given == typed and hash(given) == hash(typed)
    with pytest.raises(ValueError, match="did you mean 'action_delay'"):
        ppo.Config(game={"delay": 12})
    with pytest.raises(TypeError, match="GameConfig or a mapping"):
        ppo.Config(game=fj.make())
