"""What a link is set to do, and how that changes over time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

Span: TypeAlias = tuple[int, int]  # steps: the first, and the one after the last
FOREVER = 2**62

# Halves round up, and 0.145 / 0.01 is a half even though floats make it 14.499999999999998.
HALF_UP = 0.5 + 1e-9


def to_steps(seconds: float, step: float) -> int:
    return math.floor(min(seconds / step + HALF_UP, FOREVER))


@dataclass(frozen=True)
class Faults:
    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    burst: float = 1.0
    down: bool = False
    silent: bool = False  # the source has crashed: its frames are not lost, they are never sent


@dataclass(frozen=True)
class Change:
    """Settings that frames `first` to `until - 1` meet. A later change overrides an earlier one."""

    first: int
    until: int
    settings: Mapping[str, Any]


@dataclass(frozen=True)
class InLink:
    source: str
    weight: float = 1.0
    faults: Faults = Faults()
    changes: tuple[Change, ...] = ()

    def faults_at(self, step: int) -> Faults:
        faults = self.faults
        for change in self.changes:
            if change.first <= step < change.until:
                faults = replace(faults, **change.settings)
        return faults

    def every_setting(self) -> list[Faults]:
        if not self.changes:
            return [self.faults]
        edges = {0, *(step for change in self.changes for step in (change.first, change.until))}
        return [self.faults_at(step) for step in sorted(edges - {FOREVER})]

    def longest_delay(self, step: float) -> int:
        return max(to_steps(faults.delay + faults.jitter, step) for faults in self.every_setting())
