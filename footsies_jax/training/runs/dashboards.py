"""Sends a run's rows out of its folder: to TensorBoard, Weights & Biases, and a callback."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from footsies_jax._internal import extras, files
from footsies_jax.checks import FootsiesError
from footsies_jax.training.runs import devices
from footsies_jax.training.runs.folder import Row, RunFolder
from footsies_jax.training.runs.options import RunOptions

Callback = Callable[[Row], object]
Log = Callable[[int, Row], object]  # (seed, row)
_GIVEN = "WANDB_RUN_ID="


def check_installed(options: RunOptions) -> None:
    if options.tensorboard:
        _summary_writer()
    if options.wandb:
        _wandb_client()


@contextlib.contextmanager
def opened(
    folder: RunFolder, options: RunOptions, description: dict[str, Any], callback: Callback | None
) -> Iterator[Callable[[Sequence[Row]], None]]:
    """Yields `tell(a_row_for_each_seed)`, for the chief to call."""
    logs: list[Log] = []

    def begin(stack: contextlib.ExitStack) -> None:
        if options.tensorboard:
            logs.append(_tensorboard_log(folder))
        if options.wandb:
            logs.append(stack.enter_context(wandb_log(folder, description)))
        if callback:
            logs.append(lambda seed, row: callback({"seed": seed, **row}))

    def tell(rows: Sequence[Row]) -> None:
        for log in logs:
            for seed, row in zip(folder.seeds, rows, strict=False):
                log(seed, row)

    with contextlib.ExitStack() as stack:
        devices.on_chief(begin, stack)
        yield tell


def _summary_writer() -> Any:
    with extras.needs("tensorboard"):
        from tensorboardX import SummaryWriter
    return SummaryWriter


def _wandb_client() -> Any:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # the user asked only for their curves
    with extras.needs("wandb"):
        import wandb
    return wandb


def _tensorboard_log(folder: RunFolder) -> Log:
    """Starts the event files again, from the rows so far."""
    paths = {seed: folder.of_seed(seed) / "tensorboard" for seed in folder.seeds}

    def log(seed: int, row: Row) -> None:
        suffix = f".{row['timesteps']:015}"  # keeps two files of the same second apart
        with _summary_writer()(str(paths[seed]), filename_suffix=suffix) as writer:
            for name, value in row.items():
                writer.add_scalar(name, value, row["timesteps"])

    for path in paths.values():
        shutil.rmtree(path, ignore_errors=True)
    for seed, row in folder.history():
        log(seed, row)
    return log


@contextlib.contextmanager
def wandb_log(folder: RunFolder, description: dict[str, Any]) -> Iterator[Log]:
    """One of its runs for each seed. The rows so far that the server lacks are sent first."""
    history = folder.history()
    with contextlib.ExitStack() as stack:
        runs = {
            seed: stack.enter_context(_start(folder, run_id, seed, description))
            for seed, run_id in _run_ids(folder, is_begun=bool(history)).items()
        }
        firsts = {seed: run.step for seed, run in runs.items()}

        def log(seed: int, row: Row) -> None:
            if row["timesteps"] >= firsts[seed]:  # a resumed run repeats rows that were sent
                runs[seed].log(dict(row), step=row["timesteps"], commit=True)

        for seed, row in history:
            log(seed, row)
        yield log


def _run_ids(folder: RunFolder, is_begun: bool) -> dict[int, str]:
    """One for each seed. They are kept, so that resuming needs no variable to be set again."""
    kept = folder.path / "wandb/id.txt"
    if given := os.environ.get("WANDB_RUN_ID"):
        files.write_atomically(kept, _GIVEN + given)
    elif not (kept.exists() and is_begun):
        files.write_atomically(kept, secrets.token_hex(6))
    text = kept.read_text(encoding="utf-8").strip()
    stem, is_exact = text.removeprefix(_GIVEN), text.startswith(_GIVEN) and len(folder.seeds) == 1
    return {seed: stem if is_exact else f"{stem}-{seed}" for seed in folder.seeds}


def _start(folder: RunFolder, run_id: str, seed: int, description: dict[str, Any]) -> Any:
    def chosen(variable: str, default: Any) -> Any:
        """The client would let an argument win over the user's variable."""
        return os.environ.get(f"WANDB_{variable}") or default

    wandb, name = _wandb_client(), chosen("NAME", folder.path.resolve().name)
    try:
        return wandb.init(
            project=chosen("PROJECT", "footsies-jax"),
            group=chosen("RUN_GROUP", description["algorithm"]),
            name=f"{name}/seed_{seed}" if len(folder.seeds) > 1 else name,
            id=run_id,
            config=files.as_json(description | {"seed": seed}),
            dir=chosen("DIR", folder.path),
            resume=chosen("RESUME", "allow"),
            reinit="create_new",
            # By default, leave the progress bar alone.
            settings=wandb.Settings(console=chosen("CONSOLE", "off"), quiet=chosen("QUIET", True)),
        )
    except (wandb.Error, ValueError) as error:
        raise FootsiesError(
            f"Weights & Biases did not start: {files.brief(error)} "
            "Run `wandb login`, or set WANDB_MODE=offline to upload later."
        ) from None
