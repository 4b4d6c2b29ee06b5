"""A proxy between consensim and a broker of the test's own. It can hold traffic back, and notes what is asked."""

import asyncio
import contextlib
import threading
import time

from broker.launch import LOOPBACK

SUBSCRIBE = 8  # the type of an MQTT packet


class Proxy:
    """What clients send reaches the broker `delay` seconds late. `subscriptions` holds the topics of each request."""

    def __init__(self, broker_port, delay=0.0):
        self.delay, self.subscriptions = delay, []
        self._broker_port = broker_port

    def __enter__(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listening)))
        self._thread.start()
        listening.wait()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    async def _serve(self, listening):
        self._loop, self._closing = asyncio.get_running_loop(), asyncio.Event()
        server = await asyncio.start_server(self._relay, LOOPBACK, 0)
        self.url = f"mqtt://{LOOPBACK}:{server.sockets[0].getsockname()[1]}"
        listening.set()
        await self._closing.wait()
        server.close()

    async def _relay(self, from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection(LOOPBACK, self._broker_port)
        held = asyncio.Queue()

        async def take():
            with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    packet = await self._read_packet(from_client)
                    held.put_nowait((time.monotonic() + self.delay, packet))
            held.put_nowait((0, None))

        async def pass_on():
            while (item := await held.get())[1] is not None:
                await asyncio.sleep(max(0, item[0] - time.monotonic()))
                to_broker.write(item[1])
            to_broker.close()

        async def answer():
            with contextlib.suppress(ConnectionError):
                while data := await from_broker.read(2**16):
                    to_client.write(data)
            to_client.close()

        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.gather(take(), pass_on(), answer())

    async def _read_packet(self, reader):
        header = await reader.readexactly(2)
        while header[-1] & 0x80:  # the length goes on, seven bits a byte
            header += await reader.readexactly(1)
        body = await reader.readexactly(sum((byte & 0x7F) << (7 * place) for place, byte in enumerate(header[1:])))
        if header[0] >> 4 == SUBSCRIBE:
            topics, rest = [], body[2:]  # after the packet's id: a length, a topic and its QoS, for each
            while rest:
                length = int.from_bytes(rest[:2])
                topics.append(rest[2 : 2 + length].decode())
                rest = rest[3 + length :]
            self.subscriptions.append(topics)
        return header + body
