"""The example that grafts a GRU on a trained network."""

import runpy

import jax
import numpy as np
import pytest
from helpers import ROOT

import footsies_jax as fj
from footsies_jax import training

pytestmark = pytest.mark.slow

EXAMPLE = runpy.run_path(str(ROOT / "examples/recurrent_attack.py"))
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
