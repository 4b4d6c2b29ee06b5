"""A sweep's runs: every combination of the varied values, for every seed."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from agent.algorithms import FOR_ANY_ALGORITHM
from agent.errors import InputError
from consensim.analysis.verdicts.feature import check_features
from consensim.engines import preflight
from consensim.engines.batch import batch_key
from consensim.engines.batching import BatchingCheck
from consensim.solver.solutions import check_work
from consensim.sweeps.jobs import Job, Order
from scenarios import limits
from scenarios.keys import split_key, units_of
from scenarios.loading import WrittenScenario
from scenarios.resolving import resolve
from scenarios.setup import RunSetup
from scenarios.tables.quantities import PLAIN, to_number

FEWEST_RUNS_PER_BATCH = 16  # fewer waste the arrays' speed
MOST_RUNS_PER_BATCH = 128  # more leave the processor's cache, and hold rows back
BATCH_AGENT_STEPS = 2 * 10**7  # a few seconds of work
BATCH_BYTES = 2**28


@dataclass
class Grid:
    written: WrittenScenario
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


class BatchChecks:
    """The checks before a run on the batch engine. Those that a whole batch shares are made once."""

    def __init__(self) -> None:
        self._fields: dict[Hashable, dict[str, int]] = {}  # of a sample, by `batch_key`
        self._metrics: set[str] = set()
        self._batching = BatchingCheck()

    def admit(self, setup: RunSetup) -> Hashable:
        """Gives its `batch_key`, or raises an InputError."""
        preflight.check_size(setup, "batch")
        preflight.check_starts(setup)
        key = batch_key(setup)
        if key not in self._fields:
            fields = preflight.try_one_step(setup)
            check_work(setup)
            self._fields[key] = fields
        if not self._metrics >= set(setup.metrics):
            check_features(setup, self._fields[key])
            self._metrics.update(setup.metrics)
        self._batching.check(key, setup)
        return key


class CheckedGrid:
    """Checks every point before any runs, and groups those that can share a batch.

    Attributes:
        settings: The varied keys of each point that is run, by its position in the grid. A parameter that its
            algorithm lacks is None.
        same_as: The other points, which differ from one of those only in such parameters. Each has that one's position.
        examples: Setups that between them have every kind of batch, every metric, and every use of a file.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._groups: dict[Hashable, _Group] = {}  # by `batch_key`
        self._first_seeds: dict[int, int] = {}  # of each point
        self.settings: dict[int, dict[str, Any]] = {}
        self.same_as: dict[int, int] = {}
        self.examples: list[RunSetup] = []
        self.metrics: dict[str, None] = {}  # of any point
        checks = BatchChecks()
        warnings: dict[str, None] = {}
        first_with: dict[str, int] = {}  # by their settings
        uses_seen: set[Hashable] = set()
        for number, point in enumerate(grid.points):
            setup = resolve(grid.written.with_settings(point))
            warnings |= dict.fromkeys(setup.warnings)
            settings = {key: None if _is_lacking(setup, key) else value for key, value in point.items()}
            if settings != point and (first := first_with.setdefault(repr(settings), number)) != number:
                self.same_as[number] = first
                continue
            self.settings[number] = settings
            key = checks.admit(setup)
            if key not in self._groups:
                self._groups[key] = _Group()
                self.examples.append(setup)
            if not self.metrics.keys() >= set(setup.metrics):
                self.metrics |= dict.fromkeys(setup.metrics)
                self._add_example(setup)
            if not uses_seen >= (uses := {(name, *each) for name, each in setup.written.uses.items()}):
                uses_seen |= uses
                self._add_example(setup)
            group = self._groups[key]
            group.points.append(number)
            group.runs_per_batch = min(group.runs_per_batch, room_for(setup))
            self._first_seeds[number] = setup.checked.seed
        self.warnings = list(warnings)

    def _add_example(self, setup: RunSetup) -> None:
        if setup is not self.examples[-1]:
            self.examples.append(setup)

    @property
    def size(self) -> int:
        """How many runs are made."""
        return len(self.settings) * self._grid.seeds

    def jobs(self, done: set[int], workers: int) -> list[Job]:
        """The runs still to do, in batches, and enough of those for all workers."""
        seeds = self._grid.seeds
        fair_share = math.ceil((self.size - len(done)) / workers)
        jobs = []
        for group in self._groups.values():
            runs = [
                Order(number, self.settings[point], self._first_seeds[point] + repeat)
                for point in group.points
                for repeat in range(seeds)
                if (number := point * seeds + repeat + 1) not in done
            ]
            jobs += in_batches(runs, min(fair_share, group.runs_per_batch))
        return jobs


@dataclass
class _Group:
    points: list[int] = field(default_factory=list)  # their positions in the grid
    runs_per_batch: int = MOST_RUNS_PER_BATCH


def _is_lacking(setup: RunSetup, key: str) -> bool:
    """Whether the key is a parameter of other algorithms only."""
    match split_key(key):
        case ["algorithm", name] | ["agents", _, "parameters", name]:
            return name not in ("name", *FOR_ANY_ALGORITHM, *map(str.lower, setup.parameters))
    return False


def _without_unit(key: str, value: Any) -> Any:
    """So that "50 ms" is 0.05 in the table, and has its place on an axis."""
    if isinstance(value, str) and units_of(key) is not PLAIN:
        with suppress(ValueError):  # the scenario's own check says why
            return to_number(value, units_of(key))
    return value


def in_batches(runs: Job, room: int) -> list[Job]:
    """Cuts them into the fewest even batches that are no larger."""
    batches = math.ceil(len(runs) / max(1, room))
    return [runs[len(runs) * batch // batches : len(runs) * (batch + 1) // batches] for batch in range(batches)]


def room_for(setup: RunSetup) -> int:
    """Gives how many such runs one batch should hold at most."""
    by_work = max(FEWEST_RUNS_PER_BATCH, BATCH_AGENT_STEPS // (setup.spec.steps * len(setup.agents)))
    return max(1, min(by_work, BATCH_BYTES // preflight.memory_needed(setup)))
