"""A results folder, read while it grows. It runs no cost and no plugin, and its memory is bounded."""

import csv
import itertools
import json
import time
from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Array, centre
from agent.errors import InputError
from consensim.engines.mqtt.link_requests import APPLIED, LATENESS, REQUESTS
from consensim.engines.mqtt.mailbox import read_notice
from consensim.engines.outcome import split_fields
from consensim.reports.geometry import evenly
from consensim.results.cells import as_text
from consensim.results.distances import consensus_error, optimality_error, without
from consensim.results.documents import RunContext, RunSummary, StoredEvent
from consensim.results.files import reading
from consensim.results.folder import KINDS_IN_WORDS, MANIFEST, Folder
from consensim.results.trajectory import METRICS_TABLE, TRAJECTORY, read_metrics
from consensim.runs.context import INTERVENTIONS_IN_WORDS, events_by_hand
from consensim.runs.running_note import REQUIREMENTS_SO_FAR, RUNNING, SURVIVORS_OPTIMUM
from scenarios.loading import load_written

MOST_MOMENTS = 1500
MOST_AGENTS = 100
BYTES_AT_ONCE = 2**21


class ShownSample(NamedTuple):
    time: float
    x: Array  # the first two coordinates, of the agents shown
    targets: Array  # likewise: where they should be. That is the optimum, their own targets, or their mean.
    optimality_error: float
    consensus_error: float
    away: frozenset[str]  # the agents that have crashed
    places: Array | None  # of all the agents, where they move


def find_run(folder: Path) -> Path | None:
    """The folder's own run, or else the newest below it. None while a folder named runs has none yet."""
    if (folder / MANIFEST).exists():
        if (kind := Folder.open(folder).kind) not in ("run", "project"):
            raise InputError(f"{folder} holds {KINDS_IN_WORDS[kind]}, which has no live page. Give a run's folder.")
        return find_run(folder / "runs") if kind == "project" else folder
    marks = {}
    for mark in itertools.chain(folder.glob(f"*/{RUNNING}"), folder.glob(f"*/{TRAJECTORY}")):
        with suppress(OSError):
            marks[mark.parent] = mark.stat().st_mtime
    if not marks and not (folder.name == "runs" and folder.is_dir()):
        raise InputError(f"{folder}: there is no run there. Give a run's results folder, or the folder above it.")
    return max(marks, key=marks.__getitem__, default=None)


class Recording:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # While the run goes on, these two hold only what its note does.
        self.summary: Mapping[str, Any]
        self.context: Mapping[str, Any]
        self.finished = False
        try:
            with (folder / RUNNING).open("rb") as file, reading(folder / RUNNING):
                note = json.load(file)
                self.summary = note["summary"]
                self.context = note["context"]
        except FileNotFoundError:
            self._read_results()
        self.agents: list[str] = list(self.summary["agents"])
        self.shown = evenly(len(self.agents), MOST_AGENTS)
        self.dimension: int = self.context["fields"]["x"]
        honesty = (agent.get("honest", True) for agent in self.summary["agents"].values())
        self.attackers = [position for position, is_honest in enumerate(honesty) if not is_honest]
        self._positions = {as_text(name): position for position, name in enumerate(self.agents)}
        self._by_hand: list[StoredEvent] = []
        self._survivors_optima: list[tuple[float, list[float] | None]] = []  # each with the time from which it holds
        self.lateness = ""  # in words, while agents or frames do not keep time
        # Under the wall clock, in its seconds:
        self.period = 0.0  # from one step to the next
        self.transits: list[list[float]] = []  # the median and the longest so far, for each link
        self._rewind()

    @property
    def events(self) -> list[StoredEvent]:
        return [*self.context["events"], *self._by_hand]

    @cached_property
    def written_events(self) -> list[dict[str, Any]]:
        """The scenario's own, with the keys that it gives them."""
        return load_written(self.folder).document.get("events", [])

    def started_at(self, now: float) -> float:
        """When the agents last started, by that time."""
        label = INTERVENTIONS_IN_WORDS["start again"]
        return max((each["at"] for each in self.events if each["label"] == label and each["at"] < now), default=-1.0)

    def since_the_start(self, moments: list[ShownSample]) -> list[ShownSample]:
        """Gives those that came after the agents last started."""
        began = self.started_at(moments[-1].time)
        return [moment for moment in moments if moment.time > began]

    @property
    def steerable(self) -> bool:
        return not self.finished and (self.folder / REQUESTS).is_dir()

    def metrics_until(self, now: float) -> Array:
        """Gives rows of the time and each metric."""
        rows = read_metrics(self.folder / METRICS_TABLE, len(self.summary["metrics"]))
        return rows[rows[:, 0] <= now]

    def catch_up(self) -> bool:
        """Reads what is new, or a part of that if it is much. False if there was nothing."""
        if not self.finished and not (self.folder / RUNNING).exists():
            self._read_results()
            self._by_hand = []
            self._rewind()  # the optimum may have changed, to the nearest of several or to that of the survivors
        if not self.finished:
            self._read_notices()
        if not (self.folder / TRAJECTORY).exists() and not self.finished:
            return False
        with reading(self.folder / TRAJECTORY), (self.folder / TRAJECTORY).open("rb") as file:
            file.seek(self._offset)
            whole = b"".join(line for line in file.readlines(BYTES_AT_ONCE) if line.endswith(b"\n"))
            rows = [row for row in csv.reader(whole.decode("utf-8-sig").split("\n")) if row]
            self._read_survivors_optima()  # after the rows, so that it is at least as new as they are
            if self._offset == 0:
                rows = rows[1:]  # the header
            self._offset += len(whole)
            for row in rows:
                if self._rows and row[0] != self._rows[0][0]:
                    self._add_moment()
                self._rows.append(row)
            if len(self._rows) == len(self.agents) or (self._rows and self.finished and not file.read(1)):
                self._add_moment()
        return bool(whole)

    def _read_notices(self) -> None:
        if so_far := read_notice(self.folder / REQUIREMENTS_SO_FAR):
            self.summary = {**self.summary, "requirements": so_far["requirements"]}
            self.context = {**self.context, "margins": so_far["margins"]}
        if applied := read_notice(self.folder / REQUESTS / APPLIED):
            self._by_hand = events_by_hand(applied["link_changes"], applied.get("interventions", []))
        if lateness := read_notice(self.folder / REQUESTS / LATENESS):
            self.lateness = lateness["message"]
            self.period = lateness.get("period", 0.0)
            self.transits = lateness.get("transits", [])

    def _read_survivors_optima(self) -> None:
        with suppress(FileNotFoundError):
            *lines, _ = (self.folder / SURVIVORS_OPTIMUM).read_bytes().split(b"\n")
            self._survivors_optima += map(json.loads, lines[len(self._survivors_optima) :])

    def _read_results(self) -> None:
        folder = Folder.open(self.folder)
        self.summary = folder.read_checked("summary.json", RunSummary)
        self.context = folder.read_checked("context.json", RunContext)
        self.finished = True

    def _rewind(self) -> None:
        self.moments: list[ShownSample] = []
        self.count = 0  # of the samples read
        self.grew_at = time.monotonic()  # when the last of them came
        self._rows: list[list[str]] = []  # of a sample that is not yet whole
        self._offset = 0  # in trajectory.csv
        self._stride = 1  # one sample in so many is kept

    def _add_moment(self) -> None:
        now = float(self._rows[0][0])
        fields = self.context["fields"]
        moving = self.context.get("positions_in")
        width = sum(fields.values()) if moving or self.context.get("bodies") else self.dimension  # x comes first
        numbers = np.full((len(self.agents), sum(fields.values())), np.nan)
        for row in self._rows:
            numbers[self._positions[row[1]], :width] = row[2 : 2 + width]
        states = split_fields(numbers, fields)
        x = states["y"] - np.array(formation) if (formation := self.context.get("formation")) else states["x"]
        honest = without(x, self.attackers)
        targets = np.broadcast_to(self._targets_at(now, honest), x.shape)
        flat = self.context.get("flat")
        error = optimality_error(honest - targets, np.zeros(self.dimension), np.array(flat) if flat else None)

        if self.moments and (self.count - 1) % self._stride:  # the latest is kept only until the next comes
            self.moments.pop()
        apart = float(consensus_error(honest))
        away = frozenset(itertools.compress(self.agents, np.isnan(x[:, 0])))
        places = states.get(moving or "")
        self.moments.append(
            ShownSample(now, x[self.shown, :2], targets[self.shown, :2], float(error), apart, away, places)
        )
        if len(self.moments) > MOST_MOMENTS:
            self.moments = self.moments[::2]
            self._stride *= 2
        self._rows = []
        self.count += 1
        self.grew_at = time.monotonic()

    def _targets_at(self, now: float, x: Array) -> Array:
        if self.summary.get("optimum_kind") == "agreement":
            return centre(x)
        changes = bisect_right(self._survivors_optima, now, key=itemgetter(0))
        if not self.finished and changes and (of_survivors := self._survivors_optima[changes - 1][1]) is not None:
            return np.array(of_survivors or np.nan)
        optimum = self.summary["optimum"]
        if path := self.context.get("targets") or self.context.get("optimum_path"):
            sample = int(np.searchsorted(self.context["times"], now)) if "times" in self.context else self.count
            optimum = path[min(sample, len(path) - 1)]
        return np.array(optimum, dtype=float)
