"""A real browser, and a server for the files that it is to show."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import sync_playwright

from support.needs import needs

NOT_CONNECTED = "not connected so cannot send"  # Bokeh logs this at each redrawing once its server has gone


@contextmanager
def serving_files(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


@contextmanager
def browsing(address, width=1200, outlives_server=False):
    troubles = []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=needs("chromium")) as browser:
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("pageerror", troubles.append)
        page.on("request", lambda request: request.url.startswith((address, "data:")) or troubles.append(request.url))
        page.goto(address)
        yield page
    if outlives_server:
        troubles = [trouble for trouble in troubles if NOT_CONNECTED not in str(trouble)]
    assert troubles == []
