"""Prints programs as XLA optimises them for an A100. Run with JAX_PLATFORMS=cpu."""

import dataclasses
import functools

import jax
import numpy as np
from jax.experimental import topologies

import footsies_jax as fj
from footsies_jax._internal import console, cpu
from footsies_jax.baselines import ppo
from footsies_jax.evaluation import lineups, matches
from footsies_jax.game import exact

A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: 167936 threads_per_core_limit: 2048 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040 clock_rate_ghz: 1.1105
  device_memory_size: 79050250240 shared_memory_per_block_optin: 166912
  cuda_compute_capability { major: 8 }
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA"
dnn_version_info { major: 9 minor: 12 patch: 0 }
device_description_str: "A100 80GB"
"""

console.start_jax()
jax.devices()
cpu.lacks_bfloat16 = lambda: False  # as it is where a GPU is the default device
gpu = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1").devices[0]
on_gpu = functools.partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(gpu))


def show(name, function, *args):
    args = jax.tree.map(lambda leaf: on_gpu(leaf.shape, leaf.dtype), args)
    print(f"### {name}\n{jax.jit(function).lower(*args).compile().as_text()}")


env, one_frame = fj.make(), fj.make(frame_skip=1, action_delay=0)
key, actions = jax.random.key(0), np.zeros((4096, 2), np.int32)
show("step", env.step, env.reset(num_envs=4096)[0], actions)
show("first_frame", lambda a: one_frame.step(one_frame.reset(num_envs=4096)[0], a), actions)
start = jax.numpy.float32(-2)
show("from_a_constant", lambda high: exact.add_stride(start, high, high), np.float32([0]))

players = fj.agents.load("champion"), fj.agents.load("bot")
show("match", lambda a, b, key: fj.evaluation.play(env, a, b, key, 4096), *players, key)

lineup = lineups.Stacks.of([*players, fj.agents.load("ppo")], [(0, 1), (0, 2), (1, 2)], 200)
together = functools.partial(matches.play_lineup, env, games=200, watch=print)
show("ranking", together, lineup, jax.random.split(key, 3))

config = dataclasses.replace(ppo.PRESETS["gpu"], bfloat16=True)
state = jax.eval_shape(functools.partial(ppo.init, config), key)
show("update", functools.partial(ppo.update, config), state, np.int32(0))
