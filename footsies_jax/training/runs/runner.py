"""Runs an algorithm in chunks, with logs and checkpoints, so that it survives being killed."""

import contextlib
import dataclasses
import functools
import itertools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from footsies_jax import agents, checks, evaluation
from footsies_jax._internal import console, cpu, files
from footsies_jax._internal.progress import bar
from footsies_jax.agents.storage.runs import POLICY, SUMMARY, VERSION
from footsies_jax.checks import DivergedError
from footsies_jax.env import Env
from footsies_jax.evaluation.schedule import Schedule
from footsies_jax.evaluation.stacks import Arena
from footsies_jax.training.algorithm import Algorithm
from footsies_jax.training.runs import checkpoints, dashboards, devices, resuming, scripts, signals
from footsies_jax.training.runs.dashboards import Callback
from footsies_jax.training.runs.folder import Row, RunFolder, begun_run
from footsies_jax.training.runs.options import RunOptions
from footsies_jax.training.runs.policies import Policies
from footsies_jax.training.runs.program import Program, Progress
from footsies_jax.training.settings import RunSettings
from footsies_jax.wrappers.base import layers
from footsies_jax.wrappers.versus import is_plain

CHUNK_TIMESTEPS = 32_768  # a few seconds at most, which is how long Ctrl-C waits
FEW_GAMES = 1024  # for an accelerator


def run(
    algorithm: Algorithm, config: RunSettings, options: RunOptions, callback: Callback | None = None
) -> list[Path]:
    """Train into a folder, as `footsies train` does, and return each seed's policy file.

    On resuming, a setting that has been left at its default keeps the value that it began with.
    `callback` gets each new row of the metrics, with its "seed". If it raises, the run is saved.
    """
    preset = next((name for name, p in algorithm.presets.items() if p == config), None)
    if options.resume and (stored := devices.ask_chief(begun_run, options.folder(algorithm.name))):
        config = resuming.as_begun(config, algorithm.presets, stored)
        eval_every = options.eval_every or stored.get("eval_every")
        options = dataclasses.replace(options, eval_every=eval_every)
    return run_exactly(algorithm, config, options, preset, callback)


def run_exactly(
    algorithm: Algorithm,
    config: RunSettings,
    options: RunOptions,
    preset: str | None,
    callback: Callback | None = None,
) -> list[Path]:
    """`run`, for settings that are final, and that started from `preset`."""
    dashboards.check_installed(options)
    job = _Run(algorithm, config, options)
    origin = {
        "preset": preset,
        "differs_from": resuming.differences(config, algorithm.presets),
        "scripts": [scripts.identify(algorithm, config)],
        "hardware": cpu.hardware(),
    }
    claim = job.folder.claim(config, job.description, origin, options.resume)
    with contextlib.ExitStack() as stack:
        devices.on_chief(stack.enter_context, claim)
        if not devices.largest(devices.is_chief() and job.folder.is_finished()):
            job.train(callback)
    return [path / POLICY for path in job.folder.seed_paths]


class _Run:
    def __init__(self, algorithm: Algorithm, config: RunSettings, options: RunOptions) -> None:
        self.algorithm, self.config, self.options = algorithm, config, options
        self.seeds = range(options.seed, options.seed + options.seeds)
        self.folder = RunFolder(options.folder(algorithm.name), self.seeds)
        self.mesh = devices.make_mesh(config.parallel_games, options.devices)
        self.eval_every = options.eval_every or _default_eval_every(config)
        self.description = {
            "algorithm": algorithm.name,
            "seed": options.seed,
            "seeds": options.seeds,
            "eval_every": self.eval_every,
            "eval_games": options.eval_games,
            "settings": config,
            **algorithm.inputs,
        }
        self.policies = Policies(algorithm, config, self.folder)
        self.arena: tuple[Arena, int] | None = None  # kept, since a new `draw` would compile again
        self.update = self.logged_update = 0
        self.clock_origin = _clocks()

    @property
    def timesteps(self) -> int:
        return self.update * self.config.batch_timesteps

    def train(self, callback: Callback | None) -> None:
        config, options = self.config, self.options
        _suggest_gpu_preset(self.algorithm, config)
        program = Program(self.algorithm, config, self.seeds, self.mesh)
        progress = self._restore(program)
        devices.on_chief(self.folder.rewind_metrics, self.timesteps)
        name, total = self.algorithm.name, config.num_updates * config.batch_timesteps
        with (
            dashboards.opened(self.folder, options, self.description, callback) as tell,
            signals.held() as held,
            bar(name, total, "steps", self.timesteps, shown=devices.is_chief(), keep=True) as show,
        ):
            while self.update < config.num_updates:
                next_row = self._next(self.eval_every)
                next_save = self._next(options.checkpoint_every)
                stop = min(next_row, next_save, self._next(CHUNK_TIMESTEPS))
                advanced, is_finite = program.advance(progress, self.update, stop)
                if not is_finite:
                    self._stop_diverged(progress)
                self.update = stop
                progress, rows = self._log(advanced) if stop == next_row else (advanced, [])
                show(self.timesteps, _win_rates(rows) if rows else None)
                try:
                    devices.on_chief(tell, rows)
                except Exception:
                    self._save(progress)
                    raise
                self._save_or_stop(progress, held, is_due=stop == next_save)
        devices.on_chief(self._finish, self.policies.of(progress.state))

    def _save_or_stop(self, progress: Progress, held: signals.Held, is_due: bool) -> None:
        """Any signal gets a checkpoint first, and only then its launcher's handler."""
        caught = list(held.caught)
        is_signalled = devices.largest(bool(caught))
        if is_due or is_signalled:
            self._save(progress)
        if stop := is_signalled and devices.largest(held.stopping):
            console.err.print(
                f"Stopped at {self.timesteps:,} timesteps. "
                "Run the same command with --resume to go on."
            )
            raise SystemExit(128 + stop)  # which passes the signals on
        held.pass_on(caught)

    def _stop_diverged(self, last_good: Progress) -> NoReturn:
        why = f"The loss or the weights turned NaN or infinite after {self.timesteps:,} timesteps."
        if not self.update:
            raise DivergedError(f"{why} Try a lower --learning-rate.")
        self._save(last_good)
        raise DivergedError(
            f"{why} The last good state is in {self.folder.checkpoints}. "
            "Try a lower --learning-rate, with another --out."
        )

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
        add = functools.partial(self.policies.write, self.policies.of(progress.state), POLICY)
        devices.on_chief(checkpoints.save, self.folder.checkpoints, self.timesteps, snapshot, add)

    def _restore(self, program: Program) -> Progress:
        blank = self._snapshot(devices.host_zeros(program.shapes))
        stored = devices.on_chief(checkpoints.restore, self.folder.checkpoints, blank)
        if not devices.largest(stored is not None):
            return program.begin()
        snapshot = devices.from_chief(stored or blank)
        self.update, self.logged_update = snapshot["updates"].tolist()
        self.clock_origin -= snapshot["clocks"]
        return program.place(devices.with_keys(snapshot["progress"], program.shapes))

    def _log(self, progress: Progress) -> tuple[Progress, list[Row]]:
        sums, updates = devices.to_host(progress.metric_sums), self.update - self.logged_update
        policies = self.policies.of(progress.state)
        if self.options.keep_policies:
            digits = len(str(self.config.total_timesteps))  # so that the names sort
            name = f"policies/{self.timesteps:0{digits}}.safetensors"
            devices.on_chief(self.policies.write, policies, name, self.folder.path)
        rows = [
            {
                "timesteps": self.timesteps,
                "update": self.update,
                **{name: float(total[index]) / updates for name, total in sums.items()},
                **results,
            }
            for index, results in enumerate(self._evaluate(policies))
        ]
        devices.on_chief(self.folder.log, rows)
        self.logged_update = self.update
        zeros = jax.tree.map(lambda x: x - x, progress.metric_sums)  # on the same devices
        return progress._replace(metric_sums=zeros), rows

    def _evaluate(self, policies: Sequence[agents.Policy]) -> list[Row]:
        rows: list[Row] = [{} for _ in policies]
        if not self.options.eval_games:
            return rows
        opponents = self.algorithm.opponents(self.config)
        names, players = list(opponents), [*policies, *opponents.values()]
        pairs = list(itertools.product(range(len(policies)), range(len(policies), len(players))))
        keys = jnp.stack([self._evaluation_key(self.seeds[index]) for index, _ in pairs])
        self.arena = self.arena or _arena(self.config, policies[0], self.options.eval_games)
        schedule = Schedule(self.arena[0], players, pairs, keys, self.arena[1])
        for (row, name), match in zip(itertools.product(rows, names), schedule, strict=True):
            summary = evaluation.summarize(match)
            kept = ("win_rate", "loss_rate", "tie_rate", "mean_return", "episode_length")
            row |= {f"{name}/{measure}": summary[measure] for measure in kept}
            row |= {f"{name}/uses/{move}": uses for move, uses in summary["move_uses"].items()}
        return rows

    def _evaluation_key(self, seed: int) -> jax.Array:
        return jax.random.fold_in(jax.random.key(seed), 2**31 + self.update)  # not training's

    def _finish(self, policies: list[agents.Policy]) -> None:
        seconds, cpu_seconds = (_clocks() - self.clock_origin).round(1).tolist()
        summary = {
            **files.header("run summary", VERSION),
            "timesteps": self.timesteps,
            "seconds": seconds,
            "cpu_seconds": cpu_seconds,
            "devices": [device.device_kind for device in self.mesh.devices],
            "hardware": cpu.hardware(),
            "jax": jax.__version__,
        }
        files.write_json(self.folder.path / SUMMARY, summary)
        self.policies.write(policies, POLICY, self.folder.path)


def _arena(config: RunSettings, policy: agents.Policy, games: int) -> tuple[Arena, int]:
    """As much of the run's stack as a match can play, and a number of games that it takes."""
    for env, count in itertools.product(
        layers(whole := config.env), (games, config.parallel_games)
    ):
        match = functools.partial(evaluation.play, env, policy, policy, games=count)
        with contextlib.suppress(Exception):  # as from one seat, or arrays for a number of games
            if is_plain(env) or jax.eval_shape(match, jax.random.key(0)):
                break
    else:
        env, count = Env(whole.config), games
    if env is not whole:
        checks.note(
            f"A match cannot be played in {type(whole).__name__}, so the log leaves it out."
        )
    return env, count


def _default_eval_every(config: RunSettings) -> int:
    # An accelerator takes as long over one game that times out as over many large updates.
    seldom = max(500_000, 60 * config.batch_timesteps)
    return min(seldom, max(1, config.total_timesteps // 10))


def _suggest_gpu_preset(algorithm: Algorithm, config: RunSettings) -> None:
    is_idle = jax.default_backend() != "cpu" and config.parallel_games < FEW_GAMES
    if is_idle and (preset := algorithm.presets.get("gpu")) and devices.is_chief():
        checks.note(
            f"{config.parallel_games} games at a time leave an accelerator mostly idle; "
            f"--preset gpu plays {preset.num_envs:,}."
        )


def _win_rates(rows: Sequence[Row]) -> str:
    """Against each opponent, as the mean over the seeds."""
    return ", ".join(
        f"{np.mean([row[key] for row in rows]):.0%} wins v {key.removesuffix('/win_rate')}"
        for key in rows[0]
        if key.endswith("/win_rate")
    )


def _clocks() -> np.ndarray:
    return np.array([time.monotonic(), time.process_time()])
