"""Serves the page for playing. The page is the clock: each message it sends plays one frame."""

import contextlib
import errno
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from footsies_jax._internal import extras
from footsies_jax.view.playing import page
from footsies_jax.view.playing.messages import Conversation
from footsies_jax.view.playing.opponents import Opponent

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
    opponents: Sequence[Opponent], seat: int, port: int, replays: Path, save_all: bool
) -> web.Application:
    """Each tab gets a game of its own."""
    Conversation(opponents, seat, replays, save_all)  # compile now, rather than in the first tab
    html = page.build(opponents, seat)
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
        return web.Response(text=html, content_type="text/html", headers=_HEADERS)

    async def game(request: web.Request) -> web.WebSocketResponse:
        if len(sockets) >= MAX_TABS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_TABS} tabs are playing; close one.")
        tab = web.WebSocketResponse(max_msg_size=MAX_MESSAGE_BYTES, compress=False, heartbeat=30)
        await tab.prepare(request)
        sockets.add(tab)
        try:
            conversation = Conversation(opponents, seat, replays, save_all)
            with contextlib.suppress(ConnectionError):  # the tab was closed mid-reply
                async for message in tab:
                    if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                        await tab.send_json(conversation.answer(message.data))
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
