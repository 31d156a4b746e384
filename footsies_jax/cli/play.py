"""`footsies play [POLICY]`."""

import dataclasses
import secrets
import threading
import webbrowser
from pathlib import Path
from typing import Literal

import tyro

from footsies_jax import agents, checks, console
from footsies_jax.agents.registry import trained_env
from footsies_jax.env import make
from footsies_jax.view import server
from footsies_jax.view.bout import Bout

SECOND_PERSON = "human"


@dataclasses.dataclass(frozen=True)
class Play:
    """Fight in the browser, by keyboard or gamepad."""

    policy: tyro.conf.Positional[str] = "champion"
    """The opponent: a policy file, a run's folder, a name, or "human" for a second person."""
    seat: Literal[1, 2] = 1
    """Your side: 1 is the left."""
    port: int = 8765
    """The port on 127.0.0.1; a free one is taken if it is busy."""
    browser: bool = True
    """Open the page in your browser."""
    replays: Path = Path("replays")
    """The folder for saved rounds."""
    save_all: bool = False
    """Save every finished round, as for a study."""


def main(argv: list[str]) -> None:
    flags = console.parse(Play, argv, "footsies play")
    checks.integer("port", flags.port, 0, 65_535)
    console.start_jax()
    seats: list[tuple[agents.Policy | None, str]]
    if flags.policy == SECOND_PERSON:
        env, seats = make(), [(None, "Player 1"), (None, "Player 2")]
    else:
        env = trained_env(flags.policy)
        seats = [(agents.load(flags.policy, env), flags.policy)]
        seats.insert(flags.seat - 1, (None, f"Player {flags.seat}"))
    policies, names = zip(*seats, strict=True)

    listener = server.listen(flags.port)
    port = listener.getsockname()[1]
    app = server.make_app(
        lambda: Bout(env.config, policies, names, secrets.randbits(31)),
        port,
        flags.replays,
        flags.save_all,
    )
    if flags.port not in (0, port):
        console.err.print(f"note: Port {flags.port} is busy, so this uses {port}.")
    url = f"http://{server.HOST}:{port}/"
    console.out.print(f"Play at {url} and press Ctrl-C here to stop.")
    if flags.browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    server.serve(app, listener)
