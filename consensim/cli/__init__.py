"""The command line. Heavy imports wait inside each command, so that --help is quick."""

import atexit
import gc
import sys

from consensim._startup import exit_on_signals


def main() -> None:
    exit_on_signals()
    gc.set_threshold(100_000)  # the imports would otherwise set off hundreds of collections
    from consensim.reply import exit_on_error

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # ξ, on a terminal that lacks it
    atexit.register(gc.freeze)  # spares a last collection, which takes a tenth of a second
    with exit_on_error():
        if sys.argv[1:2] == ["node"]:
            from consensim.cli.node import node

            node(sys.argv[2:])
        else:
            from consensim.cli.commands import app

            app(prog_name="consensim")
