"""What summary.json, context.json and a sweep's rows hold, declared once.

The code that writes them is type-checked against these classes, and stored files are checked against them on reading,
so that an error while drawing is ours. A key is `NotRequired` if only some runs have it, or an earlier release did not.
"""

import math
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Annotated, Any, NotRequired, TypeAlias, TypeVar, cast

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from consensim.analysis.status import Status

RESULTS_FORMAT = 1  # of a run, and of a compose project
SWEEP_FORMAT = 2  # in format 1, the rows' `run` counted from 0
STRESS_FORMAT = 1
VERSION = version("consensim")

StatusName: TypeAlias = Annotated[str, AfterValidator(Status)]
Vector: TypeAlias = list[float] | None  # None where it is not finite
NameAndText: TypeAlias = Annotated[list[str], Field(min_length=2, max_length=2)]
GeneratorRow: TypeAlias = Annotated[list[float], Field(min_length=4, max_length=4)]  # a, b, min and max


class Heading(TypedDict):
    """What was run."""

    format: int
    version: str
    name: str
    algorithm: str
    engine: str
    clock: str
    seed: int


class Conclusion(TypedDict):
    """What every run has, even one that failed before its start."""

    status: StatusName
    message: str
    optimum: Vector
    estimate: Vector
    optimality_error: float | None
    consensus_error: float | None
    settling_time: float | None
    steps: int


class MetricFigures(TypedDict):
    final: float | None
    tail_mean: float | None  # over the last fifth of the run


class Findings(Conclusion):
    """What was measured of a run as a whole."""

    tolerance: float
    time: float
    wall_seconds: NotRequired[float]
    steps_per_second: float
    warnings: NotRequired[list[str]]
    optimum_kind: NotRequired[str]
    optimum_unique: NotRequired[bool | None]
    start_error: NotRequired[float | None]  # the distance from the goal at step 0
    peak_error: NotRequired[float | None]  # the greatest at any sample
    peak_time: NotRequired[float]
    tracking_error: NotRequired[float | None]
    cost_gap: NotRequired[float | None]
    numbers_sent: NotRequired[int]
    bytes_sent: NotRequired[int]  # by all the agents. A frame counts once, however many hear it.
    duration_needed: NotRequired[float | None]  # of a run that is unsettled. None if its error is not falling.
    at_rest: NotRequired[bool]  # of a run that is unsettled: whether the agents have stopped, though apart
    noise_floor: NotRequired[float]
    metrics: NotRequired[dict[str, MetricFigures]]
    judge: NotRequired[str]
    coefficients: NotRequired[dict[str, float] | None]  # where the data were standardised
    optimal_coefficients: NotRequired[dict[str, float] | None]
    total_cost: NotRequired[float | None]  # of the outputs of a dispatch or an allocation
    optimal_total_cost: NotRequired[float | None]
    shortfall: NotRequired[float | Vector]  # demand less supply, where a crashed agent has left demand behind
    constraint_violation: NotRequired[float | None]  # where there are constraints
    broadcasts: NotRequired[int]  # where agents send on events
    share_saved: NotRequired[float]
    replaced_built_ins: NotRequired[list[str]]
    broker: NotRequired[str]  # over MQTT, outside compose
    comparison: NotRequired[dict[str, Any]]  # with the batch engine, after a lockstep run with an external agent
    dropped_frames: NotRequired[dict[str, int]]  # over MQTT
    # Under the realtime clock:
    speed: NotRequired[float]
    link_changes: NotRequired[list[dict[str, Any]]]
    interventions: NotRequired[list[dict[str, Any]]]
    max_lag: NotRequired[float]
    kept_up: NotRequired[bool]


class TransitTimes(TypedDict):
    median: float
    max: float


class LinkCounts(TypedDict):
    source: str
    target: str
    sent: int
    lost: int
    numbers_sent: NotRequired[int]
    mean_age: float | None
    transit: NotRequired[TransitTimes | None]  # under the realtime clock


class BindingConstraint(TypedDict):
    agent: str | None  # None for a common one
    constraint: str


class RunSummary(Heading, Findings):
    """summary.json of a run."""

    agents: dict[str, dict[str, Any]]  # the keys are whatever the algorithm and the cost record
    links: Annotated[list[LinkCounts], Field(min_length=1)]
    coordinates: NotRequired[list[str]]
    binding_constraints: NotRequired[list[BindingConstraint]]
    folder: NotRequired[str | None]


class StoredLink(TypedDict):
    """It holds the link's other settings too, and those of plugins."""

    weight: float
    delay: float | str  # text where it varies with the time
    jitter: float | str
    loss: float | str


class Ages(TypedDict):
    """How old the held frames on all links were, in seconds."""

    times: list[float]  # the middles of equal stretches of the run
    least: list[float]  # in each stretch
    mean: list[float]
    greatest: list[float]
    values: list[float]  # the ages that occur, rising, to two digits
    readings: list[int]  # of each


class StoredEvent(TypedDict):
    at: float
    until: float | None  # equal to `at` for a change by hand
    every: NotRequired[Annotated[float, Field(gt=0)] | None]
    label: str
    links: NotRequired[list[list[str]]]  # each as its source and its target
    settings: NotRequired[dict[str, Any]]


class Outline(TypedDict):
    """A set in the plane, as a polygon."""

    agent: str | None  # None for the common set
    corners: list[Annotated[list[float], Field(min_length=2, max_length=2)]]


class Contours(TypedDict):
    """The summed cost on a grid. `values` runs along x1 first."""

    x1: list[float]
    x2: list[float]
    values: list[float | None]
    outlines: NotRequired[list[Outline]]


class Generators(TypedDict):
    demand: float
    by_agent: dict[str, list[GeneratorRow]]


class ScenarioContext(TypedDict):
    """The part of context.json that is known before the run."""

    fields: dict[str, int]  # the width of each recorded part of the state
    setup: NotRequired[list[NameAndText]]
    meanings: NotRequired[dict[str, str]]  # of those parts, where the algorithm gives them
    left_eigenvector: list[float]
    links: list[StoredLink]  # in the order of the summary's
    events: list[StoredEvent]
    positions: NotRequired[dict[str, list[float]]]  # at the start, if all agents have one
    positions_in: NotRequired[str | None]  # the recorded field that holds them, where they change
    ranges: NotRequired[list[float | None] | None]  # of each link's source, where links move. None is unlimited.
    bodies: NotRequired[list[str | None] | None]  # each agent's kind, where some have one
    formation: NotRequired[list[list[float]] | None]  # likewise, each one's offset
    constraint: NotRequired[dict[str, Any] | None]  # the common one, if that is a single box, ball or half-space


class RunContext(ScenarioContext):
    """context.json of a run."""

    contours: Contours | None
    flat: NotRequired[list[list[float]] | None]  # the directions along which every point is a minimiser
    optimum_path: NotRequired[list[Vector] | None]  # at each sample, where it moves or agents leave
    optimum_changes: NotRequired[list[float]]  # the times at which agents have left or come back
    differences: NotRequired[list[float | None] | None]  # from the batch engine at each sample, with an external agent
    generators: NotRequired[Generators | None]
    violations: NotRequired[Vector]  # at each sample, where there are constraints
    targets: NotRequired[list[list[list[float]]] | None]  # each agent's: at each sample if they move, and else once
    numbers_sent: NotRequired[list[float]]  # up to each sample
    ages: NotRequired[Ages | None]  # None where every frame was fresh


class SweepOutline(TypedDict):
    format: int
    version: str
    name: str
    vary: dict[str, list[Any]]
    seeds: int
    tolerance: float
    # Pairs of positions in the grid. The first is not run, as it differs only in parameters that the algorithm lacks.
    same_as: NotRequired[list[Annotated[list[int], Field(min_length=2, max_length=2)]]]
    metrics: NotRequired[list[str]]  # the further columns of curves.csv
    events: NotRequired[list[StoredEvent]]  # those that all runs share
    setup: NotRequired[list[NameAndText]]


class SweepPlan(SweepOutline):
    """context.json of a sweep."""

    digest: NotRequired[str]  # of the scenario and its files, so that only the same sweep is resumed
    copies: NotRequired[dict[str, str]]  # the path in the folder of each file that a run reads, by its name


class SweepRow(Conclusion):
    """A line of runs.jsonl. Unless the run failed before its start, it holds a `Heading` and `Findings` too."""

    format: int
    run: int
    settings: dict[str, Any]


class OverSeeds(TypedDict):
    """The runs of one point of a sweep that came to their end."""

    settings: dict[str, Any]
    mean: float | None  # of the final error
    spread: float | None  # its standard deviation
    worst: float | None
    bias: float | None  # the distance from the optimum to the mean of the estimates
    scatter: float | None  # their root mean square distance from that mean
    estimate: str | None  # exact, biased, scattered, biased and scattered, still approaching, or not settled


class SweepSummary(SweepOutline):
    """summary.json of a sweep."""

    status: StatusName
    message: str
    wall_seconds: float | None
    runs: list[dict[str, Any]]
    over_seeds: NotRequired[list[OverSeeds]]  # for each point of the grid, where there are several seeds
    warnings: NotRequired[list[str]]
    folder: NotRequired[str | None]


class StressCheck(TypedDict):
    """One run with a single fault."""

    fault: str  # in words
    kind: str
    link: str | None
    agent: str | None
    faults: list[dict[str, Any]]  # as events
    counts: bool  # whether its failure counts against the algorithm
    outcome: str
    status: StatusName | None  # None if it is impossible, and so was not run
    optimality_error: float | None
    consensus_error: float | None
    settling_time: float | None
    settings: dict[str, Any]


class SearchCounts(TypedDict):
    runs: int
    survived: int
    slow: int
    failed: int
    impossible: int
    random_runs: int  # that were drawn at random, and were possible
    random_failed: int
    failure_rate_bound: float | None  # at 95% confidence


class Counterexample(TypedDict):
    file: str | None
    command: str | None
    status: StatusName
    message: str
    fault: str  # in words
    faults: list[dict[str, Any]]  # as events
    overrides: dict[str, Any]  # that turn the scenario into it
    settings: dict[str, Any]
    curve: list[list[float | None]]  # rows of the time and the error


class WeakPoint(TypedDict):
    name: str
    reason: str


class StressSubject(TypedDict):
    """What was found for one combination of the varied keys."""

    settings: dict[str, Any]
    algorithm: str
    survived: bool
    message: str
    baseline: dict[str, Any] | None
    budget: dict[str, Any]
    largest_delay: float | None  # on all links at once
    largest_loss: float | None
    weakest_link: WeakPoint | None
    weakest_agent: WeakPoint | None
    search: SearchCounts
    agents: list[str]
    links: list[NameAndText]  # each as its source and its target
    positions: dict[str, list[float]]  # empty unless all agents have one
    critical_links: list[str]
    critical_agents: list[str]


class StressPlan(TypedDict):
    """context.json of a stress test."""

    format: int
    version: str
    name: str
    vary: dict[str, list[Any]]
    runs_asked: int
    accepted: list[str]  # the statuses that count as having survived
    digest: str
    copies: NotRequired[dict[str, str]]  # as for a sweep


class StressSummary(StressPlan):
    """summary.json of a stress test."""

    status: StatusName
    survived: bool
    message: str
    subjects: list[StressSubject]
    checks: list[StressCheck]
    search: SearchCounts
    counterexamples: list[Counterexample]
    critical_links: list[str]
    critical_agents: list[str]
    setup: list[NameAndText]
    total_runs: int
    wall_seconds: float
    warnings: list[str]
    folder: str | None


Document = TypeVar("Document", bound=Mapping[str, Any])


def plain(value: Any) -> Any:
    """As strict JSON can hold it: a number or vector that is not finite becomes None."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else None
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_stored(kind: type[Document], value: Any) -> Document:
    """The value as it is, or a ValueError."""
    try:
        _adapter(kind).validate_python(value, strict=True)
    except ValidationError as errors:
        error = errors.errors()[0]
        raise ValueError(f"{'.'.join(map(str, error['loc'])) or 'the whole'}: {error['msg'].lower()}") from None
    return cast(Document, value)


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
