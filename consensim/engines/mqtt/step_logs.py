"""Putting the agents' logs of every step together again, for the observer."""

import numpy as np

from agent.arrays import Array
from agent.mqtt.step_log import LoggedSteps
from consensim.engines.outcome import StepObserver, split_fields


class ReceivedLog:
    """One agent's rows that the observer has not seen yet.

    Attributes:
        stop: The step after the last that has come.
        has_a_hole: A message was lost, so the agent must send again from there.
    """

    def __init__(self) -> None:
        self.stop = 0
        self.has_a_hole = False
        self._pieces: list[tuple[int, Array]] = []  # each with its first step

    def add(self, logged: LoggedSteps, rows: Array) -> None:
        self.stop = max(self.stop, logged.kept_from)
        self.has_a_hole = logged.first > self.stop
        if not self.has_a_hole and len(new := rows[self.stop - logged.first :]):
            self._pieces.append((self.stop, new))
            self.stop += len(new)

    def move_into(self, block: Array, first_step: int) -> Array:
        """Fills in the rows of (steps, k) that it has, and says which those are."""
        is_filled = np.zeros(len(block), dtype=bool)
        for first, rows in self._pieces:
            start = max(first, first_step)
            stop = max(start, min(first + len(rows), first_step + len(block)))
            block[start - first_step : stop - first_step] = rows[start - first : stop - first]
            is_filled[start - first_step : stop - first_step] = True
        self._pieces = [(first, rows) for first, rows in self._pieces if first + len(rows) > first_step + len(block)]
        return is_filled


class StepLogs:
    """Hands the observer each step once. The values of an agent whose process was gone are NaN.

    Attributes:
        stop: The step after the last that the observer has seen.
        incomplete_steps: How many of those lacked an agent.
    """

    def __init__(self, ids: list[str], fields: dict[str, int], observer: StepObserver) -> None:
        self.by_agent = {name: ReceivedLog() for name in ids}
        self.width = sum(fields.values())
        self.observer = observer
        self.stop = 0
        self.incomplete_steps = 0
        self._fields = fields

    def release(self, through: int) -> None:
        if through < self.stop:
            return
        block = np.full((through + 1 - self.stop, len(self.by_agent), self.width), np.nan)
        filled = [log.move_into(block[:, place], self.stop) for place, log in enumerate(self.by_agent.values())]
        self.incomplete_steps += int(np.count_nonzero(~np.all(filled, axis=0)))
        first, self.stop = self.stop, through + 1
        self.observer.see(first, split_fields(block[:, None], self._fields))
