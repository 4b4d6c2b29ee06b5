"""Starting the page's server. It has a process of its own, so that no browser can slow a run."""

import importlib.util
import json
import os
import sys
import webbrowser
from pathlib import Path
from typing import Self

import msgspec

from agent.errors import ConsensimError, InputError
from agent.process.children import Child, stop_all


class LivePage:
    """Serves the live page on loopback, until it is closed. Use it in a `with` statement.

    Args:
        folder: A run's results folder, or a folder of runs, of which the page follows the newest. Or else a
            deployment's folder, or its observer.json.
        port: The port to listen on. By default it is any free one.
        broker: A deployment's broker as this machine reaches it, if that differs.
        ca_file: The certificate of the authority that signed that broker's, in place of the deployment's.

    Attributes:
        address: The page's URL.

    Raises:
        InputError: The folder holds no run, the port is taken, or the extra `live` is not installed. Or the
            broker refuses the observer's login, or its certificate is not trusted.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        port: int | None = None,
        *,
        broker: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        check_available(port)
        shown = _to_be_shown(Path(folder), broker, ca_file)
        self._server = Child("consensim.live.server", answers=True)
        self._server.tell(json.dumps([shown, port or 0]))
        answer = json.loads(self._server.listen() or "{}")
        if "address" not in answer:
            self.close()
            raise InputError(answer["error"]) if answer else ConsensimError(f"The server {self._server.ended()}.")
        self.address: str = answer["address"]

    def open_browser(self) -> None:
        """Opens the page, but not on a machine without a desktop, where a text browser would take the terminal."""
        if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
            webbrowser.open(self.address)

    def wait(self) -> None:
        """Blocks until the server ends, or Ctrl-C is pressed."""
        self._server.process.wait()

    def close(self) -> None:
        """Ends the server's process."""
        stop_all([self._server])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _to_be_shown(folder: Path, broker: str | None, ca_file: str | os.PathLike[str] | None) -> object:
    """Gives it as the server takes it. What is wrong is refused here, and not in the browser."""
    from consensim.live.fleet import admitted_observer
    from consensim.live.recording import Recording, find_run

    if observer := admitted_observer(folder, broker, ca_file):
        return msgspec.to_builtins(observer)
    if broker or ca_file:
        raise InputError(f"--broker and --ca-file are for a deployment, and {folder} is none. Leave them out.")
    if run_folder := find_run(folder):
        Recording(run_folder)
    return os.fspath(folder.absolute())


def check_available(port: int | None) -> None:
    if importlib.util.find_spec("bokeh") is None:
        raise InputError('the live page needs Bokeh. Install the extra `live`: pip install ".[live]" in the checkout.')
    if not 0 <= (port or 0) < 2**16:
        raise InputError(f"--port: {port} is not a port. Give one from 1 to 65535, or leave it out.")
