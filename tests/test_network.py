"""The network's hand-arranged products and the sampler, against plain formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import footsies_jax as fj


def plain(params, obs):
    *hidden, policy, value = (params["params"][name] for name in sorted(params["params"]))
    for layer in hidden:
        obs = jnp.maximum(obs @ layer["kernel"] + layer["bias"], 0)
    return obs @ policy["kernel"] + policy["bias"], (obs @ value["kernel"] + value["bias"])[..., 0]


@pytest.mark.parametrize(("bfloat16", "tolerance"), [(False, 1e-5), (True, 0.08)])
@pytest.mark.parametrize("shape", [(85,), (3, 2, 88), (512, 119)])
def test_outputs_and_gradients(shape, bfloat16, tolerance):
    network, rng = fj.agents.ActorCritic(6, 32, bfloat16=bfloat16), np.random.default_rng(0)
    obs = rng.normal(size=shape).astype(np.float32)
    shapes = jax.eval_shape(network.init, jax.random.key(0), obs)
    params = jax.tree.map(lambda leaf: rng.normal(0, 0.2, leaf.shape).astype(np.float32), shapes)

    def results(forward):
        outputs, backward = jax.vjp(forward, params, obs)
        return jax.tree.leaves((outputs, backward(jax.tree.map(jnp.cos, plain(params, obs)))))

    got, want = jax.jit(lambda: (results(network.apply), results(plain)))()
    for ours, theirs in zip(got, want, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs)


def test_samples_follow_the_softmax():
    logits = np.float32([1000, 1001, -np.inf, 998.5, 1000.2, -np.inf])
    actions = fj.agents.sample(jax.random.key(0), np.tile(logits, (100_000, 1)))
    counts, possible = np.bincount(actions, minlength=6), np.isfinite(logits)
    assert_allclose(counts[~possible], 0)
    expected = 100_000 * special.softmax(np.float64(logits[possible]))
    assert stats.chisquare(counts[possible], expected).pvalue > 0.01
