"""The only file that uses aiomqtt's private names. pyproject.toml pins the versions that they were tested on."""

from collections.abc import Callable
from typing import Any

import aiomqtt

MAX_UNSENT = 1000  # messages that may wait for a broker that is not reading; further ones are dropped


class DirectClient(aiomqtt.Client):
    """A lockstep run waits on every message, and aiomqtt takes several turns of the loop for each."""

    _writing = False
    _unsent = 0
    is_retained = False  # the flag of the message that is being delivered

    def bypass_queue(self, deliver: Callable[[str, bytes], None]) -> None:
        def on_message(_: Any, __: Any, message: Any) -> None:
            self.is_retained = bool(message.retain)
            deliver(message.topic, bytes(message.payload))

        paho = self._client
        paho.on_message = on_message
        paho.on_publish = None  # nothing is confirmed at QoS 0, and paho builds costly arguments for it
        paho.disable_logger()

    def give_up(self) -> None:
        """A thread may still be connecting. Its socket must not start a task, since the loop may be closing."""
        self._client.on_socket_open = None
        self._client.on_socket_register_write = None

    def send(self, topic: str, payload: bytes, *, retain: bool) -> bool:
        """Writes to the socket at once, and asks the event loop for help only if some is left over."""
        paho = self._client
        self._unsent = self._unsent + 1 if paho.want_write() else 0
        if self._unsent > MAX_UNSENT or paho.socket() is None:
            return False
        self._writing = True
        try:
            paho.publish(topic, payload, retain=retain)
            paho.loop_write()
        finally:
            self._writing = False
        if paho.want_write() and (connection := paho.socket()) is not None:
            self._on_socket_register_write(paho, None, connection)
        return True

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if not self._writing:
            super()._on_socket_register_write(client, userdata, sock)
