"""Replays out of matches."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.view import record


@pytest.mark.slow
def test_recording_a_policy_with_fewer_actions_and_one_without_logits():
    class Kicker(fj.agents.Policy):
        def act(self, carry, key, obs):
            return carry, np.int32(Action.ATTACK)

    env = fj.make(use_special_charge_action=True, max_t=3)
    plain, kicker = record(env, fj.agents.load("noop"), Kicker(), jax.random.key(0)).players
    assert_array_equal(plain.probabilities, np.eye(9)[[0, 0, 0]])
    assert kicker.probabilities is None and kicker.actions.tolist() == [Action.ATTACK] * 3
