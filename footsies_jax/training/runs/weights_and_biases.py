"""Sends a run's rows to Weights & Biases, as one of its runs for each seed."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from footsies_jax._internal import extras, files
from footsies_jax.checks import FootsiesError
from footsies_jax.training.runs.folder import RunFolder
from footsies_jax.training.runs.metrics import Row, read_metrics

_GIVEN = "WANDB_RUN_ID="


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
    ids = _run_ids(folder, is_begun=any(histories))
    with contextlib.ExitStack() as stack:
        runs = [
            stack.enter_context(_start(folder, run_id, seed, description))
            for seed, run_id in zip(folder.seeds, ids, strict=True)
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


def _run_ids(folder: RunFolder, is_begun: bool) -> list[str]:
    """One for each seed. They are kept, so that resuming needs no variable to be set again."""
    kept = folder.path / "wandb/id.txt"
    if given := os.environ.get("WANDB_RUN_ID"):
        files.write_atomically(kept, _GIVEN + given)
    elif not (kept.exists() and is_begun):
        files.write_atomically(kept, secrets.token_hex(6))
    text = kept.read_text(encoding="utf-8").strip()
    stem, is_exact = text.removeprefix(_GIVEN), text.startswith(_GIVEN) and len(folder.seeds) == 1
    return [stem if is_exact else f"{stem}-{seed}" for seed in folder.seeds]


def _start(folder: RunFolder, run_id: str, seed: int, description: dict[str, Any]) -> Any:
    def chosen(variable: str, default: Any) -> Any:
        """The client would let an argument win over the user's variable."""
        return os.environ.get(f"WANDB_{variable}") or default

    wandb, name = client(), chosen("NAME", folder.path.resolve().name)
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
