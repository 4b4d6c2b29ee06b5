"""The command line. Heavy imports wait inside each command, so that --help is quick."""

import signal
import sys

from consensim.cli.commands import app
from consensim.cli.printing import exit_on_error


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # ξ, on a terminal that lacks it
    with exit_on_error():
        app(prog_name="consensim")
