"""The options of `consensim node`. argparse reads them, since Typer would take a fifth of a node's memory."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path

from agent.errors import InputError
from consensim._startup import ending_signals

ABOUT = "Run one node of a deployment, until it is stopped."


def node(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="consensim node", description=ABOUT, allow_abbrev=False)
    parser.add_argument("file", type=Path, metavar="FILE", help="The node's own file, from `consensim deploy`.")
    parser.add_argument("--readings", metavar="-", help="Take readings from standard input, as lines of JSON.")
    parser.add_argument("--broker", metavar="URL", help="The broker, as this machine reaches it.")
    parser.add_argument("--ca-file", metavar="FILE", help="The CA that signed an mqtts broker.")
    parser.add_argument("--plugin", action="append", default=[], metavar="FILE.py", help="A plugin. Repeatable.")
    parser.add_argument("--json", action="store_true", help="Print the estimate each second, as a line of JSON.")
    options = parser.parse_args(arguments)
    if (source := options.readings) not in (None, "-"):
        raise InputError(f"--readings {source}: readings come on standard input. Write: --readings - < {source}")

    for number in ending_signals():  # being stopped is how a node ends, and no failure
        signal.signal(number, lambda *_: os._exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # further threads would only wait, and take memory
    from consensim.cli.node_process import serve
    from consensim.deploying.node import open_node_file

    with redirect_stdout(sys.stderr):
        file = open_node_file(options.file, options.broker, options.ca_file, options.plugin)
    serve(options.file, file, as_json=options.json, reads_input=source is not None)
