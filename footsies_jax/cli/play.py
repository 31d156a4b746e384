"""`footsies play [POLICY ...]`."""

import dataclasses
import re
import threading
import webbrowser
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import tyro

from footsies_jax import agents, checks
from footsies_jax._internal import console, files
from footsies_jax.agents.storage.registry import trained_settings
from footsies_jax.checks import FootsiesError
from footsies_jax.cli.players import Overrides, Switch, meeting_place
from footsies_jax.config import GameConfig
from footsies_jax.evaluation.meeting import is_small
from footsies_jax.view import pages
from footsies_jax.view.playing import site
from footsies_jax.view.playing.opponents import Opponent

SECOND_PERSON = "human"
OPPONENTS = ("grandmaster", "champion", "pfsp", "bot", SECOND_PERSON)
MAX_OPPONENTS = 64
_OUR_PAGE = b'<meta name="generator" content="footsies-jax">'


@dataclasses.dataclass(frozen=True)
class Play:
    """Fight in the browser, by keyboard, gamepad or touch."""

    policies: tyro.conf.Positional[tuple[str, ...]] = OPPONENTS
    """The opponents: files, runs' folders, names, mine.py:NAME, or "human" for a second person."""
    trust_code: bool = False
    """Run the code that a policy saved by release 0.2.0 or earlier may carry."""
    small: Switch = None
    """Play the small game. By default, that is so if the opponents were trained in it."""
    export: Path | None = None
    """Start no server; write index.html, which plays by itself, into this folder."""
    seat: Literal[1, 2] = 1
    """Your side: 1 is the left."""
    port: int = 8765
    """The port on 127.0.0.1; a free one is taken if it is busy."""
    browser: bool = True
    """Open the server's page in your browser."""
    replays: Path = Path("replays")
    """The folder in which the server saves rounds."""
    save_all: bool = False
    """Have the server save every finished round."""


def main(argv: list[str]) -> None:
    flags = console.parse(Play, argv, "footsies play")
    checks.integer("port", flags.port, 0, 65_535)
    sources = list(dict.fromkeys(flags.policies))
    checks.integer("The number of opponents", len(sources), 1, MAX_OPPONENTS)
    console.start_jax()
    opponents = _load(sources, flags)
    if flags.export is None:
        _serve(opponents, flags)
    else:
        _export(opponents, flags.seat - 1, flags.export / "index.html")


def _load(sources: Sequence[str], flags: Play) -> list[Opponent]:
    """Each plays under its own settings, but a page has one stage."""
    trained = {name: trained_settings(name) for name in sources if name != SECOND_PERSON}
    small = is_small(list(trained.items())) if flags.small is None else flags.small

    def load(source: str) -> Opponent:
        if source == SECOND_PERSON:
            return Opponent(source, GameConfig(small=small), None)
        env, _ = meeting_place([source], Overrides(small=small))
        policy = agents.load(source, env, trust_code=flags.trust_code)
        return Opponent(source, env.config.game, policy)

    return list(map(load, sources))


def _export(opponents: Sequence[Opponent], seat: int, path: Path) -> None:
    if path.parent.is_file():
        raise FootsiesError(f"--export takes a folder, and {path.parent} is a file.")
    pages.check_replaceable(path, _OUR_PAGE, "export to another folder")
    names = _public_names([opponent.name for opponent in opponents])
    renamed = [opponent.replace(name=name) for opponent, name in zip(opponents, names, strict=True)]
    files.write_atomically(path, site.build(renamed, seat))
    console.out.print(
        f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB), with {', '.join(names)}. "
        "Open it, or put it on any static host."
    )


def _public_names(sources: Sequence[str]) -> list[str]:
    """Short names that give none of your folders away: runs/mine/policy.safetensors is "mine"."""
    names: list[str] = []
    for source in sources:
        plain = re.sub(r"(?:(?<![^/\\])policy)?\.safetensors(?=@|$)", "", source)
        path, temperature = re.split(r"(?=@[\w.]+$|$)", plain, maxsplit=1)
        name = files.as_path(path).resolve().name.rpartition(":")[2] + temperature
        candidates = [name, *(f"{name}-{n}" for n in range(2, MAX_OPPONENTS + 2))]
        names.append(next(candidate for candidate in candidates if candidate not in names))
    return names


def _serve(opponents: Sequence[Opponent], flags: Play) -> None:
    from footsies_jax.view.playing import server  # which needs an extra that exporting does not

    listener = server.listen(flags.port)
    port = listener.getsockname()[1]
    app = server.make_app(opponents, flags.seat - 1, port, flags.replays, flags.save_all)
    if flags.port not in (0, port):
        checks.note(f"Port {flags.port} is busy, so this uses {port}.")
    url = f"http://{server.HOST}:{port}/"
    console.out.print(f"Play at {url} and press Ctrl-C here to stop.")
    if flags.browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    server.serve(app, listener)
