"""Runs an algorithm in chunks, with logs and checkpoints, so that it survives being killed."""

import contextlib
import dataclasses
import operator
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from footsies_jax import agents, checks, console, evaluation, files
from footsies_jax.checks import FootsiesError
from footsies_jax.cpu import MAX_DEVICES
from footsies_jax.evaluation.matches import MAX_GAMES, MAX_SEED
from footsies_jax.metrics import Row
from footsies_jax.training import checkpoints, devices, display
from footsies_jax.training.algorithm import Algorithm
from footsies_jax.training.folder import POLICY, VERSION, RunFolder, summary_writer
from footsies_jax.training.program import Program, Progress
from footsies_jax.training.settings import MAX_TIMESTEPS, Settings, as_policy

MAX_SEEDS = 1024
CHUNK_TIMESTEPS = 32_768  # a few seconds at most, which is how long Ctrl-C waits


@dataclasses.dataclass(frozen=True, kw_only=True)
class RunOptions:
    """Where a run goes and how it is watched."""

    out: Path | None = None
    """The run's folder; runs/ALGORITHM by default."""
    seed: int = 0
    """The seed, or the first of several."""
    seeds: int = 1
    """Train this many consecutive seeds in one program, each into its own seed_N folder."""
    resume: bool = False
    """Continue the run in the folder, or start it if it has no checkpoint."""
    checkpoint_every: int = 1_000_000
    """Timesteps between checkpoints."""
    eval_every: int | None = None
    """Timesteps between rows of metrics.jsonl; by default 500,000 or a tenth of the run if less."""
    eval_games: int = 64
    """Games against each scripted opponent for each row; 0 for none."""
    devices: int | None = None
    """Devices to shard the games over; by default every accelerator, or one CPU device."""
    tensorboard: bool = False
    """Also write the metrics for TensorBoard."""

    def __post_init__(self) -> None:
        checks.integer("seeds", self.seeds, 1, MAX_SEEDS)
        checks.integer("seed", self.seed, 0, MAX_SEED + 1 - self.seeds)
        checks.integer("checkpoint_every", self.checkpoint_every, 1, MAX_TIMESTEPS)
        checks.integer("eval_games", self.eval_games, 0, MAX_GAMES)
        if self.eval_every is not None:
            checks.integer("eval_every", self.eval_every, 1, MAX_TIMESTEPS)
        if self.devices is not None:
            checks.integer("devices", self.devices, 1, MAX_DEVICES)


def run(algorithm: Algorithm, config: Settings, options: RunOptions) -> list[Path]:
    """Train into a folder, as `footsies train` does, and return each seed's policy file."""
    if options.tensorboard:
        summary_writer()
    job = _Run(algorithm, config, options)
    with contextlib.ExitStack() as stack:
        devices.on_chief(stack.enter_context, job.folder.claim(job.description, options.resume))
        if not devices.largest(devices.is_chief() and job.folder.is_finished()):
            job.train()
    return [path / POLICY for path in job.folder.seed_paths]


class _Run:
    def __init__(self, algorithm: Algorithm, config: Settings, options: RunOptions) -> None:
        self.algorithm, self.config, self.options = algorithm, config, options
        self.seeds = range(options.seed, options.seed + options.seeds)
        self.folder = RunFolder(Path(options.out or f"runs/{algorithm.name}"), self.seeds)
        self.mesh = devices.make_mesh(config.num_envs, options.devices)
        self.eval_every = options.eval_every or min(500_000, max(1, config.total_timesteps // 10))
        self.description = {
            "algorithm": algorithm.name,
            "seed": options.seed,
            "seeds": options.seeds,
            "eval_every": self.eval_every,
            "eval_games": options.eval_games,
            "settings": dataclasses.asdict(config),
            **algorithm.inputs,
        }
        self.update = self.logged_update = 0
        self.clock_origin = _clocks()

    @property
    def timesteps(self) -> int:
        return self.update * self.config.batch_timesteps

    def train(self) -> None:
        config, options = self.config, self.options
        program = Program(self.algorithm, config, self.seeds, self.mesh)
        progress = self._restore(program)
        devices.on_chief(self.folder.rewind_metrics, self.timesteps, options.tensorboard)
        total = config.num_updates * config.batch_timesteps
        bar = display.progress_bar(
            self.algorithm.name, total, self.timesteps, not devices.is_chief()
        )
        with _caught_signals() as caught, bar as show:
            while self.update < config.num_updates:
                next_row, next_save = (
                    self._next(self.eval_every),
                    self._next(options.checkpoint_every),
                )
                stop = min(next_row, next_save, self._next(CHUNK_TIMESTEPS))
                advanced, is_finite = program.advance(progress, self.update, stop)
                if not is_finite:
                    self._save(progress)
                    raise FootsiesError(
                        f"The loss or the weights turned NaN or infinite after {self.timesteps:,} "
                        f"timesteps. The last good state is in {self.folder.checkpoints}. "
                        "Try a lower --learning-rate, with another --out."
                    )
                self.update = stop
                progress, rows = self._log(advanced) if stop == next_row else (advanced, [])
                show(self.timesteps, rows)
                signal_number = devices.largest(max(caught, default=0))
                if stop == next_save or signal_number:
                    self._save(progress)
                if signal_number:
                    console.err.print(
                        f"Stopped at {self.timesteps:,} timesteps. "
                        "Run the same command with --resume to go on."
                    )
                    raise SystemExit(128 + signal_number)
        devices.on_chief(self._finish, self._policies(progress))

    def _next(self, every: int) -> int:
        """The next update count at which a multiple of `every` timesteps is reached, or the end."""
        target = (self.timesteps // every + 1) * every
        return min(-(-target // self.config.batch_timesteps), self.config.num_updates)

    def _snapshot(self, progress: Progress) -> dict[str, Any]:
        return {
            "progress": progress,
            "updates": np.array([self.update, self.logged_update], np.int32),
            "clocks": (_clocks() - self.clock_origin).astype(np.float32),
        }

    def _save(self, progress: Progress) -> None:
        snapshot = self._snapshot(devices.to_host(progress))
        devices.on_chief(checkpoints.save, self.folder.checkpoints, self.timesteps, snapshot)

    def _restore(self, program: Program) -> Progress:
        blank = self._snapshot(jax.tree.map(lambda s: np.zeros(s.shape, s.dtype), program.shapes))
        stored = devices.on_chief(checkpoints.restore, self.folder.checkpoints, blank)
        if not devices.largest(stored is not None):
            return program.begin()
        snapshot = devices.from_chief(stored or blank)
        self.update, self.logged_update = snapshot["updates"].tolist()
        self.clock_origin -= snapshot["clocks"]
        return program.place(snapshot["progress"])

    def _policies(self, progress: Progress) -> list[agents.NetworkPolicy]:
        params = devices.to_host(progress.state.learner.params)
        by_seed = (jax.tree.map(operator.itemgetter(n), params) for n in range(len(self.seeds)))
        return [as_policy(self.config, one) for one in by_seed]

    def _log(self, progress: Progress) -> tuple[Progress, list[Row]]:
        sums, updates = devices.to_host(progress.metric_sums), self.update - self.logged_update
        rows = [
            {
                "timesteps": self.timesteps,
                "update": self.update,
                **{name: float(total[index]) / updates for name, total in sums.items()},
                **self._evaluate(policy, self.seeds[index]),
            }
            for index, policy in enumerate(self._policies(progress))
        ]
        devices.on_chief(self.folder.log, rows, self.options.tensorboard)
        self.logged_update = self.update
        return progress._replace(
            metric_sums=jax.tree.map(lambda x: x - x, progress.metric_sums)
        ), rows

    def _evaluate(self, policy: agents.Policy, seed: int) -> Row:
        if not self.options.eval_games:
            return {}
        row: Row = {}
        key = jax.random.fold_in(jax.random.key(seed), 2**31 + self.update)  # apart from training's
        for name, opponent in self.algorithm.opponents(self.config).items():
            match = evaluation.play(self.config.env, policy, opponent, key, self.options.eval_games)
            summary = evaluation.summarize(match)
            kept = ("win_rate", "loss_rate", "tie_rate", "mean_return", "episode_length")
            row |= {f"{name}/{measure}": summary[measure] for measure in kept}
            row |= {f"{name}/uses/{move}": uses for move, uses in summary["move_uses"].items()}
        return row

    def _finish(self, policies: list[agents.NetworkPolicy]) -> None:
        seconds, cpu_seconds = (_clocks() - self.clock_origin).round(1).tolist()
        summary = {
            **files.header("run summary", VERSION),
            "timesteps": self.timesteps,
            "seconds": seconds,
            "cpu_seconds": cpu_seconds,
            "devices": [device.device_kind for device in self.mesh.devices],
            "jax": jax.__version__,
        }
        files.write_json(self.folder.path / "summary.json", summary)
        for policy, path in zip(policies, self.folder.seed_paths, strict=True):
            agents.save(policy, path / POLICY)


def _clocks() -> np.ndarray:
    return np.array([time.monotonic(), time.process_time()])


@contextlib.contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Collect Ctrl-C and SIGTERM, to be acted on between chunks. A second Ctrl-C stops at once."""
    caught: list[int] = []

    def catch(number: int, _: object) -> None:
        if number == signal.SIGINT and number in caught:
            raise KeyboardInterrupt
        caught.append(number)

    may_catch = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if may_catch else ()
    previous = {number: signal.signal(number, catch) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
