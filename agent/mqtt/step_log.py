"""Every step's values, on their way from an agent to the recorder. They go as bytes, since there are many."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.arrays import Array
from agent.mqtt.frames import NUMBER

BASE64_GROWTH = 4 / 3


@dataclass(frozen=True)
class LoggedSteps:
    """Some rows of a log, one for each step from `first` on. There may be none."""

    first: int
    kept_from: int  # no earlier row can be sent again, as where the process began later
    rows: str  # in base 64

    def unpack(self, width: int) -> Array:
        """Gives (steps, width), or raises a ValueError."""
        return np.frombuffer(base64.b64decode(self.rows, validate=True), NUMBER).reshape(-1, width)


class StepLog:
    """Keeps an agent's rows until the recorder has had them."""

    def __init__(self, width: int) -> None:
        self._row_bytes = width * NUMBER.itemsize
        self._rows = bytearray()
        self._kept_from = 0
        self._next_to_send = 0

    @property
    def has_unsent(self) -> bool:
        return self._offset_of(self._next_to_send) < len(self._rows)

    def add(self, step: int, parts: Sequence[Array]) -> None:
        if self._offset_of(step) != len(self._rows):  # it has joined a run that was under way
            self._rows.clear()
            self._kept_from = self._next_to_send = step
        for part in parts:
            self._rows += part.astype(NUMBER, copy=False).tobytes()

    def unsent(self, most_bytes: int) -> tuple[LoggedSteps, int]:
        """Gives as many of them as fit, and the step that follows those."""
        start = self._offset_of(self._next_to_send)
        count = max(1, int(most_bytes / BASE64_GROWTH) // self._row_bytes)
        rows = self._rows[start : start + count * self._row_bytes]
        logged = LoggedSteps(self._next_to_send, self._kept_from, base64.b64encode(rows).decode())
        return logged, self._next_to_send + len(rows) // self._row_bytes

    def go_on_from(self, step: int) -> None:
        """Those before it have been sent. It may be an earlier step than before, if some were lost."""
        self._next_to_send = min(max(step, self._kept_from), self._kept_from + len(self._rows) // self._row_bytes)

    def forget_before(self, step: int) -> None:
        step = min(step, self._next_to_send)
        if step > self._kept_from:
            del self._rows[: self._offset_of(step)]
            self._kept_from = step

    def _offset_of(self, step: int) -> int:
        return (step - self._kept_from) * self._row_bytes
