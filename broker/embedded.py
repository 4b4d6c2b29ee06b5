"""The embedded broker's process: amqtt on loopback. It has no logins, and is no security boundary."""

import asyncio
import gc
import logging
import sys

from amqtt.broker import Broker

from agent.mqtt.connection import run_loop
from agent.process.children import take_standard_input, when_orphaned


async def serve(port: int) -> None:
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Broker(config).start()
    gc.freeze()  # every message makes garbage, and the libraries' objects need not be looked through each time
    await asyncio.Event().wait()


if __name__ == "__main__":
    when_orphaned(take_standard_input())
    logging.disable(logging.WARNING)
    run_loop(serve(int(sys.argv[1])))
