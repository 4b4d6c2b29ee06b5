"""A deployment as its observer hears it. The observer can publish nothing, and knows no cost and so no optimum."""

import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import msgspec

from agent.costs.intake import Reading
from agent.errors import BrokerError, InputError
from agent.field.files import OBSERVER_FILE, ObserverFile, read_file
from agent.mqtt.connection import Connection, Refused, probe
from agent.mqtt.protocol import Topics
from broker.choice import reached_by
from consensim.results.folder import MANIFEST, Folder

PATIENCE_SECONDS = 5.0
SILENT_SECONDS = 5.0  # without a line, after which a node counts as away


class Line(msgspec.Struct):
    """What the observer uses of a node's line, or of its last will."""

    process: str
    gone: bool = False
    x: list[float] = []
    neighbours: dict[str, float | None] = {}
    disagreement: float | None = None
    readings: int = 0
    rejected_readings: int = 0
    dropped_frames: int = 0
    blow_ups: int = 0


def read_observer(path: Path, broker: str | None, ca_file: str | os.PathLike[str] | None) -> ObserverFile | None:
    """Gives the observer's file, if the path is that or a deployment's folder."""
    is_a_deployment = (path / MANIFEST).exists() and Folder.open(path).kind == "deployment"
    if is_a_deployment or (path / OBSERVER_FILE).exists():
        path /= OBSERVER_FILE
    elif not (path.is_file() and path.suffix == ".json"):
        return None
    file = read_file(path, ObserverFile)
    return replace(file, access=reached_by(file.access, broker, ca_file))


def admitted_observer(path: Path, broker: str | None, ca_file: str | os.PathLike[str] | None) -> ObserverFile | None:
    """Likewise, but raises an InputError if the broker refuses it. One that is away is waited for."""
    file = read_observer(path, broker, ca_file)
    try:
        if file:
            probe(file.access, PATIENCE_SECONDS)
    except Refused as error:
        raise InputError(f"{path}: {error}") from None
    except BrokerError as error:
        print(f"Waiting for the broker. {error}", file=sys.stderr)
    return file


class Fleet:
    """It hears the nodes for as long as its `connection` is maintained.

    Attributes:
        lines: The latest line of each node that has had one, by id.
        on_line: Is called with a node's id and each line, or its last will.
        on_reading: Is called with a node's id and each reading that it shares.
    """

    def __init__(self, file: ObserverFile) -> None:
        topics = Topics(file.deployment)
        self.file = file
        self._of_lines = {topics.estimate(name): name for name in file.in_neighbours}
        self._of_readings = {topics.shared(name): name for name, intake in file.intakes.items() if intake.columns}
        self.connection = Connection(
            file.access, [*self._of_lines, *self._of_readings], self._deliver, PATIENCE_SECONDS, retains=True
        )
        self.connection.on_trouble = self._on_trouble
        self.trouble = ""
        self.lines: dict[str, Line] = {}
        self.on_line: Callable[[str, Line], None] = lambda name, line: None
        self.on_reading: Callable[[str, Reading], None] = lambda name, reading: None
        self._heard_at: dict[str, float] = {}
        self._gone: set[str] = set()

    def state_of(self, name: str) -> str:
        if name in self._gone:
            return "gone"
        if name not in self.lines:
            return "not yet heard"
        return "silent" if time.monotonic() - self._heard_at[name] > SILENT_SECONDS else "running"

    @property
    def running(self) -> dict[str, Line]:
        return {name: self.lines[name] for name in self.file.in_neighbours if self.state_of(name) == "running"}

    def _on_trouble(self, error: BrokerError) -> None:
        self.trouble = str(error)

    def _deliver(self, topic: str, payload: bytes) -> None:
        """Whatever a node's login publishes that is no line or reading is passed over."""
        try:
            if (name := self._of_lines.get(topic)) is not None:
                self._hear(name, msgspec.json.decode(payload, type=Line))
            elif (name := self._of_readings.get(topic)) is not None:
                self.on_reading(name, self.file.intakes[name].read(msgspec.json.decode(payload, type=Reading))[0])
        except (ValueError, RecursionError, InputError):
            return

    def _hear(self, name: str, line: Line) -> None:
        if line.gone:
            if name in self.lines and self.lines[name].process != line.process:
                return  # the late will of an earlier process
            self._gone.add(name)
        elif len(line.x) == len(self.file.coordinates) and all(map(math.isfinite, line.x)):
            self._gone.discard(name)
            self.lines[name] = line
            self._heard_at[name] = time.monotonic()
        else:
            return
        self.on_line(name, line)
