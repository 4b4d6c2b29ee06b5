"""What the recorder has been told by each agent, and the samples that this adds up to."""

import time
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from pydantic import TypeAdapter, ValidationError

from agent.arrays import Array
from agent.brief import Brief
from agent.frames import DROP_REASONS
from agent.links.schedule import TALLIES
from agent.protocol import FAREWELL, Report
from consensim.engines.outcome import Watch
from scenarios.resolved import Setup

_REPORT = TypeAdapter(Report)


@dataclass
class Member:
    brief: Brief
    report: Report | None = None
    earlier: list[Report] = field(default_factory=list)  # the last word of each process before this one
    heard_at: float = 0.0
    gone_at: float | None = None
    done_at: float | None = None
    samples_taken: int = 0
    samples_missed: bool = False
    sampled_through: int = -1

    @property
    def phase(self) -> str:
        return self.report.phase if self.report else "unheard"

    @property
    def step(self) -> int:
        return self.report.step if self.report else 0

    @property
    def lives(self) -> list[Report]:
        return [*self.earlier, self.report] if self.report else []

    def has_finished(self, last_step: int) -> bool:
        report = self.report
        if report is None or report.more_samples or self.samples_missed:
            return False
        return report.phase == "done" and report.last_step == last_step


class Roster:
    def __init__(self, setup: Setup, width: int, watch: Watch) -> None:
        self.members = {brief.id: Member(brief) for brief in setup.briefs}
        self.steps: list[int] = []
        self.samples: list[Array] = []
        self.foreign = 0
        self.progressed_at = time.monotonic()
        self._setup, self._width, self._watch = setup, width, watch
        self._partial = defaultdict[int, Array](lambda: np.full((len(self.members), width), np.nan))

    def receive(self, member: Member, payload: bytes) -> None:
        now = time.monotonic()
        if payload == FAREWELL:
            member.gone_at = member.gone_at or now
            return
        report = self._read(member.brief, payload)
        if report is None:
            self.foreign += 1
            return
        if member.report is not None and member.report.life != report.life:
            member.earlier.append(member.report)
            member.samples_taken, member.done_at = 0, None
        if (report.step, report.phase) != (member.step, member.phase):
            self.progressed_at = now
        if report.phase == "done":
            member.done_at = member.done_at or now
        member.report, member.heard_at = report, now
        member.gone_at = now if report.phase == "left" else None
        self._take_samples(member, report)

    def release(self, through: int, *, last: bool = False) -> None:
        """Hands on the samples up to a step. With `last`, the run ended there, off the usual grid or not."""
        for step in sorted(step for step in self._partial if step <= through):
            rows = self._partial[step]
            closing = last and step == through and not np.isnan(rows[self._setup.alive_at(step), 0]).any()
            if self._setup.common.is_sampled(step) or closing:
                self.steps.append(step)
                self.samples.append(self._partial.pop(step))
                self._watch(step, rows)

    def _read(self, brief: Brief, payload: bytes) -> Report | None:
        try:
            report = _REPORT.validate_json(payload)
        except ValidationError:
            return None
        steps = [report.step, (report.diverged_at or 1) - 1, *(step for step, _ in report.samples)]
        sound = (
            all(0 <= step <= brief.steps for step in steps)
            and all(len(values) == self._width for _, values in report.samples)
            and [len(counts) for counts in report.tallies] == [len(TALLIES)] * len(brief.links)
            and {source for source, _ in report.waiting} <= {link.source for link in brief.links}
            and set(report.dropped) == set(DROP_REASONS)
        )
        return report if sound else None

    def _take_samples(self, member: Member, report: Report) -> None:
        member.samples_missed = report.first_sample > member.samples_taken
        if member.samples_missed:
            return
        position = self._setup.graph.index[member.brief.id]
        for step, values in report.samples[member.samples_taken - report.first_sample :]:
            member.samples_taken += 1
            member.sampled_through = max(member.sampled_through, step)
            if not self.steps or step > self.steps[-1]:
                self._partial[step][position] = values
        if not report.more_samples and report.phase in ("running", "done"):
            member.sampled_through = max(member.sampled_through, report.step)
