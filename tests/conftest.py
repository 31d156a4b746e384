import os
import tempfile
from pathlib import Path

import hypothesis
import jax
import pytest

import footsies_jax as fj

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
hypothesis.settings.load_profile("seeded")

# Compiling is most of the suite's time, so workers and child processes share one new cache.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["XDG_CACHE_HOME"] = _cache.name
jax.config.update(
    "jax_compilation_cache_dir", str(Path(os.environ["XDG_CACHE_HOME"], "footsies-jax"))
)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.fixture
def footsies(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder, and returns what it printed."""
    from footsies_jax import cli

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("footsies_jax.console.configure_cpu", lambda _: None)  # JAX has started

    def run(*args):
        cli.main([str(arg) for arg in args])
        return capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def env():
    return fj.make()
