"""Flax NNX, wherever it imports: Flax 0.12.12's does not with JAX 0.12.2."""

import dataclasses

import jax
import numpy as np
import pytest
from helpers import TINY
from networks import call
from numpy.testing import assert_allclose

import footsies_jax as fj
from footsies_jax.baselines import ppo

nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)


class Model(nnx.Module):
    def __init__(self, key, obs):
        rngs = nnx.Rngs(key)
        self.layer = nnx.Linear(len(obs), 7, rngs=rngs)
        self.dropout = nnx.Dropout(0.5, deterministic=True, rngs=rngs)  # a key and a counter

    def __call__(self, obs):
        out = self.dropout(self.layer(obs))
        return out[:6], out[6]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    network = fj.agents.Network(Model, call)


@pytest.mark.slow
def test_an_nnx_module_trains_and_is_saved(tmp_path):
    options = fj.training.RunOptions(out=tmp_path, eval_games=0)
    (path,) = fj.training.run(ppo.ALGORITHM, Config(**TINY), options)
    policy, obs = fj.agents.load(path), np.linspace(0, 1, 85, dtype=np.float32)
    kernel, bias = (jax.tree.leaves(policy.params["layer"][x])[0] for x in ("kernel", "bias"))
    assert bias.all()  # it began at 0
    assert_allclose(jax.jit(policy.logits)((), obs)[1], (obs @ kernel + bias)[:6], atol=1e-5)
