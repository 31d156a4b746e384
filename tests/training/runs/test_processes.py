"""Real processes: killed, short of disk, and spread over devices and hosts, all on CPUs."""

import functools
import re
import shutil
import signal
import socket
import subprocess
import sys
import time

import chex
import jax
import pytest
from helpers import ROOT, TINY_FLAGS, finish, python, start

import footsies_jax as fj

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("children_on_cpus")]
ONE_UPDATE = [*TINY_FLAGS, "--total-timesteps=128", "--eval-games=2"]
sharing_runs = pytest.mark.xdist_group("one_device")


def start_code(code, *args, cwd):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-P", "-c", code, *args], cwd=cwd, **pipes)


def weights(folder):
    return fj.agents.load(folder).params


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    """Trains one update of an algorithm, once for all of the tests that compare with it."""

    @functools.cache
    def train(algorithm):
        out = tmp_path_factory.mktemp(algorithm)
        finish(start("train", algorithm, *ONE_UPDATE, "--devices=1", "--out=.", cwd=out))
        return out

    return train


def test_resuming_after_any_signal(tmp_path):
    """With PFSP, whose state holds the most."""
    train = ["train", "pfsp", "--snapshot-every=512", "--pool-size=2", *TINY_FLAGS]
    train += ["--total-timesteps=12800", "--eval-games=2", "--devices=1"]
    train += ["--checkpoint-every=384", "--eval-every=256", "--resume", "--out"]
    finish(start(*train, "whole", cwd=tmp_path))
    for rows, number, code in [
        (3, signal.SIGINT, 130),
        (11, signal.SIGKILL, -9),
        (19, signal.SIGTERM, 143),
    ]:
        process = start(*train, "broken", cwd=tmp_path)
        while len(fj.training.read_metrics(tmp_path / "broken")) < rows and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(number)
        finish(process, code)
    finish(start(*train, "broken", cwd=tmp_path))
    for name in ("policy.safetensors", "metrics.jsonl"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@sharing_runs
def test_a_checkpoint_that_does_not_fit_on_the_disk(tmp_path, on_one_device):
    resource = pytest.importorskip("resource")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    unbroken = weights(on_one_device("ppo"))
    no_other_writing = {
        "JAX_COMPILATION_CACHE_DIR": jax.config.jax_compilation_cache_dir,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "1e9",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    train = ["train", "ppo", *ONE_UPDATE, "--resume"]
    process = start(*train, cwd=tmp_path, env=no_other_writing, preexec_fn=limit_files)
    assert "Could not write a checkpoint" in finish(process, code=1)
    finish(start(*train, cwd=tmp_path))
    assert len(fj.training.read_metrics(tmp_path / "runs/ppo")) == 1
    chex.assert_trees_all_equal(weights(tmp_path / "runs/ppo"), unbroken)


@sharing_runs
@pytest.mark.parametrize("algorithm", ["ppo", "pfsp"])
def test_four_devices_match_one_and_open_each_others_checkpoints(
    footsies, tmp_path, on_one_device, algorithm
):
    train = ["train", algorithm, *ONE_UPDATE, "--resume", "--out=run"]
    finish(start(*train, "--devices=4", cwd=tmp_path))
    on_four = weights(tmp_path / "run")
    chex.assert_trees_all_close(on_four, weights(on_one_device(algorithm)), atol=2e-6)
    (tmp_path / "run/policy.safetensors").unlink()
    footsies(*train, "--devices=1")
    chex.assert_trees_all_equal(weights(tmp_path / "run"), on_four)


# Processes can join only once, and then keep no cache, so one pair of them runs every command.
ON_EACH_HOST = """
import hashlib, sys, jax
from footsies_jax import cli
from footsies_jax.training.runs.program import Program

address, process_id, *train = sys.argv[1:]
programs, begin = [], Program.begin
Program.begin = lambda self: programs.append(self) or begin(self)
cli.main([*train, f"--coordinator={address}", "--num-processes=2", f"--process-id={process_id}"])

state = programs[0].advance(begin(programs[0]), 0, 5)[0].state
assert [shard.data.shape for shard in state.games.t.addressable_shards] == [(1, 2)] * 2
for device in (0, 1):
    leaves = [x.addressable_data(device) for x in jax.tree.leaves(state.learner)]
    copy = b"".join(leaf.tobytes() for leaf in jax.device_get(leaves))
    print("replica", hashlib.sha256(copy).hexdigest())

cli.main([*train, "--out=moved", "--resume"])
cli.main(train)
"""


@sharing_runs
def test_two_processes_of_two_devices_match_one_resume_and_stop_together(tmp_path, on_one_device):
    one = on_one_device("ppo")
    shutil.copytree(one, tmp_path / "moved", ignore=shutil.ignore_patterns("policy.*"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
    train = ["train", "ppo", *ONE_UPDATE, "--devices=2"]
    hosts = [start_code(ON_EACH_HOST, address, n, *train, cwd=tmp_path) for n in "01"]
    chief, other = (finish(process, code=1) for process in hosts)

    chex.assert_trees_all_close(weights(tmp_path / "runs/ppo"), weights(one), atol=2e-6)
    digests = re.findall(r"replica (\w+)", chief + other)
    assert len(digests) == 4 and len(set(digests)) == 1
    chex.assert_trees_all_equal(weights(tmp_path / "moved"), weights(one))
    assert "already holds a run" in chief and "Process 0 stopped" in other


def test_a_damaged_checkpoint_of_an_earlier_release_is_one_line(tmp_path):
    """Its reader has threads, which could complain as the process ends."""
    stored, ignore = ROOT / "tests/stored/v1/ppo", shutil.ignore_patterns("policy.*")
    for path in shutil.copytree(stored, tmp_path / "runs/ppo", ignore=ignore).rglob("d/*"):
        if path.stat().st_size > 4096:  # the arrays, and not their index
            path.write_bytes(path.read_bytes()[:100])
    output = finish(start("train", "ppo", "--resume", cwd=tmp_path), code=1)
    assert "1536 is damaged" in output and "Event loop" not in output


def test_a_truncated_entry_of_the_compilation_cache_is_replaced(tmp_path):
    def compile_and_list():
        python(
            """
import jax, warnings
from footsies_jax._internal import console
warnings.showwarning = lambda message, *_: exit(str(message))
with console.friendly_errors():
    jax.jit(lambda x: x + 1)(1)
""",
            JAX_COMPILATION_CACHE_DIR=str(tmp_path),
            JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
        )
        return list(tmp_path.glob("*-cache"))

    (entry,) = compile_and_list()
    entry.write_bytes(entry.read_bytes()[:10])
    assert compile_and_list() == [entry] and entry.stat().st_size > 10


def test_a_script_copied_out_and_edited_runs(tmp_path):
    source = (ROOT / "baselines/ppo.py").read_text()
    (tmp_path / "mine.py").write_text(
        source.replace('"loss": total,', '"loss": total, "mine": 7.0,')
    )
    command = [sys.executable, "mine.py", *ONE_UPDATE, "--eval-games=0"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert fj.training.read_metrics(tmp_path / "runs/mine")[0]["mine"] == 7


@pytest.mark.skipif(sys.platform != "linux", reason="needs sched_setaffinity")
def test_memory_is_flat_through_one_long_call_on_one_core():
    growth = python("""
import os, resource
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, footsies_jax as fj
fj.configure_cpu()
from footsies_jax.baselines import ppo
config = ppo.Config()
advance = jax.jit(lambda s, n: jax.lax.fori_loop(0, n, lambda i, s: ppo.update(config, s, i)[0], s))
state, peaks = ppo.init(config, jax.random.key(0)), []
for updates in (3, 30):
    jax.block_until_ready(advance(state, updates))
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(peaks[1] / peaks[0])
""")
    assert float(growth) < 1.1


def test_a_long_match_shows_progress_and_stops_on_ctrl_c(tmp_path):
    code = """
from footsies_jax import cli
from footsies_jax._internal import progress
progress.SECONDS_BETWEEN_LINES = 0
cli.main()
"""
    process = start_code(code, "evaluate", "noop", "noop", "--games", "1e6", cwd=tmp_path)
    assert "/1,000,000 games" in process.stdout.readline()
    process.send_signal(signal.SIGINT)
    finish(process, code=130)
