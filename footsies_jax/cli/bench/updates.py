"""The measurements of training."""

import dataclasses
import functools
import math
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

import footsies_jax as fj
from footsies_jax.baselines import champion, emagnet, explorer, pfsp, ppo
from footsies_jax.cli.bench.timing import Timer, matmul_timer, medians, timer
from footsies_jax.training import Algorithm, Settings
from footsies_jax.training.runs import devices
from footsies_jax.training.runs.program import Program

# Count, m, k and n. An accelerator must take far longer over each than over launching it.
CPU_MATMUL, ACCELERATOR_MATMUL = (4, 2048, 1024, 1024), (64, 8192, 4096, 4096)


def update_timer(algorithm: Algorithm, config: Any, index: int = 0) -> Timer:
    state = jax.jit(algorithm.init, static_argnums=0)(config, jax.random.key(0))
    if algorithm is pfsp.ALGORITHM:  # at its dearest: a full pool, and games against it under way
        weights = jax.tree.map(lambda a, b: a + b[None], state.pool.params, state.learner.params)
        pool = state.pool._replace(params=weights, offered=jnp.int32(config.pool_size))
        pairing = pfsp.draw_pairing(config, pool, state.key)
        state = state._replace(pool=pool, games=state.games._replace(pairing=pairing))
    update = jax.jit(algorithm.update, static_argnums=0)
    return timer(lambda: update(config, state, index))


def seeds(preset: str, count: int, repeats: int) -> dict[str, Any]:
    """Seconds for some updates of PPO as `footsies train` runs them, for one seed and for many."""
    config = ppo.PRESETS[preset]
    mesh = devices.make_mesh(config.num_envs, 1)

    def seeds_timer(count: int) -> Timer:
        program = Program(ppo.ALGORITHM, config, range(count), mesh)
        return timer(functools.partial(program.advance, program.begin(), 0, 4))

    return medians({"one": seeds_timer(1), "many": seeds_timer(count)}, repeats)


def update_flops(config: Settings, seats: int, victim_acts: bool) -> int:
    """The operations in an update's matrix multiplications, without any padding."""
    width = config.hidden_size
    first = fj.training.as_policy(config, None).input_size * width
    weights = first + width * ((config.hidden_layers - 1) * width + config.game.num_actions + 1)
    learning = 3 * weights - first  # nothing needs the gradient of the observations
    per_sample = weights * (1 + victim_acts) + config.update_epochs * learning
    return 2 * config.batch_timesteps * seats * per_sample


def rates(repeats: int) -> dict[str, Any]:
    """Timesteps a second, and the share of a large matmul's rate in the same precision."""
    rounded = functools.partial(dataclasses.replace, bfloat16=True)
    small = ppo.Config(num_envs=256, rollout_length=32, update_epochs=1, hidden_size=128)
    attack = explorer.against(fj.agents.load("champion"))  # the victim has the learner's shapes
    cases: dict[str, tuple[Algorithm, Any]] = {
        "PPO, the paper's, float32": (ppo.ALGORITHM, ppo.Config()),
        "PPO, the paper's": (ppo.ALGORITHM, rounded(ppo.Config())),
        "PPO, 256 games, one epoch, width 128": (ppo.ALGORITHM, rounded(small)),
        "PPO, quick, float32": (ppo.ALGORITHM, ppo.PRESETS["quick"]),
        "champion": (champion.ALGORITHM, rounded(champion.Config())),
        "explorer": (attack, rounded(explorer.Config())),
    }
    if jax.default_backend() != "cpu":  # those are sized for one core, and slow to compile
        cases = {
            "PPO, gpu, float32": (ppo.ALGORITHM, ppo.PRESETS["gpu"]),
            "PPO, gpu": (ppo.ALGORITHM, rounded(ppo.PRESETS["gpu"])),
        }
    large = CPU_MATMUL if jax.default_backend() == "cpu" else ACCELERATOR_MATMUL
    timers = {name: update_timer(*case) for name, case in cases.items()}
    timers |= {dtype: matmul_timer([large], dtype) for dtype in ("float32", "bfloat16")}
    seconds = medians(timers, repeats)

    def row(name: str, algorithm: Algorithm, config: Settings) -> dict[str, Any]:
        flops = update_flops(config, *((1, True) if algorithm is attack else (2, False)))
        best = 2 * math.prod(large) / seconds["bfloat16" if config.bfloat16 else "float32"]
        return {
            "case": name,
            "timesteps_per_second": config.batch_timesteps / seconds[name],
            "share_of_product_rate": flops / seconds[name] / best,
        }

    return {"rows": [row(name, *case) for name, case in cases.items()]}


def updates(repeats: int) -> dict[str, Any]:
    """Seconds for an update of each algorithm at the paper's settings, and for PPO's matmuls."""
    config = ppo.Config()
    hidden, seats, outputs = config.hidden_size, 2 * config.num_envs, config.game.num_actions + 1
    rows = 2 * config.batch_timesteps // config.num_minibatches
    count = config.update_epochs * config.num_minibatches
    layers = [(config.env.obs_size, hidden), (hidden, hidden), (hidden, outputs)]
    matmuls = [(config.rollout_length + 1, seats, i, o) for i, o in layers]  # acting
    matmuls += [(count, rows, i, o) for i, o in layers]  # forward
    matmuls += [(count, i, rows, o) for i, o in layers]  # gradients of the weights
    matmuls += [(count, rows, o, i) for i, o in layers[1:]]  # gradients of the activations

    period = pfsp.Config().snapshot_updates
    timers = {
        "matmuls": matmul_timer(matmuls),
        "ppo": update_timer(ppo.ALGORITHM, config),
        "ppo_bfloat16": update_timer(ppo.ALGORITHM, dataclasses.replace(config, bfloat16=True)),
        "emagnet": update_timer(emagnet.ALGORITHM, emagnet.Config()),
        "pfsp": update_timer(pfsp.ALGORITHM, pfsp.Config()),
        "pfsp_snapshot": update_timer(pfsp.ALGORITHM, pfsp.Config(), index=period - 1),
    }
    seconds = medians(timers, repeats)
    seconds["pfsp"] += (seconds.pop("pfsp_snapshot") - seconds["pfsp"]) / period
    return seconds


def memory(timesteps: int) -> dict[str, Any]:
    """The peak resident memory of a whole PPO run at the paper's settings."""
    import resource

    with tempfile.TemporaryDirectory() as folder:
        options = fj.training.RunOptions(
            out=Path(folder), eval_every=30_720, checkpoint_every=30_720
        )
        fj.training.run(ppo.ALGORITHM, ppo.Config(total_timesteps=timesteps), options)
    unit = 1 if sys.platform == "darwin" else 1024
    return {"peak_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit}
