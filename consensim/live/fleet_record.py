"""Recording a deployment: its estimates, and its readings where it shares them. Times count from the record's start."""

import asyncio
import csv
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from agent.costs.intake import Reading
from agent.field.files import ObserverFile
from agent.files import FOR_OWNER_ONLY
from consensim.live.fleet import Fleet, Line
from consensim.results.cells import as_text, header_line
from consensim.results.folder import claim

ESTIMATES = "estimates.csv"
READINGS = "readings.csv"
OPENING_SECONDS = 0.5  # after it connects, in which the broker hands over the values that are in force
FLUSH_SECONDS = 0.5
TIME_DIGITS = 6


class FleetRecord:
    def __init__(self, fleet: Fleet, estimates: IO[str], readings: IO[str] | None) -> None:
        self._fleet = fleet
        self._files = [file for file in (estimates, readings) if file]
        self._began = time.monotonic()
        intakes = fleet.file.intakes
        self._columns = {column.name: column.heading for intake in intakes.values() for column in intake.columns}
        self._first = {name: list(intake.first) for name, intake in intakes.items()}
        self._in_force: dict[str, Reading] = {}
        self._is_opening = True
        self._estimates = csv.writer(estimates, lineterminator="\n")
        estimates.write(header_line(["time", "agent", *fleet.file.coordinates, "disagreement", "gone"]))
        fleet.on_line = self._add_line
        if readings:
            self._readings = csv.writer(readings, lineterminator="\n")
            readings.write(header_line(["time", "agent", *self._columns.values()]))
            fleet.on_reading = self._add_reading

    async def keep(self) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self._fleet.connection.maintain())
            while True:
                was_connected = self._fleet.connection.connected
                await asyncio.sleep(FLUSH_SECONDS)
                if was_connected and time.monotonic() - self._fleet.connection.changed_at > OPENING_SECONDS:
                    self.end_the_opening()
                for file in self._files:
                    file.flush()

    def end_the_opening(self) -> None:
        """Writes the rows of time 0, which a simulation needs for every agent."""
        if self._is_opening:
            self._is_opening = False
            for name, rows in self._first.items():
                for row in rows:
                    self._write_reading(0, name, row)

    def _add_line(self, name: str, line: Line) -> None:
        x: Sequence[float | None] = [None] * len(self._fleet.file.coordinates) if line.gone else line.x
        self._estimates.writerow([self._now(), as_text(name), *x, line.disagreement, int(line.gone)])

    def _add_reading(self, name: str, reading: Reading) -> None:
        holds_all_values = self._fleet.connection.is_retained  # a fit's rows are never retained
        if holds_all_values and self._is_opening:
            self._first[name] = [reading]
        elif not holds_all_values or reading != self._in_force.get(name):
            self._write_reading(self._now(), name, reading)

    def _write_reading(self, seconds: float, name: str, reading: Reading) -> None:
        self._in_force[name] = reading
        cells = (reading.get(column) for column in self._columns)
        self._readings.writerow([seconds, as_text(name), *map(_as_a_cell, cells)])

    def _now(self) -> float:
        return round(time.monotonic() - self._began, TIME_DIGITS)


@contextmanager
def recording(file: ObserverFile, out: Path, *, force: bool) -> Iterator[tuple[FleetRecord, Callable[[], None]]]:
    """Also gives a function to call once all has started well, from when on an earlier record there is gone."""
    has_readings = any(intake.columns for intake in file.intakes.values())
    with claim(out, "record", {}, force=force, mode=FOR_OWNER_ONLY) as folder, ExitStack() as stack:
        estimates = stack.enter_context(folder.append_to(ESTIMATES))
        readings = stack.enter_context(folder.append_to(READINGS)) if has_readings else None
        record = FleetRecord(Fleet(file), estimates, readings)
        stack.callback(record.end_the_opening)
        yield record, folder.started


def _as_a_cell(value: float | str | None) -> float | str | None:
    """A label that is a number, such as -1, stays one."""
    return as_text(value) if isinstance(value, str) and not value.lstrip("-").isdigit() else value
