"""Several devices, and the accelerator's form of the step. No accelerator is needed."""

import os
import re

import jax
import pytest
import test_recordings
from helpers import FULLEST, ROOT, python


@pytest.fixture
def accelerators_form(monkeypatch):
    """Makes the CPU take the branches that every other platform takes."""
    taken = []

    def otherwise(*args, cpu, default):
        taken.append(default)
        return default(*args)

    monkeypatch.setattr(jax.lax, "platform_dependent", otherwise)
    jax.clear_caches()
    yield
    jax.clear_caches()
    assert taken


@pytest.mark.slow
@pytest.mark.parametrize("path", FULLEST, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_recordings_in_the_accelerators_form(accelerators_form, path):
    """Unfused, since a CPU takes about ten times as long to compile this form's large kernels."""
    test_recordings.test_recording(
        path, xla_disable_hlo_passes="fusion", xla_backend_optimization_level=0
    )


@pytest.mark.slow
def test_the_accelerators_form_stays_exact_when_fused(accelerators_form):
    """Within a kernel, a compiler may join a product and a sum, and round only once."""
    test_recordings.test_recording("default")


@pytest.mark.slow
def test_games_on_an_explicit_mesh(children_on_cpus):
    python(f"""
import sys; sys.path.insert(0, {str(ROOT / "tests")!r})
import contextlib, jax, numpy as np
import footsies_jax as fj; fj.configure_cpu(2)
from helpers import recording

settings, want = recording("budget")
env, mesh = fj.make(**settings, return_final_obs=True), jax.make_mesh((2,), ("games",))
actions = np.int32(want["actions"][:, :2])
state = jax.device_put(env.reset(num_envs=2)[0], jax.NamedSharding(mesh, jax.P("games")))
sharded = jax.device_put(actions, jax.NamedSharding(mesh, jax.P(None, "games")))
for context in (contextlib.nullcontext, lambda: jax.set_mesh(mesh)):
    with context():
        _, ts = jax.lax.scan(env.step, state, sharded)
        assert len(ts.obs.sharding.device_set) == 2 and not ts.obs.is_fully_replicated
        assert (np.asarray(ts.obs) == want["obs"][:, :2]).all()
        assert (np.asarray(env.step(state, actions[0])[1].obs) == want["obs"][0, :2]).all()
        jax.eval_shape(lambda: jax.lax.scan(jax.vmap(env.step), state, sharded))
        frozen = fj.make(auto_reset=False, action_delay=0)
        undelayed = frozen.step(state, 0 * actions[0])[0]
        jax.eval_shape(lambda: jax.lax.scan(frozen.step, undelayed, actions))
        jax.eval_shape(env.observe, state)
""")


@pytest.fixture(scope="module")
def a100():
    """The optimised programs, compiled in a process that is set up as the commands are."""
    if not (cuda := os.environ.get("FOOTSIES_CUDA")):
        pytest.skip("FOOTSIES_CUDA names no folder with XLA's CUDA compiler; see .ci/run")
    script = (ROOT / "tests/compile_for_a100.py").read_text()
    output = python(script, JAX_PLATFORMS="cpu", PYTHONPATH=cuda)
    return dict(re.findall(r"^### (\w+)\n(.*?)(?=^### |\Z)", output, re.MULTILINE | re.DOTALL))


def instructions(computation):
    """Each one's opcode and operands, by its name."""
    found = re.findall(r"^ +(?:ROOT )?(%\S+) = .*? ([a-z-]+)\((.*?)\)", computation, re.MULTILINE)
    return {name: (opcode, re.findall(r"%[\w.-]+", args)) for name, opcode, args in found}


def two_sums(program):
    """The sums `total = x + high` that are followed by `x - (total - (total - x))`."""
    count = 0
    for computation in program.split("\n\n"):
        known = instructions(computation)
        minus = {tuple(args): name for name, (op, args) in known.items() if op == "subtract"}
        for total, (opcode, args) in known.items():
            count += opcode == "add" and any(
                (x, minus.get((total, minus.get((total, x))))) in minus for x in args
            )
    return count


@pytest.mark.slow
@pytest.mark.xdist_group("a100")
def test_a_step_is_a_few_kernels_on_an_a100(a100):
    entry = instructions(a100["step"].partition("\nENTRY ")[2])
    free = {"parameter", "constant", "bitcast", "tuple", "get-tuple-element"}
    launched = [opcode for opcode, _ in entry.values() if opcode not in free]
    assert 0 < len(launched) <= 12
    assert set(launched) <= {"fusion", "copy"}  # no loop hides more
    assert "triton" in a100["update"] or "cublas" in a100["update"]
    assert "while(" in a100["match"] and "while(" in a100["ranking"]


@pytest.mark.slow
@pytest.mark.xdist_group("a100")
def test_the_two_sum_survives_on_an_a100(a100):
    assert two_sums(a100["step"]) >= 8  # two fighters, four frames
    assert two_sums(a100["first_frame"]) >= 2
    assert two_sums(a100["from_a_constant"]) == 0  # so this check can fail
