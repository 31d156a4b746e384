"""The stored runs of the `benchmark` presets, on which the manual's table rests."""

import jax
import numpy as np
import pytest
from helpers import ROOT

import footsies_jax as fj
from footsies_jax._internal import files
from footsies_jax.agents.mixture import without_unused_members
from footsies_jax.agents.storage import runs
from footsies_jax.baselines import psro
from footsies_jax.cli import search
from footsies_jax.cli.train import load_algorithm

RUNS = ROOT / "results/benchmark/runs"
KEY = jax.random.key(0)
each_run = pytest.mark.parametrize("run", sorted(RUNS.iterdir()), ids=lambda run: run.name)


@each_run
def test_it_has_todays_preset(run):
    stored = runs.config(run)
    preset = load_algorithm(stored["algorithm"]).presets["benchmark"]
    assert stored["settings"] == files.as_json(preset)


@pytest.mark.slow
@each_run
def test_it_does_not_stall(env, run):
    policy = without_unused_members(fj.agents.load(run))
    match = fj.evaluation.summarize(fj.evaluation.play(env, policy, policy, KEY, 200))
    assert match["timeouts"] / match["games"] <= search.MOST_TIMEOUTS


@pytest.mark.slow
def test_most_of_psros_responses_beat_the_mixture_that_they_answer(env):
    """By new games between the stored members, and not by the run's own table."""
    members, short = fj.agents.load(RUNS / "psro-0").members, env.replace(max_t=500)
    size = len(members)
    payoffs = np.zeros((size, size), np.float32)
    for new, old in zip(*np.tril_indices(size, -1), strict=True):
        payoffs[new, old] = fj.evaluation.play(
            short, members[new], members[old], KEY, 32
        ).returns.mean()
    payoffs -= payoffs.T
    returns = [payoffs[n] @ psro.equilibrium(payoffs, np.arange(size) < n) for n in range(1, size)]
    assert np.mean(np.array(returns) > 3) > 2 / 3
