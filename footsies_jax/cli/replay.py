"""`footsies replay FILE`."""

import dataclasses
from pathlib import Path

import tyro

from footsies_jax import checks, console, files, view
from footsies_jax.checks import FootsiesError


@dataclasses.dataclass(frozen=True)
class Export:
    """Turn a replay into a GIF, or into a self-contained page."""

    replay: tyro.conf.Positional[Path]
    """A file from `footsies evaluate --save-replays` or `footsies play`."""
    out: Path | None = None
    """A name ending in .gif or .html; by default the replay's own, with .html."""
    boxes: bool = False
    """Outline the push, hurt, threat and strike boxes."""
    height: int = 240
    """A GIF's height in pixels; it is three times as wide."""
    start: int = 0
    """The first frame."""
    stop: int | None = None
    """The frame to stop before."""
    round: int | None = None
    """Which round, from 1, of a file that holds several."""


def main(argv: list[str]) -> None:
    flags = console.parse(Export, argv, "footsies replay")
    path = flags.replay
    if flags.round is None:
        replay = view.Replay.load(path)
    else:
        replays = view.Replay.load_all(path)
        replay = replays[checks.integer("round", flags.round, 1, len(replays)) - 1]
    out = flags.out or path.with_suffix(".html")
    if out.suffix.lower() not in (".gif", ".html") or out.resolve() == path.resolve():
        raise FootsiesError(f"--out must end in .gif or .html and not be the replay, unlike {out}.")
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
