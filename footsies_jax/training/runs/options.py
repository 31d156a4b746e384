"""What a run is told besides its algorithm's settings."""

import dataclasses
from pathlib import Path

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax._internal.cpu import MAX_DEVICES
from footsies_jax.evaluation.matches import MAX_GAMES, MAX_SEED
from footsies_jax.training.settings import MAX_TIMESTEPS

MAX_SEEDS = 1024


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
    """Continue the run in the folder, with its own settings, or start it if there is none."""
    checkpoint_every: int = 1_000_000
    """Timesteps between checkpoints."""
    eval_every: int | None = None
    """Timesteps between rows of metrics.jsonl. By default 500,000 or 60 updates, whichever is
    more, but at most a tenth of the run."""
    eval_games: int = 64
    """Games against each scripted opponent for each row; 0 for none."""
    keep_policies: bool = False
    """Keep the policy of every row of metrics.jsonl, as policies/TIMESTEPS.safetensors."""
    devices: int | None = None
    """Devices to shard the games over; by default every accelerator, or one CPU device."""
    tensorboard: bool = False
    """Also write the metrics for TensorBoard."""
    wandb: bool = False
    """Also send the metrics to Weights & Biases, which its WANDB_* variables configure."""

    def __post_init__(self) -> None:
        checks.make_plain(self)
        checks.integer("seeds", self.seeds, 1, MAX_SEEDS)
        checks.integer("seed", self.seed, 0, MAX_SEED + 1 - self.seeds)
        checks.integer("checkpoint_every", self.checkpoint_every, 1, MAX_TIMESTEPS)
        checks.integer("eval_games", self.eval_games, 0, MAX_GAMES)
        if self.eval_every is not None:
            checks.integer("eval_every", self.eval_every, 1, MAX_TIMESTEPS)
        if self.devices is not None:
            checks.integer("devices", self.devices, 1, MAX_DEVICES)

    def folder(self, algorithm: str) -> Path:
        return files.as_path(self.out or f"runs/{algorithm}")
