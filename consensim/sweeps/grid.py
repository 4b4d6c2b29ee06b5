"""A sweep's runs: every combination of the varied values, for every seed."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from agent.errors import InputError
from consensim.analysis.solver.solutions import check_work
from consensim.engines import preflight
from consensim.engines.batch import shape_of
from consensim.sweeps.batching import BatchingCheck
from consensim.sweeps.jobs import Job
from scenarios import limits
from scenarios.loading import ScenarioInput, units_of
from scenarios.resolved import Setup, resolve
from scenarios.tables.quantities import PLAIN, to_number

BATCH_RUNS = (16, 128)  # fewer waste the arrays' speed; more leave the cache and hold rows back
BATCH_AGENT_STEPS = 2 * 10**7  # a few seconds of work
BATCH_BYTES = 2**28


@dataclass
class Grid:
    source: ScenarioInput
    vary: Mapping[str, Sequence[Any]]
    seeds: int

    def __post_init__(self) -> None:
        if "seed" in self.vary and self.seeds > 1:
            raise InputError("--seeds and --vary seed say the same thing. Keep one.")
        for key, values in self.vary.items():
            if not len(values):
                raise InputError(f"--vary {key}: there are no values. Give some, as in {key}=A,B,C.")
        limits.at_most(self.size, limits.SWEEP_RUNS, "runs in a sweep", "Use fewer values or seeds.")
        self.vary = {key: [_without_unit(key, value) for value in values] for key, values in self.vary.items()}

    @property
    def size(self) -> int:
        return math.prod(map(len, self.vary.values())) * self.seeds

    @property
    def points(self) -> list[dict[str, Any]]:
        """Each combination of the varied values. The last key varies fastest."""
        return [dict(zip(self.vary, values, strict=True)) for values in itertools.product(*self.vary.values())]


class Survey:
    """Checks every point before any runs, and sorts them by shape."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._shapes = defaultdict[Hashable, list[int]](list)
        self._room: dict[Hashable, int] = {}
        self.examples: list[Setup] = []  # one of each shape
        self._first_seeds: list[int] = []
        self._batching = BatchingCheck()
        warnings: dict[str, None] = {}
        for number, point in enumerate(grid.points):
            setup = resolve(grid.source.with_settings(point))
            preflight.check_size(setup, "batch")
            preflight.check_starts(setup)
            shape = shape_of(setup)
            if shape not in self._shapes:
                preflight.rehearse(setup)
                self.examples.append(setup)
                check_work(setup)
            self._batching.check(shape, setup)
            self._shapes[shape].append(number)
            self._room[shape] = min(self._room.get(shape, BATCH_RUNS[1]), _room_for(setup))
            self._first_seeds.append(setup.document.seed)
            warnings |= dict.fromkeys(setup.warnings)
        self.warnings = list(warnings)

    def jobs(self, done: set[int], workers: int) -> list[Job]:
        """The runs still to do, in batches of one shape, and enough of them for all workers."""
        seeds, settings = self._grid.seeds, self._grid.points
        fair_share = math.ceil((self._grid.size - len(done)) / workers)
        jobs = []
        for shape, points in self._shapes.items():
            runs = [
                (point * seeds + repeat + 1, settings[point], self._first_seeds[point] + repeat)
                for point in points
                for repeat in range(seeds)
            ]
            runs = [run for run in runs if run[0] not in done]
            count = math.ceil(len(runs) / max(1, min(fair_share, self._room[shape])))
            jobs += [runs[len(runs) * part // count : len(runs) * (part + 1) // count] for part in range(count)]
        return jobs


def _without_unit(key: str, value: Any) -> Any:
    """So that "50 ms" is 0.05 in the table, and has its place on an axis."""
    if isinstance(value, str) and units_of(key) is not PLAIN:
        with suppress(ValueError):  # the scenario's own check says why
            return to_number(value, units_of(key))
    return value


def _room_for(setup: Setup) -> int:
    by_work = max(BATCH_RUNS[0], BATCH_AGENT_STEPS // (setup.common.steps * len(setup.briefs)))
    return max(1, min(by_work, BATCH_BYTES // preflight.memory_needed(setup)))
