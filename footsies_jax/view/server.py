"""Serves the page for playing. The page is the clock: each message it sends plays one frame."""

import contextlib
import errno
import itertools
import json
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from footsies_jax import extras
from footsies_jax.view.bout import Bout
from footsies_jax.view.export import build_page
from footsies_jax.view.live import HUMAN_ACTIONS

with extras.needs("play"):
    from aiohttp import WSMsgType, web

HOST = "127.0.0.1"
MAX_MESSAGE_BYTES = 1024
MAX_TABS = 16
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; connect-src 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}


def listen(port: int) -> socket.socket:
    """A socket on `port`, or on any free port if that one is taken or forbidden."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        if error.errno not in (errno.EADDRINUSE, errno.EACCES):
            raise
        return socket.create_server((HOST, 0))


def make_app(
    new_bout: Callable[[], Bout], port: int, replays: Path, save_all: bool
) -> web.Application:
    """Each tab gets a bout of its own."""
    sample = new_bout()
    sample.frame([0, 0])  # compile now, rather than on the first key press
    page = build_page(
        "play", {"names": sample.names, "humans": [p is None for p in sample.policies]}
    )
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")}
    sockets: set[web.WebSocketResponse] = set()

    @web.middleware
    async def only_our_page(request: web.Request, handler: Any) -> web.StreamResponse:
        # Another site's page can aim at this port, directly or by pointing its own name here.
        host = request.headers.get("Host")
        if host not in hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text=f"Open http://{HOST}:{port}/ to play.")
        return await handler(request)

    async def index(_: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html", headers=_HEADERS)

    async def game(request: web.Request) -> web.WebSocketResponse:
        if len(sockets) >= MAX_TABS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_TABS} tabs are playing; close one.")
        tab = web.WebSocketResponse(max_msg_size=MAX_MESSAGE_BYTES, compress=False, heartbeat=30)
        await tab.prepare(request)
        sockets.add(tab)
        try:
            table = _Table(new_bout(), replays, save_all)
            with contextlib.suppress(ConnectionError):  # the tab was closed mid-reply
                async for message in tab:
                    if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                        await tab.send_json(table.answer(message.data))
        finally:
            sockets.discard(tab)
        return tab

    async def close_tabs(_: web.Application) -> None:
        for tab in list(sockets):
            await tab.close()

    app = web.Application(middlewares=[only_our_page], client_max_size=MAX_MESSAGE_BYTES)
    app.add_routes([web.get("/", index), web.get("/game", game)])
    app.on_shutdown.append(close_tabs)
    return app


def serve(app: web.Application, listener: socket.socket) -> None:
    """Until Ctrl-C."""
    web.run_app(app, sock=listener, print=None, access_log=None, shutdown_timeout=1)


class _Table:
    """Answers one tab's messages, each with exactly one reply."""

    def __init__(self, bout: Bout, replays: Path, save_all: bool) -> None:
        self.bout, self.replays, self.save_all = bout, replays, save_all
        self.saved: Path | None = None  # where the last finished round is

    def answer(self, text: str | bytes) -> dict[str, Any]:
        try:
            message = json.loads(text)
        except (ValueError, RecursionError):
            message = None
        match message:
            case {"type": "frame", "actions": [int(p1), int(p2)]} if {p1, p2} <= {
                *range(HUMAN_ACTIONS)
            }:
                return self._frame([p1, p2])
            case {"type": "new"}:
                return {"view": self.bout.new_round()}
            case {"type": "save"}:
                return self._save()
        return {"error": "Expected JSON of type new, save, or frame with two actions from 0 to 5."}

    def _frame(self, actions: list[int]) -> dict[str, Any]:
        if self.bout.is_over:
            return {}
        reply = {"view": self.bout.frame(actions)}
        if self.bout.is_over:
            self.saved = None
        return reply | self._save() if self.bout.is_over and self.save_all else reply

    def _save(self) -> dict[str, Any]:
        if self.bout.last_round is None:
            return {"error": "Finish a round first."}
        if self.saved is None:
            paths = (
                self.replays / f"{time.strftime('%Y%m%d-%H%M%S')}-{n}.json"
                for n in itertools.count()
            )
            try:
                path = next(path for path in paths if not path.exists())
                self.bout.last_round.save(path)
            except OSError as error:
                return {"error": f"Could not save in {self.replays}: {error.strerror}."}
            self.saved = path
        return {"saved": str(self.saved)}
