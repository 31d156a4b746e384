"""Sends a run's rows to Weights & Biases, as one of its runs for each seed."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from footsies_jax import extras, files
from footsies_jax.checks import FootsiesError
from footsies_jax.metrics import Row, read_metrics
from footsies_jax.training.folder import RunFolder


def client() -> Any:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # the user asked only for their curves
    with extras.needs("wandb"):
        import wandb
    return wandb


@contextlib.contextmanager
def logger(
    folder: RunFolder, description: dict[str, Any]
) -> Iterator[Callable[[Sequence[Row]], None]]:
    """Yields `log(a_row_for_each_seed)`, having sent the earlier rows that the server lacks."""
    histories = [read_metrics(path) for path in folder.seed_paths]
    token = folder.path / "wandb/id.txt"
    if not (token.exists() and any(histories)):
        files.write_atomically(token, secrets.token_hex(6))

    with contextlib.ExitStack() as stack:
        runs = [
            stack.enter_context(_start(folder, token.read_text().strip(), seed, description))
            for seed in folder.seeds
        ]
        firsts = [run.step for run in runs]

        def send(index: int, row: Row) -> None:
            if row["timesteps"] >= firsts[index]:  # a resumed run repeats rows that were sent
                runs[index].log(dict(row), step=row["timesteps"], commit=True)

        def log(rows: Sequence[Row]) -> None:
            for index, row in enumerate(rows):
                send(index, row)

        for index, history in enumerate(histories):
            for row in history:
                send(index, row)
        yield log


def _start(folder: RunFolder, token: str, seed: int, description: dict[str, Any]) -> Any:
    wandb, name = client(), folder.path.resolve().name
    try:
        return wandb.init(
            project=os.environ.get("WANDB_PROJECT", "footsies-jax"),
            group=os.environ.get("WANDB_RUN_GROUP", description["algorithm"]),
            name=f"{name}/seed_{seed}" if len(folder.seeds) > 1 else name,
            id=f"{token}-{seed}",
            config=files.as_json(description | {"seed": seed}),
            dir=folder.path,
            resume="allow",
            reinit="create_new",
            settings=wandb.Settings(console="off", quiet=True),  # leave the progress bar alone
        )
    except (wandb.Error, ValueError) as error:
        raise FootsiesError(
            f"Weights & Biases did not start: {files.brief(error)} "
            "Run `wandb login`, or set WANDB_MODE=offline to upload later."
        ) from None
