"""`footsies bench`. Every verdict is a ratio of two times from the same run."""

import dataclasses
import importlib.util
import json
import platform
import re
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table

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
    """Also time updates, several seeds at once and a match; a few minutes more."""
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
    report = _measure(flags, sizes, on_cpu)
    if flags.json:
        console.out.print(json.dumps(report, indent=2))
    else:
        _print(report)
    if flags.plot:
        _plot(report, flags.plot)


def measure(name: str, cores: int | None, *python: str, **arguments: Any) -> dict[str, Any]:
    console.err.print(f"measuring {name.replace('_', ' ')}")
    return workers.measure(name, cores, *python, **arguments)


def _measure(flags: Bench, sizes: list[int], on_cpu: bool) -> dict[str, Any]:
    repeats, cores = flags.repeats, 1 if on_cpu else None
    one = measure("steps", cores, sizes=sizes, other_ways=[REFERENCE], repeats=repeats)
    step = one[f"step/{REFERENCE}"]
    rows = [
        {
            "games": n,
            "steps_per_second": n / one[f"step/{n}"],
            "step_seconds": one[f"step/{n}"],
            "copy_seconds": one[f"copy/{n}"],
        }
        for n in sizes
    ]
    figures = {
        "step / copy, 4,096 games": step / one[f"copy/{REFERENCE}"],
        "vmap(step) / batched step": one[f"vmap/{REFERENCE}"] / step,
        "scan(step), stacking the results / batched step": one[f"stacked/{REFERENCE}"] / step,
    }
    for n in sorted({sizes[0], sizes[-1]} - {REFERENCE}):
        figures[f"time per game, {n:,} / 4,096 games"] = one[f"step/{n}"] / n / (step / REFERENCE)

    stack = measure("wrappers", cores, games=REFERENCE, repeats=repeats)
    figures["five wrappers against random / step"] = stack["against_random"] / stack["bare"]
    figures["the same against ppo / (step + its network)"] = stack["against_ppo"] / (
        stack["bare"] + stack["network"]
    )

    called = measure("from_python", cores, games=48, repeats=repeats)
    figures["µs for an empty jitted call"] = 1e6 * called["empty"]
    figures["µs for one game's step, called from Python"] = 1e6 * called["step"]
    if "adapter" in called:
        figures["µs for the PettingZoo adapter's step, 48 games"] = 1e6 * called["adapter"]

    if on_cpu and processes.CAN_PIN and usable_cores() > 1:
        two = measure("two_cores", 2, games=REFERENCE, repeats=repeats)
        figures["speed, two cores / one"] = two["one"] / two["two"]
        figures["the same for two unrelated batches"] = two["one"] / two["apart"]
    if flags.other_python:
        python = str(flags.other_python)
        other = measure("steps", cores, python, sizes=[REFERENCE], other_ways=[], repeats=repeats)
        figures[f"speed, JAX {other['jax']} / {one['jax']}"] = step / other[f"step/{REFERENCE}"]
    if importlib.util.find_spec("footsiesgym"):
        both = measure("original", cores, games=REFERENCE, repeats=repeats)
        figures["speed, ours / footsies-gym's Python half"] = both["theirs"] / both["ours"]

    compiled = measure("compilation", cores, games=REFERENCE, repeats=5 if on_cpu else 1)
    figures |= {
        "seconds to compile step": compiled["default"],
        "the same at frame skip 16, delay 320": compiled["long"],
        "bytes of state a game": compiled["state_bytes"],
    }
    training = []
    if flags.training:
        figures |= _training_figures(repeats, cores, "quick" if on_cpu else "gpu")
        figures |= _paper_figures(repeats) if on_cpu else {}
        training = measure("rates", cores, repeats=repeats)["rows"]
    machine = {name: one[name] for name in ("backend", "device", "matmul_precision", "jax")}
    machine |= {"processor": _processor(), "python": platform.python_version()}
    return {**machine, "batches": rows, "figures": figures, "training": training}


def _training_figures(repeats: int, cores: int | None, preset: str) -> dict[str, float]:
    match = measure("match", cores, repeats=repeats)
    seeds = measure("seeds", cores, preset=preset, count=5, repeats=repeats)
    return {
        "million steps a second in the champion's mirror match": 1e-6 / match["step"],
        f"five seeds / one, in PPO's {preset} preset": seeds["many"] / seeds["one"],
    }


def _paper_figures(repeats: int) -> dict[str, float]:
    """Of the paper's settings, whose 48 games suit one core."""
    seconds = measure("updates", 1, repeats=repeats)
    short, long = (measure("memory", 1, timesteps=n)["peak_bytes"] for n in (30_720, 307_200))
    return {
        "seconds for a PPO update": seconds["ppo"],
        "PPO update / its matrix products": seconds["ppo"] / seconds["matmuls"],
        "EMAgnet update / PPO's": seconds["emagnet"] / seconds["ppo"],
        "PFSP update / PPO's": seconds["pfsp"] / seconds["ppo"],
        "PPO update, bfloat16 / float32": seconds["ppo_bfloat16"] / seconds["ppo"],
        "peak memory, a run ten times as long / short": long / short,
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _where(report: dict[str, Any]) -> str:
    processor = "one core of " * processes.CAN_PIN + report["processor"]
    return f"{processor if report['backend'] == 'cpu' else report['device']}, JAX {report['jax']}"


def _print(report: dict[str, Any]) -> None:
    batches = Table(box=box.SIMPLE_HEAD)
    for heading in ("games", "steps a second", "step, µs", "copy, µs", "step / copy"):
        batches.add_column(heading, justify="right")
    for row in report["batches"]:
        games, speed, step, copy = row.values()
        times = f"{step * 1e6:,.1f}", f"{copy * 1e6:,.1f}"
        batches.add_row(f"{games:,}", f"{speed:,.0f}", *times, f"{step / copy:.1f}")
    figures = Table(box=box.SIMPLE_HEAD, show_header=False)
    for name, value in report["figures"].items():
        figures.add_row(name, f"{value:.3g}")
    console.out.print(_where(report), batches, figures)
    if report["training"]:
        headings = "update, in bfloat16 unless it says", "timesteps a second", "of a matmul's rate"
        updates = Table(*headings, box=box.SIMPLE_HEAD)
        for case, speed, share in (row.values() for row in report["training"]):
            updates.add_row(case, f"{speed:,.0f}", f"{share:.0%}")
        console.out.print(updates)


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
