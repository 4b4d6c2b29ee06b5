"""A connection to the broker that comes back by itself."""

import asyncio
import logging
import math
import secrets
import socket
import ssl
import sys
import time
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from agent.errors import BrokerError, join_some
from agent.mqtt.access import Access
from agent.mqtt.direct_client import DirectClient

CONNECT_SECONDS = 4.0
# Between attempts to connect, the pause doubles from the first of these to the second.
SHORTEST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 1.0
LONGEST_KEEPALIVE_SECONDS = 0xFFFF  # that MQTT can express
LOGIN_REFUSED_CODES = (4, 5, 134, 135)  # a bad login, and no authorisation: in MQTT 3.1.1, and in 5
KEEPALIVE_MARGIN_SECONDS = 5
TOPICS_PER_REQUEST = 8  # AWS IoT Core allows no more
FIRST_FAILURE_CODE = 0x80  # of a subscription's result
NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which the module ssl has no name for

# The client warns of each failed attempt; we say what matters ourselves.
_QUIET = logging.Logger("consensim.mqtt", logging.CRITICAL)

T = TypeVar("T")


class Refused(BrokerError):
    """The broker refused the login, or its certificate is not trusted. Trying again does not mend that."""


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    if sys.platform == "win32":
        factory = asyncio.SelectorEventLoop
    else:
        from uvloop import new_event_loop as factory
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(main)


def on_own_loop(main: Coroutine[Any, Any, T]) -> T:
    """In a thread, because the caller's may be running an event loop already, as a notebook's is."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(run_loop, main).result()


def probe(access: Access, timeout: float) -> None:
    """Logs in once. Raises a BrokerError that says why it could not."""
    on_own_loop(Connection(access, [], lambda *_: None, timeout).probe())


class Connection:
    """Hands each message straight to `deliver`, so nothing queues here. `deliver` must not send."""

    def __init__(
        self,
        access: Access,
        topics: Sequence[str],
        deliver: Callable[[str, bytes], None],
        timeout: float,
        will: tuple[str, bytes] | None = None,
        *,
        retains: bool = False,
    ) -> None:
        """`will` is the topic and the payload that the broker publishes if the connection breaks.

        A connection that `retains` has its will retained. It speaks MQTT 5, in which a message keeps that flag.
        """
        self._retains = retains
        self._newest_client: DirectClient | None = None
        self._access = access
        self._topics = topics
        self._timeout = timeout
        self._will = will
        self._identifier = f"consensim{secrets.token_hex(7)}"  # MQTT 3.1.1 promises only 23 letters and digits
        self._deliver = deliver
        self._client: DirectClient | None = None
        self.changed_at = time.monotonic()  # when it last came up or went down
        self.trouble = ""  # why it last went down
        self.refusal: str | None = None  # of a subscription, which no reconnecting will mend
        self.reconnections = -1  # the first connection is none
        self.largest_message = 0  # in bytes
        self.on_connect: Callable[[], None] = lambda: None
        self.on_trouble: Callable[[BrokerError], None] = lambda error: None

    @property
    def is_retained(self) -> bool:
        """Whether the broker retains the message that is being delivered."""
        return self._newest_client is not None and self._newest_client.is_retained

    @property
    def connected(self) -> bool:
        return self._client is not None

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """False where the message was dropped, because the broker is away or not reading."""
        self.largest_message = max(self.largest_message, len(payload))
        return self._client is not None and self._client.send(topic, payload, retain=retain)

    async def probe(self) -> None:
        """Connects once. Raises a BrokerError that says why it could not."""
        await self._connect(stay=False)

    async def maintain(self) -> None:
        """Stays connected until cancelled."""
        pause = SHORTEST_PAUSE_SECONDS
        while True:
            reconnections_before = self.reconnections
            trouble = None
            try:
                await self._connect(stay=True)
            except BrokerError as error:
                trouble = error
            if (task := asyncio.current_task()) and task.cancelling():
                return  # the client's own clean-up can swallow a cancellation
            if trouble:
                self.trouble = str(trouble)
                self.on_trouble(trouble)
            was_connected = self.reconnections > reconnections_before
            pause = SHORTEST_PAUSE_SECONDS if was_connected else min(2 * pause, LONGEST_PAUSE_SECONDS)
            await asyncio.sleep(pause)

    async def _connect(self, *, stay: bool) -> None:
        access = self._access
        client = self._newest_client = DirectClient(  # a used client does not reconnect reliably
            access.host,
            access.port,
            username=access.username,
            password=access.password,
            identifier=self._identifier,
            logger=_QUIET,
            protocol=aiomqtt.ProtocolVersion.V5 if self._retains else aiomqtt.ProtocolVersion.V311,
            will=aiomqtt.Will(*self._will, retain=self._retains) if self._will else None,
            timeout=CONNECT_SECONDS,
            # A slow gradient blocks the loop, and the broker must not give up on us before the recorder does.
            keepalive=min(math.ceil(self._timeout) + KEEPALIVE_MARGIN_SECONDS, LONGEST_KEEPALIVE_SECONDS),
            tls_context=_tls_context(access) if access.tls else None,
            socket_options=_socket_options(self._timeout),
        )
        client.bypass_queue(self._deliver)
        try:
            # The client's own timeout leaves out the TCP and TLS handshakes.
            async with asyncio.timeout(CONNECT_SECONDS) as deadline, client:
                deadline.reschedule(None)
                if stay:
                    await self._subscribe(client)
                    self.reconnections += 1
                    self._use(client)
                    self.on_connect()
                    await anext(client.messages)  # ends with the connection: nothing is queued
        except (aiomqtt.MqttError, OSError) as error:
            raise _refusal(error, access) or BrokerError(_explain(error, access)) from None
        finally:
            client.give_up()
            if self._client is not None:
                self._use(None)

    def _use(self, client: DirectClient | None) -> None:
        self._client = client
        self.changed_at = time.monotonic()

    async def _subscribe(self, client: DirectClient) -> None:
        refused = []
        options: Any = SubscribeOptions(retainAsPublished=True) if self._retains else 0
        for first in range(0, len(self._topics), TOPICS_PER_REQUEST):
            topics = self._topics[first : first + TOPICS_PER_REQUEST]
            codes = await client.subscribe([(topic, options) for topic in topics])
            for topic, code in zip(topics, codes, strict=False):
                if getattr(code, "value", code) >= FIRST_FAILURE_CODE:  # type: ignore[operator]
                    refused.append(topic)
        if refused:
            self.refusal = (
                f"The broker at {self._access.address} refused a subscription to {join_some(refused, 3)}. "
                "Let this login read consensim/# in the broker's access list, and check its limit on subscriptions."
            )


def _tls_context(access: Access) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=access.ca_file, cadata=access.ca_text)
    if access.ca_file or access.ca_text:
        # Python 3.13 would refuse a CA without a key usage, which is what Mosquitto's manual makes.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if access.ca_text and not access.checks_dates:
        context.verify_flags |= NO_CHECK_TIME
    return context


def _socket_options(timeout: float) -> list[tuple[int, int, int]]:
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    if sys.platform == "linux":  # a connection that a network cut has killed must be noticed in time to make another
        seconds = min(max(1, timeout / 3), 10)
        options.append((socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(1000 * seconds)))
    return options


def _refusal(error: Exception, access: Access) -> Refused | None:
    cause = error.__context__ or error
    if isinstance(cause, ssl.SSLCertVerificationError):
        fix = "Give its CA with --ca-file"
        if access.ca_file or access.ca_text:
            fix = f"Check that {access.ca_file or 'the CA of this deployment'} is the one that signed it"
        return Refused(
            f"The certificate of the broker at {access.address} could not be verified "
            f"({cause.verify_message.rstrip('.')}). {fix}, and use the host name that it was issued for."
        )
    if isinstance(error, aiomqtt.MqttCodeError) and error.rc in LOGIN_REFUSED_CODES:
        who = f"the password of user '{access.username}'" if access.username else "a client with no user name"
        fix = "Check CONSENSIM_BROKER_USER and CONSENSIM_BROKER_PASSWORD, or the login in the URL"
        if access.is_deployed:
            fix = "Give the broker and this machine their files from the same deployment, and restart the broker"
        return Refused(f"The broker at {access.address} refused {who}. {fix}.")
    return None


def _explain(error: Exception, access: Access) -> str:
    cause = error.__context__ or error
    broker = f"the broker at {access.address}"
    if isinstance(cause, ConnectionRefusedError):
        return f"Nothing listens at {access.address}: the connection was refused. Start the broker, or check the port."
    if isinstance(cause, socket.gaierror):
        return f"The host name '{access.host}' is not known. Check the broker's URL."
    if access.tls and isinstance(cause, ssl.SSLError | ConnectionResetError):
        return f"The TLS handshake with {broker} failed. If that port is not for TLS, use mqtt://."
    if isinstance(error, TimeoutError) or isinstance(cause, TimeoutError):
        return f"No MQTT answer came from {access.address}. Check the port, and whether it needs mqtts://."
    return f"The connection to {broker} broke ({error.__cause__ or error})."
