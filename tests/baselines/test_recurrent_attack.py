"""The example that grafts a GRU on a trained network."""

import dataclasses
import importlib.util
import sys

import chex
import jax
import numpy as np
import pytest
from helpers import ROOT

import footsies_jax as fj
from footsies_jax import training

pytestmark = pytest.mark.slow

_spec = importlib.util.spec_from_file_location("attack", ROOT / "examples/recurrent_attack.py")
sys.modules["attack"] = importlib.util.module_from_spec(_spec)  # where saving finds its classes
_spec.loader.exec_module(sys.modules["attack"])
EXAMPLE = vars(sys.modules["attack"])
CONFIG = EXAMPLE["Config"](total_timesteps=1_500_000, num_envs=256)


def test_the_graft_begins_by_playing_exactly_as_its_stock():
    champion = fj.agents.load("champion")
    params = EXAMPLE["init"](champion, CONFIG, jax.random.key(0)).learner.params
    seen = jax.random.uniform(jax.random.key(1), (20, 85))

    def logits_of(policy):
        return jax.lax.scan(policy.logits, policy.init(), seen)[1]

    graft = training.as_policy(CONFIG, params)
    np.testing.assert_allclose(logits_of(graft), logits_of(champion), atol=1e-4)


def test_it_learns_to_beat_the_agent_that_it_was_grafted_on():
    champion = fj.agents.load("champion")
    attacker, _ = EXAMPLE["against"](champion).train(CONFIG, jax.random.key(0))
    match = fj.evaluation.play(CONFIG.env, attacker, champion, jax.random.key(1), 500)
    assert match.returns.mean() > 2  # an even match gives 0, give or take 0.9


def test_it_goes_on_from_an_earlier_attack(tmp_path):
    champion, key = fj.agents.load("champion"), jax.random.key(0)
    earlier = jax.tree.map(lambda x: x + 1, EXAMPLE["init"](champion, CONFIG, key).learner.params)
    fj.agents.save(training.as_policy(CONFIG, earlier), tmp_path / "earlier")
    config = dataclasses.replace(CONFIG, init_from=tmp_path / "earlier")
    chex.assert_trees_all_equal(EXAMPLE["init"](champion, config, key).learner.params, earlier)
