"""The network's hand-arranged products and the sampler, against plain formulas."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import footsies_jax as fj
from footsies_jax._internal import cpu


def plain(params, obs):
    *hidden, policy, value = (params["params"][name] for name in sorted(params["params"]))
    for layer in hidden:
        obs = jnp.maximum(obs @ layer["kernel"] + layer["bias"], 0)
    return obs @ policy["kernel"] + policy["bias"], (obs @ value["kernel"] + value["bias"])[..., 0]


def outputs_and_gradients(forward, shape):
    network, rng = fj.agents.ActorCritic(6, 32), np.random.default_rng(0)
    obs = rng.normal(size=shape).astype(np.float32)
    shapes = jax.eval_shape(network.init, jax.random.key(0), obs)
    params = jax.tree.map(lambda leaf: rng.normal(0, 0.2, leaf.shape).astype(np.float32), shapes)

    def results(params, obs):
        outputs, backward = jax.vjp(forward, params, obs)
        return jax.tree.leaves((outputs, backward(jax.tree.map(jnp.cos, plain(params, obs)))))

    return jax.jit(results)(params, obs)


@functools.cache
def plain_results(shape):
    return outputs_and_gradients(plain, shape)


def assert_near(got, want, tolerance):
    for ours, theirs in zip(got, want, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("bfloat16", "lacking", "tolerance"),
    [(False, False, 1e-5), (True, False, 0.08), (True, True, 0.08)],
)
@pytest.mark.parametrize("shape", [(85,), (3, 2, 88), (512, 119)])
def test_outputs_and_gradients(monkeypatch, shape, bfloat16, lacking, tolerance):
    monkeypatch.setattr(cpu, "lacks_bfloat16", lambda: lacking)
    got = outputs_and_gradients(fj.agents.ActorCritic(6, 32, bfloat16=bfloat16).apply, shape)
    assert_near(got, plain_results(shape), tolerance)


@pytest.mark.cpu
def test_bfloat16_rounds_alike_with_and_without_its_instructions(monkeypatch):
    def results(lacking):
        monkeypatch.setattr(cpu, "lacks_bfloat16", lambda: lacking)
        return outputs_and_gradients(fj.agents.ActorCritic(6, 32, bfloat16=True).apply, (2, 85))

    assert_near(results(True), results(False), 1e-5)  # only the order of the sums may differ


@pytest.mark.parametrize(
    ("backend", "features", "has", "lacks"),
    [
        ("cpu", "sse2 avx2", False, True),
        ("cpu", "sse2 avx2 avx512_bf16", True, False),
        ("cpu", "sse2 amx_bf16", True, False),
        ("cpu", "asimd bf16", False, False),
        ("cpu", "", False, False),
        ("gpu", "sse2 avx2", True, False),
    ],
)
def test_what_is_known_of_the_hardware(monkeypatch, backend, features, has, lacks):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(cpu, "_features", lambda: frozenset(features.split()))
    assert (cpu.has_bfloat16(), cpu.lacks_bfloat16()) == (has, lacks)


def test_samples_follow_the_softmax():
    logits = np.float32([1000, 1001, -np.inf, 998.5, 1000.2, -np.inf])
    actions = fj.agents.sample(jax.random.key(0), np.tile(logits, (100_000, 1)))
    counts, possible = np.bincount(actions, minlength=6), np.isfinite(logits)
    assert_allclose(counts[~possible], 0)
    expected = 100_000 * special.softmax(np.float64(logits[possible]))
    assert stats.chisquare(counts[possible], expected).pvalue > 0.01
