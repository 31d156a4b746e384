import os
import signal
import tempfile
from pathlib import Path

import hypothesis
import jax
import pytest
from browser import chromium, tab
from helpers import finish, start

import footsies_jax as fj

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
hypothesis.settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would every command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Each worker and child process would reserve three quarters of a GPU's memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

# Compiling is most of the suite's time, so workers and child processes share one new cache.
# `.ci/gpu` names one that lasts, so that a second try gets further.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["XDG_CACHE_HOME"] = os.environ.get("FOOTSIES_TEST_CACHE", _cache.name)
jax.config.update(
    "jax_compilation_cache_dir", str(Path(os.environ["XDG_CACHE_HOME"], "footsies-jax"))
)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


def pytest_runtest_setup(item):
    if item.get_closest_marker("cpu") and jax.default_backend() != "cpu":
        pytest.skip("true only on a CPU; run it with JAX_PLATFORMS=cpu")


@pytest.fixture(scope="session", autouse=True)
def full_precision():
    """The tests' tolerances are for float32, and a GPU would multiply in TF32."""
    if jax.default_backend() != "cpu":
        os.environ["JAX_DEFAULT_MATMUL_PRECISION"] = "highest"
        jax.config.update("jax_default_matmul_precision", "highest")


@pytest.fixture
def children_on_cpus(monkeypatch):
    """For tests that need several devices, or a process's results to repeat bit for bit."""
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")


@pytest.fixture
def as_if_on_a_gpu(monkeypatch):
    """The package chooses as it would on an accelerator, and the real device does the work."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.fixture
def footsies(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder, and returns what it printed."""
    from footsies_jax import cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "footsies_jax._internal.console.configure_cpu", lambda _: None
    )  # JAX has started

    def run(*args):
        cli.main([str(arg) for arg in args])
        return capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def env():
    return fj.make()


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The folder of an exported page."""
    folder = tmp_path_factory.mktemp("site")
    finish(start("play", "champion", "pfsp", "bot", "noop", "human", "--export", ".", cwd=folder))
    return folder


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with tab(browser, viewport={"width": 640, "height": 600}) as page:
        yield page
