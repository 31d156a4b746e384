"""The measurements. Things to be compared are timed in turns, so that drift hits them alike."""

import dataclasses
import functools
import json
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import footsies_jax as fj

Timer = Callable[[], float]  # does some work and returns its seconds per unit
GAME_STEPS = 400_000  # in one timed call


def timer(work: Callable[[], Any], units: float = 1) -> Timer:
    def run() -> float:
        start = time.perf_counter()
        jax.block_until_ready(work())
        return (time.perf_counter() - start) / units

    return run


def medians(timers: Mapping[str, Timer], repeats: int) -> dict[str, float]:
    rounds = [[run() for run in timers.values()] for _ in range(1 + repeats)]
    return dict(
        zip(timers, np.median(rounds[1:], axis=0).tolist(), strict=True)
    )  # the first warms up


def step_timer(games: int, vmapped: bool = False, devices: int | None = None) -> Timer:
    """Seconds a step, in a scan that carries each whole `TimeStep`, observations included."""
    env, mesh = fj.make(), Mesh(np.array(jax.devices()[:devices]), ("games",))
    step, steps = jax.vmap(env.step) if vmapped else env.step, max(16, GAME_STEPS // games)
    actions = jax.device_put(
        np.random.default_rng(0).integers(env.num_actions, size=(steps, games, 2), dtype=np.int32),
        NamedSharding(mesh, PartitionSpec(None, "games")),
    )
    by_game = NamedSharding(mesh, PartitionSpec("games"))
    carry = jax.device_put(env.step(env.reset(num_envs=games)[0], actions[0]), by_game)

    @functools.partial(jax.jit, donate_argnums=0, out_shardings=by_game)
    def play(carry: Any, actions: Array) -> Any:
        return lax.scan(lambda carry, action: (step(carry[0], action), None), carry, actions)[0]

    def work() -> Any:
        nonlocal carry
        carry = play(carry, actions)
        return carry

    for _ in range(min(8, 128 // steps)):  # until rounds are ending and being reset
        work()
    return timer(work, steps)


def copy_timer(games: int) -> Timer:
    source = np.ones((games, 2, fj.make().obs_size), np.float32)
    target, copies = source.copy(), max(16, GAME_STEPS // games)

    def work() -> None:
        for _ in range(copies):
            np.copyto(target, source)

    return timer(work, copies)


def steps(sizes: list[int], vmapped: list[int], repeats: int) -> dict[str, Any]:
    """Seconds for a step of each size of batch, and for a copy of its observations."""
    timers = {f"vmap/{games}": step_timer(games, vmapped=True) for games in vmapped}
    for games in sizes:
        timers |= {f"step/{games}": step_timer(games), f"copy/{games}": copy_timer(games)}
    return medians(timers, repeats)


def two_cores(games: int, repeats: int) -> dict[str, Any]:
    """Seconds for a step on one CPU device, and with the games sharded over two."""
    timers = {"one": step_timer(games, devices=1), "two": step_timer(games, devices=2)}
    return medians(timers, repeats)


def compilation(games: int, repeats: int) -> dict[str, Any]:
    """Seconds to trace and compile `step`, with the defaults and with a long skip and delay."""

    def compile_timer(env: fj.Env) -> Timer:
        state, actions = env.reset(num_envs=games)[0], np.zeros((games, 2), np.int32)
        run = timer(lambda: jax.jit(env.step).lower(state, actions).compile())
        return lambda: jax.clear_caches() or run()

    envs = {"default": fj.make(), "long": fj.make(frame_skip=16, action_delay=320)}
    state_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(fj.make().reset()[0]))
    return medians({k: compile_timer(env) for k, env in envs.items()}, repeats) | {
        "state_bytes": state_bytes
    }


def product_timer(shapes: list[tuple[int, int, int, int]], dtype: Any = jnp.float32) -> Timer:
    """Seconds for `count` products of [m, k] and [k, n], for each `(count, m, k, n)`."""

    @functools.partial(jax.jit, static_argnums=0)
    def repeat(count: int, a: Array, b: Array) -> Any:
        def once(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            a = carry[0].at[0, 0].set(carry[1][0, 0].astype(dtype))  # so that none can be skipped
            return a, jnp.dot(a, b, preferred_element_type=jnp.float32)

        return lax.fori_loop(0, count, once, (a, jnp.zeros((len(a), b.shape[1]))))

    jobs = [
        (count, jnp.zeros((m, k), dtype), jnp.zeros((k, n), dtype)) for count, m, k, n in shapes
    ]
    return timer(lambda: [repeat(*job) for job in jobs])


def product_rate(bfloat16: bool) -> dict[str, Any]:
    run = product_timer([(64, 768, 256, 256)], jnp.bfloat16 if bfloat16 else jnp.float32)
    return {"flops_per_second": 2 * 64 * 768 * 256 * 256 / medians({"run": run}, 3)["run"]}


def updates(repeats: int) -> dict[str, Any]:
    """Seconds for an update of each algorithm at the paper's settings, and for PPO's products."""
    from footsies_jax.baselines import emagnet, pfsp, ppo

    def update_timer(script: Any, config: Any, index: int = 0) -> Timer:
        state = jax.jit(script.init, static_argnums=0)(config, jax.random.key(0))
        if script is pfsp:  # at its dearest: a full pool, and games against it under way
            weights = jax.tree.map(jnp.add, state.pool.params, state.learner.params)
            pool = state.pool._replace(params=weights, offered=jnp.int32(config.pool_size))
            pairing = pfsp.draw_pairing(config, pool, state.key)
            state = state._replace(pool=pool, games=state.games._replace(pairing=pairing))
        update = jax.jit(script.update, static_argnums=0)
        return timer(lambda: update(config, state, index))

    config = ppo.Config()
    hidden, seats = config.hidden_size, 2 * config.num_envs
    rows, count = (
        2 * config.batch_timesteps // config.num_minibatches,
        config.gradient_steps // config.num_updates,
    )
    layers = [
        (config.env.obs_size, hidden),
        (hidden, hidden),
        (hidden, config.game.num_actions + 1),
    ]
    products = [(config.rollout_length + 1, seats, i, o) for i, o in layers]  # acting
    products += [(count, rows, i, o) for i, o in layers]  # forward
    products += [(count, i, rows, o) for i, o in layers]  # gradients of the weights
    products += [(count, rows, o, i) for i, o in layers[1:]]  # gradients of the activations

    period = pfsp.Config().snapshot_updates
    timers = {
        "products": product_timer(products),
        "ppo": update_timer(ppo, config),
        "ppo_bfloat16": update_timer(ppo, dataclasses.replace(config, bfloat16=True)),
        "emagnet": update_timer(emagnet, emagnet.Config()),
        "pfsp": update_timer(pfsp, pfsp.Config()),
        "pfsp_snapshot": update_timer(pfsp, pfsp.Config(), index=period - 1),
    }
    seconds = medians(timers, repeats)
    seconds["pfsp"] += (seconds.pop("pfsp_snapshot") - seconds["pfsp"]) / period
    return seconds


def memory(timesteps: int) -> dict[str, Any]:
    """The peak resident memory of a whole PPO run at the paper's settings."""
    import resource

    from footsies_jax.baselines import ppo

    with tempfile.TemporaryDirectory() as folder:
        options = fj.training.RunOptions(
            out=Path(folder), eval_every=30_720, checkpoint_every=30_720
        )
        fj.training.run(ppo.ALGORITHM, ppo.Config(total_timesteps=timesteps), options)
    unit = 1 if sys.platform == "darwin" else 1024
    return {"peak_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit}


def original(games: int, repeats: int) -> dict[str, Any]:
    """Seconds for the Python half of footsies-gym's vectorized step, with a server that is free."""
    from footsiesgym.footsies import footsies_env

    class Zeros:
        def __getattr__(self, field: str) -> np.ndarray:
            setattr(self, field, np.zeros(games, np.float32 if field.endswith("_x") else np.int64))
            return getattr(self, field)

    class Server:
        def __init__(self, **_: Any) -> None:
            self.reply = Zeros()

        def __getattr__(self, _: str) -> Callable[..., Zeros]:
            return lambda *_: self.reply

    with mock.patch.object(footsies_env.footsies_game, "VectorizedFootsiesGame", Server):
        env = footsies_env.FootsiesEnv({"num_envs": games, "launch_binaries": False, "port": 0})
    env.reset()
    actions = np.random.default_rng(0).integers(6, size=(32, 2, games))
    theirs = timer(lambda: [env.step({"p1": p1, "p2": p2})[1] for p1, p2 in actions], len(actions))
    return medians({"theirs": theirs, "ours": step_timer(games)}, repeats)


if __name__ == "__main__":
    name, cores, arguments = sys.argv[1:]
    fj.configure_cpu(int(cores))
    result = globals()[name](**json.loads(arguments))
    print(json.dumps(result | {"backend": jax.default_backend(), "jax": jax.__version__}))
