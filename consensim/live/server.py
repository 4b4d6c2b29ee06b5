"""The page's server: on loopback, behind a random token. As a child, it serves until its input closes."""

import asyncio
import json
import logging
import os
import secrets
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import msgspec
from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform

from agent.errors import InputError
from agent.field.files import ObserverFile
from agent.process.children import take_standard_input, when_orphaned
from consensim.live.fleet import Fleet
from consensim.live.fleet_page import FleetPage
from consensim.live.page import BrowserPage

LOOPBACK = "127.0.0.1"
HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # the address holds the token
}


class _Confined(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(HEADERS)
        return status_code, headers, chunk


class Guarded(BokehTornado):  # type: ignore[misc]
    """Refuses, before any handler runs, a request without the token, from another origin or for another host."""

    def __init__(self, open_page: Callable[[Any], object], port: int) -> None:
        self.token = secrets.token_urlsafe(24)
        self._hosts = [f"{host}:{port}" for host in (LOOPBACK, "localhost")]
        super().__init__(
            {"/": Application(FunctionHandler(lambda document: open_page(document)))},
            prefix=f"/{self.token}",
            extra_websocket_origins=self._hosts,
            sign_sessions=True,
            secret_key=secrets.token_bytes(32),
        )
        self.add_transform(_Confined)

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        given = request.path.strip("/").partition("/")[0]
        origin = request.headers.get("Origin")
        ours = request.host in self._hosts and origin in (None, f"http://{request.host}")
        if ours and secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})


def serve(shown: Path | ObserverFile, port: int, announce: Callable[[str], None]) -> None:
    """Serves the page of a run's folder, or of a deployment, for ever. Port 0 is any free one."""
    os.environ["BOKEH_RESOURCES"] = "server"  # whatever the user has set for other pages
    for name in ("bokeh", "tornado"):
        logging.getLogger(name).setLevel(logging.ERROR)
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise InputError(f"--port {port}: {error.strerror}. Choose another, or leave it out.") from None
    port = sockets[0].getsockname()[1]

    async def run() -> None:
        fleet = Fleet(shown) if isinstance(shown, ObserverFile) else None
        application = Guarded(partial(FleetPage, fleet) if fleet else partial(BrowserPage, cast(Path, shown)), port)
        http = HTTPServer(application)
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), application, http).start()
        announce(f"http://{LOOPBACK}:{port}/{application.token}/")
        await (fleet.connection.maintain() if fleet else asyncio.Event().wait())

    asyncio.run(run())


def main() -> None:
    from_parent = take_standard_input()
    shown, port = json.loads(from_parent.readline())
    when_orphaned(from_parent)
    if hasattr(os, "nice"):
        os.nice(5)  # the run comes first
    try:
        what = Path(shown) if isinstance(shown, str) else msgspec.convert(shown, ObserverFile)
        serve(what, port, lambda address: print(json.dumps({"address": address}), flush=True))
    except InputError as error:
        print(json.dumps({"error": str(error)}), flush=True)


if __name__ == "__main__":
    main()
