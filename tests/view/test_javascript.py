"""Translated functions, run in Chromium, against JAX and against the original game."""

import base64
import json
from collections import namedtuple
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from browser import chromium, tab
from helpers import RECORDINGS, ROOT, recording, unpadded
from jax import lax
from networks import EQUINOX, PLAIN, untrained
from numpy.testing import assert_allclose, assert_array_equal
from operations import CASES, PLACES, weights

import footsies_jax as fj
from footsies_jax._internal.cpu import effort
from footsies_jax.obs import observe
from footsies_jax.replays import frames
from footsies_jax.view.javascript import Module, UntranslatableError

pytestmark = pytest.mark.xdist_group("javascript")


@pytest.fixture(scope="module")
def run():
    """Runs a script's body with the functions `f` and the JSON `input`, for its numbers."""
    runtime = (ROOT / "footsies_jax/view/javascript/runtime.js").read_text("utf-8")

    def run(source, body, given):
        script = f"""async (text) => {{
            {runtime.replace("export ", "")}
            const f = await link({source}), input = eval(text);
            const result = (() => {{ {body} }})();
            return new Uint8Array(new Float64Array(join(result.flat(9))).buffer).toBase64();
        }}"""
        return np.frombuffer(base64.b64decode(page.evaluate(script, json.dumps(given))))

    with chromium() as browser, tab(browser) as page:
        yield run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "arguments", "tolerance"), CASES, ids=[case[0].__name__ for case in CASES]
)
def test_operations_agree_with_jax(run, function, arguments, tolerance):
    module = Module()
    source = module.source(module.function(function, *arguments))
    got = run(source, "return f(...input);", [x.ravel().tolist() for x in arguments])
    for number, want in enumerate(
        jax.tree.leaves(jax.jit(function, compiler_options=effort(0))(*arguments))
    ):
        mine, got = got[: want.size], got[want.size :]
        assert_allclose(mine, np.float64(want).ravel(), tolerance, tolerance, err_msg=str(number))
    assert got.size == 0


@cache  # a recording and its slice have the same settings
def translated_game(config):
    module, now = Module(), frames.begin(config)
    functions = {
        "begin": module.function(lambda: frames.begin(config)),
        "tick": module.function(partial(frames.tick, config), now, np.zeros(2, bool), PLACES[:2]),
        "isOver": module.function(partial(frames.is_over, config), now),
        "observe": module.function(lambda now: observe(config, now.state), now),
    }
    return module.source(functions)


@pytest.mark.slow
@pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_the_pages_frames_replay_a_recording_bit_for_bit(run, path):
    settings, want = recording(path)
    config = fj.make(**settings, padded_obs=True).config
    body = f"""return input.map((game) => {{
        let now = f.begin();
        return game.map((actions) => {{
            for (let n = 0; n < {config.frame_skip}; n++) now = f.tick(now, [0, 0], actions);
            const over = f.isOver(now);
            if (over) now = f.begin();
            return [over, f.observe(now)];
        }});
    }});"""
    games = want["actions"].swapaxes(0, 1)
    got = run(translated_game(config), body, games.tolist())
    got = got.reshape(*games.shape[:2], -1).swapaxes(0, 1)
    assert_array_equal(got[..., 0], want["terminated"] | want["truncated"])
    assert_array_equal(got[..., 1:].reshape(want["obs"].shape), want["obs"])


Memory = namedtuple("Memory", "carry")  # which the page holds as its leaves


@jax.jit  # the paper's four agents share a compilation
def logits_over(policy, obs):
    return lax.scan(policy.logits, policy.init(), obs)[1]


def assert_same_logits(run, policy):
    """Along a recorded game, so that a memory is tested too."""
    obs, module = unpadded(recording()[1]["obs"][:300, 0, 0]), Module()

    def step(memory, obs):
        carry, logits = policy.logits(memory[0], obs)
        return Memory(carry), logits

    functions = [
        module.function(lambda: Memory(policy.init())),
        module.function(step, Memory(policy.init()), obs[0]),
    ]
    body = "let carry = f[0](); return input.map((obs) => ([carry] = f[1](carry, obs))[1]);"
    got = run(module.source(functions), body, obs.tolist())
    want = logits_over(policy, obs)
    assert_allclose(got.reshape(want.shape), want, rtol=0, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", fj.agents.names())
def test_a_shipped_agents_logits(run, name):
    assert_same_logits(run, fj.agents.load(name))


@pytest.mark.slow
def test_the_logits_of_a_mixture_of_recurrent_tempered_and_scripted_policies(run):
    gru = fj.agents.RecurrentPolicy(None, fj.agents.RecurrentActorCritic(6, 16), fj.GameConfig())
    gru = gru.replace(params=weights(gru.network, gru.init(), np.zeros(85, np.float32)))
    others = [fj.agents.load(name) for name in ("champion@0.5", "pfsp@greedy", "bot")]
    assert_same_logits(run, gru)
    assert_same_logits(run, fj.agents.mix([gru, *others]))


@pytest.mark.slow
def test_the_logits_of_equinox_and_plain_networks(run):
    assert_same_logits(run, fj.agents.mix([untrained(EQUINOX), untrained(PLAIN)]))


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda x: jax.pure_callback(np.sin, x, x), "pure_callback"),
        (lambda x: jnp.fft.fft(x).real, "complex64"),
        (jax.scipy.special.digamma, "digamma"),
        (lambda x: lax.reduce_precision(x, exponent_bits=5, mantissa_bits=10), "reduce_precision"),
    ],
)
def test_an_operation_that_cannot_be_translated_is_named(function, name):
    with pytest.raises(UntranslatableError, match=name):
        Module().function(function, np.ones(3, np.float32))
