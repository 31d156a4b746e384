"""`footsies reproduce`: the paper's protocol, as training commands run side by side."""

import dataclasses
import datetime
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

from footsies_jax import checks
from footsies_jax._internal import console, files
from footsies_jax._internal.outputs import locked
from footsies_jax.agents.storage import old_runs
from footsies_jax.benchmark.paper.match_log import MatchLog
from footsies_jax.benchmark.paper.protocol import LABELS, Budget, Plan, Run
from footsies_jax.benchmark.paper.report import write_report
from footsies_jax.benchmark.paper.results import Results
from footsies_jax.checks import FootsiesError
from footsies_jax.cli import processes
from footsies_jax.cli.bench import workers
from footsies_jax.cli.train import load_algorithm
from footsies_jax.training import Settings
from footsies_jax.training.runs.folder import begun_run
from footsies_jax.training.runs.resuming import check_same

VERSION = 1
SECONDS_TO_START = 30  # importing and compiling, for each run
OVERHEAD = 1.5  # a run's time, evaluations included, over that of its matrix multiplications


@dataclasses.dataclass(frozen=True)
class Reproduce:
    """Run the paper's protocol and draw its figures. Run the same command again to resume."""

    out: Path = Path("runs/reproduce")
    """The folder for runs, data, figures and the report."""
    plan: Plan = dataclasses.field(default_factory=Plan)
    jobs: int | None = None
    """Runs at a time; by default one per core, or one per GPU."""
    dry_run: bool = False
    """Only list the runs and estimate their time."""
    report_only: bool = False
    """Train nothing; write the report from the folder's own plan and its finished runs."""


class Slot(NamedTuple):
    """What one run at a time may use."""

    cores: list[int] | None
    variables: dict[str, str]


def main(argv: list[str]) -> None:
    flags = console.parse(Reproduce, argv, "footsies reproduce")
    out, plan_path = flags.out, flags.out / "plan.json"
    if flags.report_only:
        plan, pending = _read_plan(plan_path), []
    else:
        _check_free(out, plan_path)
        plan = _as_begun(flags.plan, plan_path)
        runs = list(plan.runs())
        MatchLog(out).check_complete(plan.pairings(runs))
        pending = [run for run in runs if not run.is_finished(out)]
    if flags.dry_run:
        _list_runs(plan, out)
    slots = _announce(plan, pending, flags.jobs)
    if flags.dry_run:
        return
    with locked(out):
        files.write_json(plan_path, {**files.header("plan", VERSION), **dataclasses.asdict(plan)})
        _train(plan, pending, out, slots)
        console.start_jax()
        write_report(Results(plan, out))
    console.out.print(f"The report is {out / 'report.md'}")


def _check_free(out: Path, plan_path: Path) -> None:
    if plan_path.exists():
        _read_plan(plan_path)
    elif taken := next(filter(Path.exists, (out / "report.md", out / "figures")), None):
        raise FootsiesError(f"{taken} already exists. Choose another --out.")


def _read_plan(path: Path) -> Plan:
    stored = files.read_document(path, "plan", VERSION)
    try:
        counts = {field.name: stored[field.name] for field in dataclasses.fields(Plan)}
        return Plan(budget=Budget(**old_runs.NO_FLOOR | counts.pop("budget")), **counts)
    except (KeyError, TypeError) as error:
        raise FootsiesError(f"{path} is damaged: {error}") from None


def _as_begun(plan: Plan, path: Path) -> Plan:
    """`plan`, if its runs can stand beside those in the folder, whose floor is the default."""
    floors = {
        stored["settings"].get("advantage_floor"): folder.name
        for folder in sorted(path.parent.glob("runs/*"))
        if (stored := begun_run(folder))
    }
    if not floors:
        return plan
    if len(floors) > 1:
        each = ", ".join(f"{name} has {floor}" for floor, name in floors.items())
        raise FootsiesError(
            f"The runs in {path.parent} differ in their advantage_floor ({each}), so they cannot "
            "be compared. Move one kind away, or choose another --out."
        )
    (floor,), budget = floors, plan.budget
    if budget.advantage_floor is None and floor is not None:
        checks.note(f"The runs in {path.parent} keep their --advantage-floor of {floor:g}.")
        budget = dataclasses.replace(budget, advantage_floor=floor)
    begun = dataclasses.asdict(_read_plan(path).budget if path.exists() else budget)
    check_same(path.parent, begun | {"advantage_floor": floor}, dataclasses.asdict(budget))
    return dataclasses.replace(plan, budget=budget)


def _list_runs(plan: Plan, out: Path) -> None:
    for run in plan.runs():
        state = "begun" if begun_run(run.folder(out)) else "to do"
        state = "finished" if run.is_finished(out) else state
        what = f"best response to {run.victim.name}" if run.victim else LABELS[run.group]
        timesteps = _settings(plan, run).total_timesteps
        console.out.print(f"{run.name:<23} {what:<29} {timesteps:>11,} steps  {state}")


def _settings(plan: Plan, run: Run) -> Settings:
    config = load_algorithm("ppo" if run.victim else run.algorithm).presets[plan.budget.preset]
    if plan.budget.total_timesteps is None:
        return config
    return dataclasses.replace(config, total_timesteps=plan.budget.total_timesteps)


def _flops(plan: Plan, run: Run) -> float:
    config = _settings(plan, run)
    weights = config.hidden_size * (85 + (config.hidden_layers - 1) * config.hidden_size)
    passes = 4 if run.algorithm == "emagnet" and not run.victim else 3  # the magnet is one more
    seats = 1 if run.victim else 2
    return 2 * weights * seats * config.total_timesteps * (1 + passes * config.update_epochs)


def _announce(plan: Plan, pending: list[Run], jobs: int | None) -> list[Slot]:
    """Print the plan and an estimate, and return a slot for each run at a time."""
    for cut in plan.cuts():
        console.out.print(f"Unlike the paper, {cut}.")
    if not pending:
        return []
    speed = workers.measure("matmul_rate", cores=1, bfloat16=plan.budget.bfloat16)
    slots = _slots(speed["backend"], jobs)
    # An accelerator waits on the launches of many small kernels, and FLOPs do not count those.
    estimate = "Each run's log.txt will give its time left."
    if speed["backend"] == "cpu":
        flops = sum(_flops(plan, run) for run in pending)
        seconds = OVERHEAD * flops / speed["flops_per_second"] + SECONDS_TO_START * len(pending)
        left = datetime.timedelta(seconds=round(seconds / min(len(slots), len(pending))))
        estimate = f"Estimated time: {left}, from this machine's speed at matrix multiplication."
    total = len(list(plan.runs()))
    console.out.print(f"{len(pending)} of {total} runs to go, {len(slots)} at a time. {estimate}")
    return slots


def _slots(backend: str, jobs: int | None) -> list[Slot]:
    """A core or a GPU each. That beats sharing them, and keeps results independent of --jobs."""
    if backend == "cpu":
        slots, unit = [Slot([core], {}) for core in processes.core_ids()], "core"
    elif backend == "gpu":
        slots = [Slot(None, {processes.GPU_VARIABLE: gpu}) for gpu in processes.gpu_ids()]
        unit = "GPU"
    else:
        slots, unit = [Slot(None, {})], "machine"
    if jobs is not None:
        checks.integer(f"With a {unit} for each run, jobs", jobs, 1, len(slots))
    return slots[:jobs]


def _train(plan: Plan, pending: list[Run], out: Path, slots: list[Slot]) -> None:
    active: dict[int, tuple[Run, subprocess.Popen[str]]] = {}
    on_sigterm: Any = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        while pending or active:
            for slot, share in enumerate(slots):
                if slot in active and active[slot][1].poll() is not None:
                    _check_exit(*active.pop(slot), out)
                ready = [r for r in pending if not r.victim or r.victim.policy(out).exists()]
                if ready and slot not in active:
                    pending.remove(run := ready[0])
                    active[slot] = run, _start(plan, run, out, share)
            time.sleep(0.2)
    finally:
        for _, process in active.values():
            process.terminate()  # each run writes a checkpoint as it stops
        for _, process in active.values():
            process.wait()
        signal.signal(signal.SIGTERM, on_sigterm)


def _start(plan: Plan, run: Run, out: Path, slot: Slot) -> subprocess.Popen[str]:
    run.folder(out).mkdir(parents=True, exist_ok=True)
    console.out.print(f"{time.strftime('%H:%M')} started {run.name}")
    with (run.folder(out) / "log.txt").open("a") as log:
        options: dict[str, Any] = {"stdout": log, "stderr": log, "env": os.environ | slot.variables}
        command = plan.command(run, out)
        return processes.spawn("footsies_jax", command, slot.cores, **options)


def _check_exit(run: Run, process: subprocess.Popen[str], out: Path) -> None:
    if process.returncode:
        log = run.folder(out) / "log.txt"
        last_line = (log.read_text(errors="replace").strip().splitlines() or [""])[-1]
        raise FootsiesError(f"The run {run.name} stopped: {last_line} (The rest is in {log}.)")
    console.out.print(f"{time.strftime('%H:%M')} finished {run.name}")
