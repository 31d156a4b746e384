"""`footsies replay FILE`."""

import dataclasses
from pathlib import Path

import tyro

from footsies_jax import checks, view
from footsies_jax._internal import console, files
from footsies_jax.checks import FootsiesError
from footsies_jax.replays import sources
from footsies_jax.view import gif, pages
from footsies_jax.view.watching import viewer

_MARKS = {".gif": gif.MARK, ".html": viewer.MARK}
_LISTED_DETAILS = ("participant", "block", "opponent", "round", "result", "started")


@dataclasses.dataclass(frozen=True)
class Export:
    """Turn a replay into a GIF, or into a self-contained page."""

    replay: tyro.conf.Positional[Path]
    """A file from `footsies evaluate --save-replays` or `footsies play`, or a study's data."""
    out: Path | None = None
    """A name ending in .gif or .html; by default the replay's own, with the round and .html."""
    boxes: bool = False
    """Outline the push, hurt, threat and strike boxes."""
    height: int = 240
    """A GIF's height in pixels; it is three times as wide."""
    start: int = 0
    """The first frame."""
    stop: int | None = None
    """The frame to stop before."""
    round: int | None = None
    """Which round of a file that holds several, by the number that the player saw."""
    entry: int | None = None
    """Which round, by its place in the file from 1, where several have the same number."""


def main(argv: list[str]) -> None:
    flags = console.parse(Export, argv, "footsies replay")
    path = flags.replay
    if path.is_dir():
        raise FootsiesError(f"{path} is a folder. Name one of its files.")
    replay = _choose([replay for _, replay in sources.gather(path)], flags)
    choice = f"-entry-{flags.entry}" if flags.entry else f"-round-{flags.round}" * bool(flags.round)
    out = flags.out or path.with_name(f"{path.stem}{choice}.html")
    if out.suffix.lower() not in _MARKS or out.resolve() == path.resolve():
        raise FootsiesError(f"--out must end in .gif or .html and not be the replay, unlike {out}.")
    pages.check_replaceable(out, _MARKS[out.suffix.lower()], "choose another name with --out")
    console.start_jax()
    content: bytes | str
    if out.suffix.lower() == ".gif":
        content = view.to_gif(
            replay, height=flags.height, boxes=flags.boxes, start=flags.start, stop=flags.stop
        )
    else:
        content = view.to_html(replay, boxes=flags.boxes, start=flags.start, stop=flags.stop)
    files.write_atomically(out, content)
    console.out.print(f"Wrote {out}")


def _choose(replays: list[view.Replay], flags: Export) -> view.Replay:
    entries = dict(enumerate(replays, 1))
    if flags.entry is not None:
        if flags.round is not None:
            raise FootsiesError("Give --round or --entry, not both.")
        return entries[checks.integer("entry", flags.entry, 1, len(replays))]
    if flags.round is not None:
        tries = {n: r for n, r in entries.items() if r.details.get("round", n) == flags.round}
        if not tries:
            raise FootsiesError(f"{flags.replay} has no round {flags.round}.{_listed(entries)}")
        finished = {n: r for n, r in tries.items() if r.details.get("result") != "abandoned"}
        entries = finished or tries
    if len(entries) > 1:
        which = "Choose with --round, or" if flags.round is None else "They share a number; choose"
        raise FootsiesError(
            f"{flags.replay} holds {len(entries)} rounds. {which} one of these:{_listed(entries)}"
        )
    return next(iter(entries.values()))


def _listed(entries: dict[int, view.Replay]) -> str:
    return "".join(
        f"\n  --entry {n}  "
        + ", ".join(f"{key} {r.details[key]!r}" for key in _LISTED_DETAILS if r.details.get(key))
        for n, r in entries.items()
    )
