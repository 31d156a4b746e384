"""Real processes: killed, short of disk, and spread over devices and hosts, all on CPUs."""

import shutil
import signal
import socket
import subprocess
import sys
import time

import chex
import pytest
from helpers import ROOT, TINY_FLAGS, finish, python, start

import footsies_jax as fj

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("children_on_cpus")]
ONE_UPDATE = [*TINY_FLAGS, "--total-timesteps=128", "--eval-games=2"]


def weights(folder):
    return fj.agents.load(folder).params


@pytest.mark.parametrize(
    "algorithm",
    [["pfsp", "--snapshot-every=512", "--pool-size=2"], ["emagnet"]],
    ids=lambda a: a[0],
)
def test_resuming_after_any_signal(tmp_path, algorithm):
    train = [
        "train",
        *algorithm,
        *TINY_FLAGS,
        "--total-timesteps=12800",
        "--eval-games=2",
        "--devices=1",
    ]
    train += ["--checkpoint-every=384", "--eval-every=256", "--resume", "--out"]
    finish(start(*train, "whole", cwd=tmp_path))
    for rows, number, code in [
        (3, signal.SIGKILL, -9),
        (11, signal.SIGINT, 130),
        (19, signal.SIGKILL, -9),
        (27, signal.SIGTERM, 143),
    ]:
        process = start(*train, "broken", cwd=tmp_path)
        while len(fj.training.read_metrics(tmp_path / "broken")) < rows and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(number)
        finish(process, code)
    finish(start(*train, "broken", cwd=tmp_path))
    for name in ("policy.safetensors", "metrics.jsonl"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_a_checkpoint_that_does_not_fit_on_the_disk(tmp_path):
    resource = pytest.importorskip("resource")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    no_cache = {"JAX_ENABLE_COMPILATION_CACHE": "0", "PYTHONDONTWRITEBYTECODE": "1"}
    train = ["train", "ppo", *ONE_UPDATE, "--resume"]
    output = finish(start(*train, cwd=tmp_path, env=no_cache, preexec_fn=limit_files), code=1)
    assert "Could not write a checkpoint" in output
    finish(start(*train, cwd=tmp_path))
    assert len(fj.training.read_metrics(tmp_path / "runs/ppo")) == 1


@pytest.mark.parametrize("algorithm", ["ppo", "pfsp"])
def test_four_devices_match_one_and_open_each_others_checkpoints(tmp_path, algorithm):
    train = ["train", algorithm, *ONE_UPDATE, "--resume"]
    for devices in (1, 4):
        finish(start(*train, f"--devices={devices}", f"--out={devices}", cwd=tmp_path))
    on_four = weights(tmp_path / "4")
    chex.assert_trees_all_close(on_four, weights(tmp_path / "1"), atol=2e-6)
    (tmp_path / "4/policy.safetensors").unlink()
    finish(start(*train, "--devices=1", "--out=4", cwd=tmp_path))
    chex.assert_trees_all_equal(weights(tmp_path / "4"), on_four)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def test_two_processes_match_one_and_resume(tmp_path):
    train = ["train", "ppo", *ONE_UPDATE]

    def together(*flags, code=0):
        hosts = [f"--coordinator={free_address()}", "--num-processes=2"]
        processes = [
            start(*train, *hosts, f"--process-id={n}", *flags, cwd=tmp_path) for n in (0, 1)
        ]
        return [finish(process, code) for process in processes]

    finish(start(*train, "--out=one", cwd=tmp_path))
    together()
    chex.assert_trees_all_close(
        weights(tmp_path / "runs/ppo"), weights(tmp_path / "one"), atol=2e-6
    )
    chief, other = together(code=1)
    assert "already holds a run" in chief and "Process 0 stopped" in other

    shutil.copytree(tmp_path / "one", tmp_path / "moved", ignore=shutil.ignore_patterns("policy.*"))
    together("--out=moved", "--resume")
    chex.assert_trees_all_equal(weights(tmp_path / "moved"), weights(tmp_path / "one"))


REPLICAS = """
import hashlib, sys, jax
sys.path.insert(0, {tests!r})
import footsies_jax as fj
fj.configure_cpu(2)
from footsies_jax.training.runs import devices, hosts, program
hosts.Hosts(coordinator={address!r}, num_processes=2, process_id=int(sys.argv[1])).join()
from helpers import tiny
from footsies_jax.baselines import ppo
compiled = program.Program(ppo.ALGORITHM, tiny(ppo), [0], devices.make_mesh(8, None))
state = compiled.advance(compiled.begin(), 0, 5)[0].state
assert [shard.data.shape for shard in state.games.t.addressable_shards] == [(1, 2)] * 2
for device in (0, 1):
    leaves = [x.addressable_data(device) for x in jax.tree.leaves(state.learner)]
    copy = b"".join(leaf.tobytes() for leaf in jax.device_get(leaves))
    print("replica", hashlib.sha256(copy).hexdigest())
"""


def test_replicas_stay_equal_on_four_devices_of_two_processes():
    code = REPLICAS.format(tests=str(ROOT / "tests"), address=free_address())
    processes = [
        subprocess.Popen([sys.executable, "-P", "-c", code, n], stdout=subprocess.PIPE, text=True)
        for n in "01"
    ]
    digests = [
        line
        for process in processes
        for line in finish(process).splitlines()
        if line.startswith("replica")
    ]
    assert len(digests) == 4 and len(set(digests)) == 1


def test_a_damaged_checkpoint_is_one_line(tmp_path):
    train = ["train", "ppo", *TINY_FLAGS, "--eval-games=0", "--checkpoint-every=512", "--resume"]
    finish(start(*train, cwd=tmp_path))
    (tmp_path / "runs/ppo/policy.safetensors").unlink()
    arrays = tmp_path / "runs/ppo/checkpoints/1536/arrays.safetensors"
    arrays.write_bytes(arrays.read_bytes()[:100])
    output = finish(start(*train, cwd=tmp_path))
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
    subprocess.run([sys.executable, "mine.py", *ONE_UPDATE], cwd=tmp_path, check=True)
    assert fj.training.read_metrics(tmp_path / "runs/ppo")[0]["mine"] == 7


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
    process = start("evaluate", "noop", "noop", "--games", "1e6", cwd=tmp_path)
    assert "/1,000,000 games" in process.stdout.readline()
    process.send_signal(signal.SIGINT)
    finish(process, code=130)
