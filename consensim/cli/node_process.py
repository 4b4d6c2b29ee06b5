"""`consensim node` as a process: its signals, its standard input, and output that can never hold up a step."""

import asyncio
import gc
import json
import logging
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from agent.errors import ConsensimError, InputError, located
from agent.field.files import NodeFile
from agent.field.service import LOG, LONGEST_READING, Service
from agent.process.children import take_standard_input
from consensim._startup import BAD_INPUT, FAILURE, ending_signals

LINES_WAITING = 100  # for a reader that is slow. Further ones are dropped.
# Each message leaves a little garbage in the MQTT client. At the threshold of the other commands, 13 MB would pile up.
OBJECTS_BETWEEN_COLLECTIONS = 1000


def serve(path: Path, file: NodeFile, *, as_json: bool, reads_input: bool) -> NoReturn:
    """It leaves without waiting for its threads, one of which may be looking up the broker's name."""

    async def until_stopped() -> NoReturn:
        status = 0
        try:
            with located(str(path)), suppress(asyncio.CancelledError):
                await _run(file, as_json=as_json, reads_input=reads_input)
        except ConsensimError as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
            status = BAD_INPUT if isinstance(error, InputError) else FAILURE
        os._exit(status)

    asyncio.run(until_stopped())


async def _run(file: NodeFile, *, as_json: bool, reads_input: bool) -> None:
    loop = asyncio.get_running_loop()
    service = Service(file)
    gc.freeze()  # the libraries' objects need not be looked through again and again
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    task = asyncio.create_task(service.run())

    def stop(*_: object) -> None:
        loop.call_soon_threadsafe(task.cancel)

    for number in ending_signals():
        signal.signal(number, stop)
    output = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # for whatever a plugin prints
    LOG.addHandler(_Log(_outlet(sys.stderr.fileno(), lambda: None)))
    LOG.propagate = False
    if as_json:
        write = _outlet(output, stop)
        service.on_line = lambda line: write(json.dumps(line))
    if reads_input:
        threading.Thread(target=_read_lines, args=(take_standard_input(), service, loop), daemon=True).start()
    print(f"Node {file.agent.id!r} runs {file.spec.algorithm}, until it is stopped.", file=sys.stderr, flush=True)
    await task


def _outlet(descriptor: int, when_closed: Callable[[], None]) -> Callable[[str], None]:
    """Gives a function that writes a line, and never waits."""
    lines = queue.Queue[str](LINES_WAITING)

    def keep_writing() -> None:
        with suppress(OSError), open(descriptor, "w", encoding="utf-8", buffering=1, closefd=False) as stream:
            while True:
                stream.write(lines.get() + "\n")
        when_closed()

    def write(line: str) -> None:
        with suppress(queue.Full):
            lines.put_nowait(line)

    threading.Thread(target=keep_writing, daemon=True).start()
    return write


class _Log(logging.Handler):
    def __init__(self, write: Callable[[str], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        self._write(record.getMessage())


def _read_lines(source: BinaryIO, service: Service, loop: asyncio.AbstractEventLoop) -> None:
    """One at a time, so that a quick source waits and nothing piles up. The node goes on after the last."""

    async def hand_over(line: bytes) -> None:
        await service.has_begun.wait()  # so that it follows any reading that the broker retains
        service.read_json(line)

    while line := source.readline(LONGEST_READING + 1):
        rest = line
        while len(rest) > LONGEST_READING and not rest.endswith(b"\n"):
            rest = source.readline(LONGEST_READING + 1)
        asyncio.run_coroutine_threadsafe(hand_over(line), loop).result()
