"""An agent's own frames: sent many to a message, and kept in case a reconnect swallows them."""

from collections import deque
from collections.abc import Callable

import numpy as np

from agent.arrays import Array
from agent.mqtt.frames import BATCH_BYTES, encode
from agent.mqtt.protocol import MAX_LEAD

MESSAGES_KEPT = 4 * MAX_LEAD  # a bound for when the recorder falls silent; it usually says sooner what can go


class SendBuffer:
    def __init__(self, tag: int, ids: Callable[[], tuple[str, ...]], send: Callable[[bytes], object]) -> None:
        """`ids` gives those that the agent has heard of so far, and `send` publishes a message."""
        self._tag = tag
        self._ids = ids
        self._send = send
        self._rows: list[Array] = []  # the frames that wait for the next message
        self._first = 0  # the number of the first of those
        self._kept = deque[tuple[int, bytes]](maxlen=MESSAGES_KEPT)  # each with the number after its last frame's
        self.frames_sent = 0

    def add(self, step: int, frame: Array) -> None:
        """`flush` must follow before the loop runs again, since news of an id widens the frames."""
        count = len(self._rows)
        follows_on = step == self._first + count
        if count and not (follows_on and (count + 1) * frame.nbytes <= BATCH_BYTES):
            self.flush()
        if not self._rows:
            self._first = step
        self._rows.append(frame)

    def flush(self) -> None:
        if not self._rows:
            return
        rows = self._rows[0] if len(self._rows) == 1 else np.concatenate(self._rows)
        payload = encode(self._tag, self._first, self._ids(), rows)
        self._send(payload)
        self._kept.append((self._first + len(rows), payload))
        self.frames_sent += len(rows)
        self._rows.clear()

    def resend_from(self, step: int) -> None:
        for stop, payload in self._kept:
            if stop > step:
                self._send(payload)

    def forget_before(self, step: int) -> None:
        while self._kept and self._kept[0][0] <= step:
            self._kept.popleft()
