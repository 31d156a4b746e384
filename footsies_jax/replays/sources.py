"""The rounds in many files and folders, each round once."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from footsies_jax import checks
from footsies_jax._internal import files, outputs
from footsies_jax.checks import FootsiesError
from footsies_jax.replays.documents import NoReplayError
from footsies_jax.replays.replay import Replay

Source = Replay | files.PathLike  # a path is a file, or a folder of them
Found = tuple[Path | None, Replay]

DATA_SUFFIXES = (".json", ".jsonl", ".ndjson", ".txt", ".csv", ".tsv")


def gather(
    sources: Source | Iterable[Source], participant: str | None = None, skip_damaged: bool = False
) -> list[Found]:
    """Each round with its file. A note names every file that gives none."""
    rounds: dict[object, Found] = {}
    listed = [sources] if isinstance(sources, Replay | str | os.PathLike) else sources
    for n, (path, replay) in enumerate(_read(listed, skip_damaged)):
        key = (participant_of(replay), repr(replay.details["id"])) if "id" in replay.details else n
        # A download in the middle of a round holds only its beginning.
        if key not in rounds or _length(replay) > _length(rounds[key][1]):
            rounds[key] = path, replay
    if participant is None or not rounds:
        return list(rounds.values())
    checks.known_keys([participant], sorted({participant_of(r) for _, r in rounds.values()}), "id")
    return [(path, r) for path, r in rounds.values() if participant_of(r) == participant]


def participant_of(replay: Replay) -> str:
    return str(replay.details.get("participant", ""))


def _length(replay: Replay) -> int:
    return sum(len(player.actions) for player in replay.players)


def _read(sources: Iterable[Source], skip_damaged: bool) -> Iterator[Found]:
    seen: set[str] = set()
    for source in sources:
        if isinstance(source, Replay):
            yield None, source
            continue
        named = files.as_path(source)
        for path in _files(named, seen):
            try:
                yield from ((path, replay) for replay in Replay.load_all(path))
            except (FootsiesError, OSError) as error:
                is_data = path.suffix.lower() in DATA_SUFFIXES
                is_damaged = path == named or (is_data and not isinstance(error, NoReplayError))
                if is_damaged and not skip_damaged:
                    raise
                checks.note(f"Skipping {path}. {error}")


def _files(path: Path, seen: set[str]) -> Iterator[Path]:
    """`path`, or the files in and below it, that have not been `seen` under any name."""
    if (real := os.path.realpath(path)) in seen:
        return
    seen.add(real)
    if not path.is_dir():
        yield path
        return
    children = sorted(child for child in path.iterdir() if child.name != outputs.LOCK)
    if not children:
        checks.note(f"Skipping {path}, which is empty.")
    for child in children:
        if child.name.startswith("."):
            checks.note(f"Skipping {child}, which is hidden.")
        else:
            yield from _files(child, seen)
