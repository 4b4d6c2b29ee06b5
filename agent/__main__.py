"""The agent process. Its config comes on standard input, or from a file: `python -m agent [FILE]`."""

import asyncio
import contextlib
import gc
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from agent.costs import function_names
from agent.errors import ConsensimError
from agent.mqtt.connection import run_loop
from agent.process import nursery
from agent.process.children import take_standard_input, when_orphaned
from agent.process.config import AgentConfig, Timing
from agent.process.session import Session
from agent.usercode import adopt, blaming_user_code

POLL_SECONDS = 0.2


async def take_part(text: str | bytes) -> None:
    config = AgentConfig.from_json(text)
    adopt(config.code, function_names([config.agent.cost]))
    with blaming_user_code():
        session = Session(config)
    gc.freeze()  # the libraries' objects need not be looked through again and again
    await session.run()


async def serve(path: Path) -> None:
    """As a service, which may start before its config is written, or on the last run's config."""
    deadline = time.monotonic() + Timing().start_timeout
    while not path.is_file():
        if time.monotonic() > deadline:
            raise ConsensimError(f"{path} was never written. Look at the log of the set-up service.")
        await asyncio.sleep(POLL_SECONDS)
    while True:
        text = path.read_bytes()
        task = asyncio.create_task(take_part(text))
        try:
            while not task.done() and path.read_bytes() == text:
                await asyncio.wait([task], timeout=POLL_SECONDS)
            if task.done():
                return task.result()
        finally:
            task.cancel()
            await asyncio.wait([task])  # its farewell must leave before the loop closes


async def until_terminated(path: Path) -> None:
    """Being stopped is no failure: `docker compose restart` must not bring the other services down."""
    task = asyncio.create_task(serve(path))
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await task


def main() -> None:
    np.seterr(all="ignore")  # a blow-up is found and reported as such
    try:
        if sys.argv[1:2] == [nursery.OPTION]:
            nursery.serve(sys.argv[2:])
            del sys.argv[1:]
        if len(sys.argv) > 1:
            run_loop(until_terminated(Path(sys.argv[1])))
        else:
            os.dup2(2, 1)  # nobody reads our output, and a plugin that prints must not block on it
            from_parent = take_standard_input()
            text = from_parent.readline()
            when_orphaned(from_parent)
            run_loop(take_part(text))
    except ConsensimError as error:
        sys.exit(f"agent: {error}")


if __name__ == "__main__":
    main()
