"""Policies that need a key to find their logits, and the planner in examples/."""

import ast
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, network_policy
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import agents
from footsies_jax.evaluation.lineups import OneOf

SCRIPT = ROOT / "examples/planner.py"
KEYS, OBS = jax.random.split(jax.random.key(0), 4000), np.zeros(85, np.float32)


class Moody(agents.Policy):
    """One time in four it leans to action 0, and otherwise to action 1."""

    def draw_logits(self, carry, key, obs):
        leaning = jnp.where(jax.random.uniform(key) < 0.25, 0.75, 0.25)
        return carry, jnp.log(jnp.zeros(6).at[:2].set([leaning, 1 - leaning]))


@jax.jit
def actions_of(policy):
    return jax.vmap(policy.act, (None, 0, None))(policy.init(), KEYS, OBS)[1]


@pytest.mark.parametrize(
    ("make", "share"),
    [
        (Moody, 3 / 8),  # with one key for both draws, it would be 1 / 4
        (lambda: agents.tempered(Moody(), 0), 1 / 4),
        (lambda: agents.mix([Moody(), agents.load("noop")]), 11 / 16),
    ],
)
def test_its_actions_follow_the_logits_that_it_draws(make, share):
    policy = make()
    assert policy.has_probabilities and not policy.samples_logits
    assert (actions_of(policy) == 0).mean() == pytest.approx(share, abs=0.025)


@pytest.mark.slow
def test_it_plays_the_same_when_saved_and_among_others(tmp_path):
    agents.save(Moody(), tmp_path / "moody")
    loaded = agents.load(tmp_path / "moody")
    assert loaded.has_probabilities and not loaded.samples_logits
    for same in loaded, OneOf((agents.load("noop"), Moody()), 1):
        assert_array_equal(actions_of(same), actions_of(Moody()))


@pytest.mark.slow
def test_a_replay_has_the_probabilities_from_which_it_chose(footsies, tmp_path):
    agents.save(agents.tempered(Moody(), 0), "greedy")
    footsies("evaluate", "greedy", "greedy", "--games=2", "--max-t=30", "--save-replays=out")
    for path in (tmp_path / "out").glob("game-*.json"):
        for player in fj.view.Replay.load(path).players:
            assert set(player.actions) == {0, 1}
            assert_allclose(player.probabilities, np.eye(6)[player.actions])


def test_the_planner_is_short_and_uses_public_names():
    nodes = list(ast.walk(ast.parse(source := SCRIPT.read_text())))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert len(source.splitlines()) < 80 and modules <= {"jax", "footsies_jax.agents"}
    assert not [n.attr for n in nodes if isinstance(n, ast.Attribute) and n.attr.startswith("_")]


@pytest.mark.slow
def test_the_saved_planner_beats_the_policy_that_it_starts_from(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(SCRIPT), run_name="__main__")
    players = map(agents.load, ("planner.safetensors", "ppo"))
    assert fj.evaluation.play(fj.make(max_t=400), *players, KEYS[0], 64).returns.mean() > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [dict(action_delay=0, use_special_charge_action=True), dict(small=True)]
)
def test_the_planner_takes_any_game(settings):
    planner = runpy.run_path(str(SCRIPT))["Planner"](network_policy(**settings))
    agents.validation.check_plays(planner)
