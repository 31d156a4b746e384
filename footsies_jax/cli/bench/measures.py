"""The measurements of the environment, and the process that runs one by its name."""

import functools
import importlib.util
import json
import operator
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import footsies_jax as fj
from footsies_jax._internal import cpu
from footsies_jax.cli.bench.timing import Timer, matmul_timer, medians, timer
from footsies_jax.wrappers import Delays, Episodes, Slips, Starts, Versus

_OF_TRAINING = "footsies_jax.cli.bench.updates"  # slow to import


def steps_in_a_call(games: int) -> int:
    """Enough that starting the call, and waiting for its end, are a small part of its time."""
    if jax.default_backend() == "cpu":
        return max(16, 400_000 // games)
    return min(max(64, 2**26 // games), 2048)


def step_timer(
    games: int, devices: slice = slice(1), vmapped: bool = False, env: Any = None
) -> Timer:
    """Seconds a step, in a scan that carries each whole `TimeStep`, observations included."""
    env, mesh = env or fj.make(), Mesh(np.array(jax.devices()[devices]), ("games",))
    step, steps = jax.vmap(env.step) if vmapped else env.step, steps_in_a_call(games)
    shape = steps, games, *env.action_shape
    actions = jax.device_put(
        np.random.default_rng(0).integers(env.num_actions, size=shape, dtype=np.int32),
        NamedSharding(mesh, PartitionSpec(None, "games")),
    )
    by_game = NamedSharding(mesh, PartitionSpec("games"))
    state, _ = env.reset(jax.random.key(0), num_envs=games)
    _, ts = jax.eval_shape(env.step, state, actions[0])  # running it would be a second compilation
    carry = jax.device_put((state, jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), ts)), by_game)

    @functools.partial(jax.jit, donate_argnums=0, out_shardings=by_game)
    def play(carry: Any, actions: Array) -> Any:
        return lax.scan(lambda carry, action: (step(carry[0], action), None), carry, actions)[0]

    def work() -> Any:
        nonlocal carry
        carry = play(carry, actions)
        return carry

    for _ in range(min(8, 128 // steps)):  # until rounds are ending and being reset
        jax.block_until_ready(work())
    return timer(work, steps)


def copy_timer(games: int) -> Timer:
    """Seconds to read and write one step's observations, on the device that takes the step."""
    source = np.ones((games, 2, fj.make().obs_size), np.float32)
    copies = steps_in_a_call(games)
    if jax.default_backend() == "cpu":
        target = source.copy()

        def work() -> None:
            for _ in range(copies):
                np.copyto(target, source)

        return timer(work, copies)

    # XLA removes a plain copy. Adding 1 moves as many bytes.
    copy = jax.jit(lambda obs: lax.fori_loop(0, copies, lambda _, obs: obs + 1, obs))
    return timer(functools.partial(copy, jax.device_put(source)), copies)


def stacking_timer(games: int) -> Timer:
    """Seconds a step in the README's scan, which returns every step's `TimeStep`."""
    env, steps = fj.make(), 100
    state, _ = env.reset(num_envs=games)
    actions = jax.random.randint(jax.random.key(0), (steps, games, 2), 0, env.num_actions)
    return timer(lambda: lax.scan(env.step, state, actions), steps)


def steps(sizes: list[int], other_ways: list[int], repeats: int) -> dict[str, Any]:
    """Seconds for a step of each size of batch, and for a copy of its observations."""
    timers: dict[str, Timer] = {}
    for games in other_ways:
        timers[f"vmap/{games}"] = step_timer(games, vmapped=True)
        timers[f"stacked/{games}"] = stacking_timer(games)
    for games in sizes:
        timers |= {f"step/{games}": step_timer(games), f"copy/{games}": copy_timer(games)}
    return medians(timers, repeats)


def wrappers(games: int, repeats: int) -> dict[str, Any]:
    """Seconds for a bare step, for one through all five wrappers, and for an opponent's network."""
    env, ppo = fj.make(), fj.agents.load("ppo")
    start, _ = env.reset()

    def anywhere(key: Array) -> fj.State:
        return start.replace(p1=start.p1.replace(x=jax.random.uniform(key, minval=-4, maxval=0)))

    varied = Slips(Starts(Delays(env, [4, 8]), anywhere), [0.1, 0.1])
    obs = env.reset(num_envs=games)[1][:, 0]

    @jax.jit
    def keep_thinking(policy: fj.agents.Policy, obs: Array) -> Array:
        def once(_: Array, obs: Array) -> Array:
            logits = jax.vmap(policy.logits)((), obs)[1]
            return obs.at[0, 0].set(jnp.tanh(logits.sum()))  # so that none can be skipped

        return lax.fori_loop(0, steps_in_a_call(games), once, obs)

    timers = {
        "bare": step_timer(games),
        "against_random": step_timer(games, env=Episodes(Versus(varied, "random"))),
        "against_ppo": step_timer(games, env=Episodes(Versus(varied, ppo))),
        "network": timer(functools.partial(keep_thinking, ppo, obs), steps_in_a_call(games)),
    }
    return medians(timers, repeats)


def two_cores(games: int, repeats: int) -> dict[str, Any]:
    """Seconds for a step on one CPU device, with the games sharded over two, and on both apart.

    The last is two unrelated batches at once, which shows what the second core can add just now.
    """
    halves = [step_timer(games // 2, slice(n, n + 1)) for n in range(2)]

    def apart() -> float:
        with ThreadPoolExecutor() as pool:
            return max(pool.map(operator.call, halves))

    timers = {"one": step_timer(games, slice(1)), "two": step_timer(games, slice(2))}
    return medians(timers | {"apart": apart}, repeats)


def from_python(games: int, repeats: int) -> dict[str, Any]:
    """Seconds for a call that does nothing, for one game's step, and for the adapter's step."""
    env, add_one, zero = fj.make(), jax.jit(lambda x: x + 1), jnp.zeros(())
    start, _ = env.reset()
    actions = np.random.default_rng(0).integers(env.num_actions, size=(500, 2, games))

    def each_step(call: Callable[[Any, np.ndarray], Any], first: Any = None) -> Timer:
        return timer(lambda: functools.reduce(call, actions, first), len(actions))

    timers = {
        "empty": each_step(lambda *_: np.asarray(add_one(zero))),
        "step": each_step(lambda state, both: env.step(state, both[:, 0])[0], start),
    }
    if importlib.util.find_spec("pettingzoo"):
        from footsies_jax.interop.pettingzoo import FootsiesEnv

        adapter = FootsiesEnv({"num_envs": games})
        adapter.reset()
        timers["adapter"] = each_step(lambda _, both: adapter.step({"p1": both[0], "p2": both[1]}))
    return medians(timers, repeats)


def match(repeats: int) -> dict[str, Any]:
    """Seconds for a step of a 2,000-game match."""
    env, key, champion = fj.make(), jax.random.key(0), fj.agents.load("champion")
    play = functools.partial(fj.evaluation.play, env, champion, champion, key, 2000)
    return medians({"step": timer(play, int(play().length.sum()))}, repeats)


def exact(repeats: int) -> dict[str, Any]:
    """Seconds for the exact exploitability of the shipped PPO, once everything is compiled."""
    solve = functools.partial(fj.benchmark.exact, fj.agents.load("ppo"), handicap=False)
    return medians({"seconds": timer(solve)}, repeats)


def compilation(games: int, repeats: int) -> dict[str, Any]:
    """Seconds to trace and compile `step`, with the defaults and with a long skip and delay."""

    def compile_timer(env: fj.Env) -> Timer:
        state, actions = env.reset(num_envs=games)[0], np.zeros((games, 2), np.int32)
        run = timer(lambda: jax.jit(env.step).lower(state, actions).compile())
        return lambda: jax.clear_caches() or run()

    envs = {"default": fj.make(), "long": fj.make(frame_skip=16, action_delay=320)}
    state_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(fj.make().reset()[0]))
    timers = {name: compile_timer(env) for name, env in envs.items()}
    return medians(timers, repeats, warm_up=repeats > 1) | {"state_bytes": state_bytes}


def matmul_rate(bfloat16: bool) -> dict[str, Any]:
    run = matmul_timer([(64, 768, 256, 256)], jnp.bfloat16 if bfloat16 else jnp.float32)
    return {"flops_per_second": 2 * 64 * 768 * 256 * 256 / medians({"run": run}, 3)["run"]}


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

    footsies_env.footsies_game.VectorizedFootsiesGame = Server  # this process does nothing else
    env = footsies_env.FootsiesEnv({"num_envs": games, "launch_binaries": False, "port": 0})
    env.reset()
    actions = np.random.default_rng(0).integers(6, size=(32, 2, games))
    theirs = timer(lambda: [env.step({"p1": p1, "p2": p2})[1] for p1, p2 in actions], len(actions))
    return medians({"theirs": theirs, "ours": step_timer(games)}, repeats)


if __name__ == "__main__":
    name, cores, arguments = sys.argv[1:]
    fj.configure_cpu(int(cores))
    measure = globals().get(name) or getattr(importlib.import_module(_OF_TRAINING), name)
    result = measure(**json.loads(arguments))
    print(json.dumps(result | cpu.hardware() | {"jax": jax.__version__}))
