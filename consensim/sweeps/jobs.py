"""A batch of a sweep's runs, as JSON text that any process or machine can carry out."""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self, TypeAlias

from agent.costs import function_names
from agent.costs.bank import CostBank
from agent.errors import ConsensimError, InputError
from agent.usercode import Origin, adopt, blaming_user_code
from consensim.analysis.verdicts.batches import run_and_judge
from consensim.engines import preflight
from consensim.engines.batch import batch_key
from consensim.engines.shipping import code_for
from consensim.results.documents import SWEEP_FORMAT, VERSION
from consensim.runs.summary import failed_before_start, findings, heading
from consensim.solver.solutions import Solutions
from consensim.sweeps.curves import thinned_curve
from consensim.sweeps.data import Row
from scenarios.loading import WrittenScenario
from scenarios.resolving import resolve, with_seed
from scenarios.setup import RunSetup


class Order(NamedTuple):
    """One run of a job."""

    number: int
    settings: dict[str, Any]  # its varied keys
    seed: int
    with_rate: bool = False  # its row also gets the rate that an analysis finds


Job: TypeAlias = list[Order]
Advance: TypeAlias = Callable[[float], None]  # told how many runs' worth of steps were just taken
KEPT = "The finished rows are kept: go on with --resume, or give a study the same --out."
PROGRESS_REPORTS = 50  # in the course of one batch


@dataclass
class JobRunner:
    """What the jobs of one sweep share."""

    written: WrittenScenario
    curve_points: int
    metrics: Sequence[str] = ()  # the further columns of each curve
    with_own_metrics: bool = False  # each run's own metrics follow those

    def __post_init__(self) -> None:
        self._solutions = Solutions()
        self._bank: tuple[str, CostBank] | None = None  # the latest, with its setup's digest

    def pack(self, examples: list[RunSetup]) -> str:
        agents = [agent for setup in examples for agent in setup.agents]
        metrics = dict.fromkeys(name for setup in examples for name in setup.metrics)
        code = [asdict(origin) for origin in code_for((setup.brief for setup in examples), metrics)]
        return json.dumps(
            [
                VERSION,
                self.written.to_json(),
                self.curve_points,
                self.metrics,
                self.with_own_metrics,
                code,
                function_names(agent.cost for agent in agents),
            ]
        )

    @classmethod
    def unpack(cls, text: str) -> Self:
        version, *contents = json.loads(text)
        if version != VERSION:
            raise ConsensimError(f"a worker has consensim {VERSION}, and this is {version}. Install the same on all.")
        written, points, metrics, with_own_metrics, code, functions = contents
        adopt([Origin(**origin) for origin in code], functions)
        return cls(WrittenScenario.from_json(written), points, metrics, with_own_metrics)

    def carry_out(self, job: Job, stop: threading.Event, advance: Advance) -> list[Row]:
        """Each row holds its `curve` too. Runs that were interrupted give none."""
        rows: list[Row] = []
        batches = defaultdict[Hashable, list[tuple[Row, RunSetup]]](list)  # a seed can change the graph or the data
        last_settings = None
        for number, settings, seed, _ in job:
            row = {"format": SWEEP_FORMAT, "run": number, "settings": settings}
            try:
                if settings != last_settings:
                    first = resolve(self.written.with_settings({**settings, "seed": seed}))
                    last_settings = settings
                setup = with_seed(first, seed)
                if setup is first or _may_start_badly(setup, first):
                    preflight.check_starts(setup, self._bank_for(setup))
            except InputError as error:
                rows.append({**failed_before_start(str(error)), "seed": seed, **row})
            else:
                batches[batch_key(setup)].append((row, setup))
        for group in batches.values():
            if not stop.is_set():
                rows += self._run_together(group, stop, advance)
        to_analyse = {number for number, _, _, with_rate in job if with_rate}
        setups = {row["run"]: setup for group in batches.values() for row, setup in group if row["run"] in to_analyse}
        return _with_rates(rows, setups, stop) if setups else rows

    def _bank_for(self, setup: RunSetup) -> CostBank:
        if self._bank is None or self._bank[0] != setup.cost_digest:
            with blaming_user_code():
                self._bank = setup.cost_digest, CostBank([agent.cost for agent in setup.agents], setup.dimension)
        return self._bank[1]

    def _run_together(self, group: list[tuple[Row, RunSetup]], stop: threading.Event, advance: Advance) -> list[Row]:
        began = time.perf_counter()
        setups = [setup for _, setup in group]
        steps = max(setup.spec.steps for setup in setups)
        told = 0  # the step up to which progress has been reported

        def watch(step: int, _: object) -> None:
            nonlocal told
            if step - told >= steps / PROGRESS_REPORTS or told < step == steps:
                advance(len(group) * (step - told) / steps)
                told = step

        rows = []
        seconds = 0.0
        for (row, setup), verdict in zip(group, run_and_judge(setups, self._solutions, watch, stop), strict=True):
            seconds = seconds or time.perf_counter() - began
            if verdict:
                further = [*self.metrics, *setup.metrics] if self.with_own_metrics else self.metrics
                row |= {"curve": thinned_curve(verdict.run, self.curve_points, further)}
                rows.append({**heading(setup, "batch", "lockstep"), **findings(verdict, seconds), **row})
        watch(steps, None)
        return rows


def _may_start_badly(setup: RunSetup, checked: RunSetup) -> bool:
    """A seed can draw other starts, but an `average` is defined at any."""
    return setup.agents is not checked.agents and not (setup.drawn_starts and setup.drawn_starts.are_in_the_costs)


def _with_rates(rows: list[Row], setups: dict[int, RunSetup], stop: threading.Event) -> list[Row]:
    """Adds the rate to the rows whose setups are given. One that a stop leaves without it is not finished."""
    from consensim.stability.rates import RateFinder  # loads SciPy's solvers

    finder = RateFinder()
    finished = []
    for row in rows:
        if row["run"] not in setups:
            finished.append(row)
        elif not stop.is_set():
            finished.append(row | finder.find(setups[row["run"]]))
    return finished


def as_json(message: Any) -> str:
    """Encodes rows that go from a worker to the launcher."""
    return json.dumps(message, default=lambda curve: curve.tolist())
