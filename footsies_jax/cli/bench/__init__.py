"""`footsies bench`. Every verdict is a ratio of two times from the same run."""

import dataclasses
import importlib.util
import json
import platform
import re
from pathlib import Path
from typing import Any, Literal

from rich import box
from rich.table import Column, Table

from footsies_jax import checks
from footsies_jax._internal import console
from footsies_jax._internal.cpu import usable_cores
from footsies_jax.cli import processes
from footsies_jax.cli.bench import workers

REFERENCE = 4096  # games, for the ratios
CPU_SIZES = 48, 1024, 16_384, 65_536
ACCELERATOR_SIZES = 48, 16_384, 131_072, 1_048_576


@dataclasses.dataclass(frozen=True)
class Bench:
    """Time env.step in a scan, with resets and both observations, beside a copy of them."""

    games: tuple[int, ...] = ()
    """Sizes of batch besides 4,096; by default up to 65,536, or a million on an accelerator."""
    repeats: int = 9
    """Timings behind each median."""
    training: bool = False
    """Also time updates, several seeds at once, a match and the solver; a few minutes more."""
    only: Literal["steps", "uses", "training"] | None = None
    """Measure one part: the bare step, the ways to use it, or training."""
    other_python: Path | None = None
    """The interpreter of another environment with footsies-jax, to compare versions of JAX."""
    json: bool = False
    """Print JSON instead of tables."""
    plot: Path | None = None
    """Write a PNG of steps a second against games."""


def main(argv: list[str]) -> None:
    flags = console.parse(Bench, argv, "footsies bench")
    checks.integer("repeats", flags.repeats, 5, 1000)
    sizes = [checks.integer("games", n, 1, 2**22) for n in flags.games]
    on_cpu = processes.backend() == "cpu"
    sizes = sorted({REFERENCE, *(sizes or (CPU_SIZES if on_cpu else ACCELERATOR_SIZES))})
    parts = [flags.only] if flags.only else ["steps", "uses", *["training"] * flags.training]
    if flags.plot and "steps" not in parts:
        raise checks.FootsiesError("--plot draws the steps, so leave out --only or choose those.")
    bench = _Bench(flags, on_cpu, sizes)
    for part in parts:
        getattr(bench, part)()
    if flags.json:
        console.out.print(json.dumps(bench.report, indent=2))
    if flags.plot:
        _plot(bench.report, flags.plot)


class _Bench:
    """Prints each figure as it comes, since compiling for an accelerator takes minutes."""

    def __init__(self, flags: Bench, on_cpu: bool, sizes: list[int]) -> None:
        self.flags, self.on_cpu, self.sizes = flags, on_cpu, sizes
        self.cores, self.out = 1 if on_cpu else None, console.err if flags.json else console.out
        self.report: dict[str, Any] = {"batches": [], "figures": {}, "training": []}

    def steps(self) -> None:
        one = self._measure("steps", sizes=self.sizes, other_ways=[REFERENCE])
        step = one[f"step/{REFERENCE}"]
        headings = "games", "steps a second", "step, µs", "copy, µs", "step / copy"
        table = Table(*(Column(name, justify="right") for name in headings), box=box.SIMPLE_HEAD)
        for n in self.sizes:
            own, copy = one[f"step/{n}"], one[f"copy/{n}"]
            self.report["batches"].append(
                {"games": n, "steps_per_second": n / own, "step_seconds": own, "copy_seconds": copy}
            )
            times = f"{own * 1e6:,.1f}", f"{copy * 1e6:,.1f}"
            table.add_row(f"{n:,}", f"{n / own:,.0f}", *times, f"{own / copy:.1f}")
        self.out.print(table)
        self._show("step / copy, 4,096 games", step / one[f"copy/{REFERENCE}"])
        self._show("vmap(step) / batched step", one[f"vmap/{REFERENCE}"] / step)
        stacked = one[f"stacked/{REFERENCE}"]
        self._show("scan(step), stacking the results / batched step", stacked / step)
        for n in sorted({self.sizes[0], self.sizes[-1]} - {REFERENCE}):
            self._show(
                f"time per game, {n:,} / 4,096 games", one[f"step/{n}"] / n * REFERENCE / step
            )
        if python := self.flags.other_python:
            other = self._measure("steps", python=str(python), sizes=[REFERENCE], other_ways=[])
            self._show(
                f"speed, JAX {other['jax']} / {one['jax']}", step / other[f"step/{REFERENCE}"]
            )

    def uses(self) -> None:
        stack = self._measure("wrappers", games=REFERENCE)
        self._show("five wrappers against random / step", stack["against_random"] / stack["bare"])
        both = stack["bare"] + stack["network"]
        self._show("the same against ppo / (step + its network)", stack["against_ppo"] / both)

        called = self._measure("from_python", games=48)
        self._show("µs for an empty jitted call", 1e6 * called["empty"])
        self._show("µs for one game's step, called from Python", 1e6 * called["step"])
        if "adapter" in called:
            self._show("µs for the PettingZoo adapter's step, 48 games", 1e6 * called["adapter"])

        if self.on_cpu and processes.CAN_PIN and usable_cores() > 1:
            two = self._measure("two_cores", cores=2, games=REFERENCE)
            self._show("speed, two cores / one", two["one"] / two["two"])
            self._show("the same for two unrelated batches", two["one"] / two["apart"])
        if importlib.util.find_spec("footsiesgym"):
            timed = self._measure("original", games=REFERENCE)
            self._show("speed, ours / footsies-gym's Python half", timed["theirs"] / timed["ours"])

        compiled = self._measure("compilation", games=REFERENCE, repeats=5 if self.on_cpu else 1)
        self._show("seconds to compile step", compiled["default"])
        self._show("the same at frame skip 16, delay 320", compiled["long"])
        self._show("bytes of state a game", compiled["state_bytes"])

    def training(self) -> None:
        step, preset = self._measure("match")["step"], "quick" if self.on_cpu else "gpu"
        self._show("million steps a second in the champion's mirror match", 1e-6 / step)
        self._show("seconds for an exact exploitability", self._measure("exact")["seconds"])
        seeds = self._measure("seeds", preset=preset, count=5)
        self._show(f"five seeds / one, in PPO's {preset} preset", seeds["many"] / seeds["one"])
        if self.on_cpu:
            self._papers_settings()
        self.report["training"] = rows = self._measure("rates")["rows"]
        headings = "update, in bfloat16 unless it says", "timesteps a second", "of a matmul's rate"
        table = Table(*headings, box=box.SIMPLE_HEAD)
        for case, speed, share in (row.values() for row in rows):
            table.add_row(case, f"{speed:,.0f}", f"{share:.0%}")
        self.out.print(table)

    def _papers_settings(self) -> None:
        """Their 48 games suit one core."""
        seconds = self._measure("updates")
        self._show("seconds for a PPO update", ppo := seconds["ppo"])
        self._show("PPO update / its matrix products", ppo / seconds["matmuls"])
        self._show("EMAgnet update / PPO's", seconds["emagnet"] / ppo)
        self._show("PFSP update / PPO's", seconds["pfsp"] / ppo)
        self._show("PPO update, bfloat16 / float32", seconds["ppo_bfloat16"] / ppo)
        short, long = (workers.measure("memory", 1, timesteps=n) for n in (30_720, 307_200))
        growth = long["peak_bytes"] / short["peak_bytes"]
        self._show("peak memory, a run ten times as long / short", growth)

    def _measure(self, name: str, **arguments: Any) -> dict[str, Any]:
        console.err.print(f"measuring {name.replace('_', ' ')}")
        usual: dict[str, Any] = {"cores": self.cores, "repeats": self.flags.repeats}
        found = workers.measure(name, **usual | arguments)
        if "backend" not in self.report:
            machine = {key: found[key] for key in ("backend", "device", "matmul_precision", "jax")}
            machine |= {"processor": _processor(), "python": platform.python_version()}
            self.report = machine | self.report
            self.out.print(_where(self.report))
        return found

    def _show(self, name: str, value: float) -> None:
        self.report["figures"][name] = value
        self.out.print(f"  {name:<56}{value:.3g}")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _where(report: dict[str, Any]) -> str:
    processor = "one core of " * processes.CAN_PIN + report["processor"]
    return f"{processor if report['backend'] == 'cpu' else report['device']}, JAX {report['jax']}"


def _plot(report: dict[str, Any], path: Path) -> None:
    from footsies_jax.evaluation import plots

    figure, (ax,) = plots.panels(1, width=6.4)
    games = [row["games"] for row in report["batches"]]
    lines = ("copying the observations alone", "copy", "s--"), ("env.step", "step", "o-")
    for label, key, style in lines:
        speeds = [row["games"] / row[f"{key}_seconds"] / 1e6 for row in report["batches"]]
        ax.plot(games, speeds, style, label=label)
    ax.set(
        xscale="log", xlabel="games", ylabel="million steps a second", title=_where(report), ylim=0
    )
    ax.set_xticks(games, [f"{n:,}" for n in games])
    ax.minorticks_off()
    ax.grid(alpha=0.25)
    ax.legend()
    plots.save(figure, path)
