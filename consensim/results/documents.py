"""What a run's summary.json and context.json hold. A feature declares its own further keys.

The code that writes them is type-checked against these classes, and stored files are checked against them on reading,
so that an error while drawing is ours. A key is `NotRequired` if only some runs have it, or an earlier release did not.
"""

import math
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Annotated, Any, Literal, NotRequired, TypeAlias, TypeVar, cast

import numpy as np
from pydantic import AfterValidator, Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from consensim.results.status import Status

RESULTS_FORMAT = 1  # of a run, a compose project, a deployment's folder and its record
SWEEP_FORMAT = 2  # in format 1, the rows' `run` counted from 0
STRESS_FORMAT = 1
ANALYSIS_FORMAT = 1
STUDY_FORMAT = 1
VERSION = version("consensim")

StatusName: TypeAlias = Annotated[str, AfterValidator(Status)]
Vector: TypeAlias = list[float] | None  # None where it is not finite
NameAndText: TypeAlias = Annotated[list[str], Field(min_length=2, max_length=2)]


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


class JudgedRequirement(TypedDict):
    holds: str
    name: str | None
    met: bool
    margin: float | None  # None if it was never judged, or is no finite number
    at: float | None  # the time of that margin. Under a grace, it is when that grace began.
    first_breach: float | None
    agents: list[str]  # those that decided the margin, where that is known


class MarginCurve(TypedDict):
    """A requirement through a run."""

    times: list[float]  # of the samples
    least: list[float | None]  # its least margin at any step since the sample before, whatever its window and grace
    breaches: list[Annotated[list[float], Field(min_length=2, max_length=2)]]  # each from its first time to its last
    window: Annotated[list[float], Field(min_length=2, max_length=2)]  # within which it must hold


class Findings(Conclusion):
    """What was measured of a run as a whole."""

    tolerance: float
    time: float
    wall_seconds: NotRequired[float]
    steps_per_second: float
    warnings: NotRequired[list[str]]
    goal: NotRequired[Literal["optimum", "agreement", "targets"]]
    optimum_kind: NotRequired[str]
    optimum_unique: NotRequired[bool | None]
    start_error: NotRequired[float | None]  # the distance from the goal at step 0
    peak_error: NotRequired[float | None]  # the greatest at any sample
    peak_time: NotRequired[float]
    tracking_error: NotRequired[float | None]
    cost_gap: NotRequired[float | None]
    numbers_sent: NotRequired[int]
    bytes_sent: NotRequired[int]  # by all the agents. A frame counts once, however many hear it.
    gradient_evaluations: NotRequired[float]  # by all the agents, on the batch engine
    duration_needed: NotRequired[float | None]  # of a run that is unsettled. None if its error is not falling.
    at_rest: NotRequired[bool]  # of a run that is unsettled: whether the agents have stopped, though apart
    noise_floor: NotRequired[float]
    growth_rate: NotRequired[float]  # per second, of an error that was growing steadily at the end
    metrics: NotRequired[dict[str, Any]]  # by name. Each has a column in metrics.csv.
    judge: NotRequired[str]
    requirements: NotRequired[list[JudgedRequirement]]
    least_margin: NotRequired[float | None]  # of them all
    coefficients: NotRequired[dict[str, float] | None]  # where the data were standardised
    optimal_coefficients: NotRequired[dict[str, float] | None]
    replaced_built_ins: NotRequired[list[str]]
    broker: NotRequired[str]  # over MQTT, outside compose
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


class DiagnosisTrial(TypedDict):
    key: str
    value: Any  # None where something was left out. A run.step of 0 stands for the flow.
    status: StatusName
    cures: bool
    settings: dict[str, Any]  # the overrides that repeat it


class Diagnosis(TypedDict):
    """What was found by running a failed run again, with one thing changed at a time."""

    cause: str  # a key of the scenario, not-a-number, or unknown
    message: str
    command: str | None  # that repeats the cure
    trials: list[DiagnosisTrial]
    remedies: list[str]  # the other algorithms that succeeded
    remedy_command: str | None  # that runs the first of them
    complete: bool  # false if the budget left some trial unmade
    left_out: list[str]  # what the batch engine could not repeat
    not_a_number: dict[str, Any] | None  # the agent, the step and the part


class RunSummary(Heading, Findings):
    """summary.json of a run."""

    agents: dict[str, dict[str, Any]]  # the keys are whatever the algorithm and the cost record
    links: Annotated[list[LinkCounts], Field(min_length=1)]
    coordinates: NotRequired[list[str]]
    diagnosis: NotRequired[Diagnosis | None]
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
    constraint: NotRequired[dict[str, Any] | None]  # the common set, in releases that stored no outlines


class RunContext(ScenarioContext):
    """context.json of a run."""

    contours: Contours | None
    flat: NotRequired[list[list[float]] | None]  # the directions along which every point is a minimiser
    optimum_path: NotRequired[list[Vector] | None]  # at each sample, where it moves or agents leave
    optimum_changes: NotRequired[list[float]]  # the times at which agents have left or come back
    targets: NotRequired[list[list[list[float]]] | None]  # each agent's: at each sample if they move, and else once
    numbers_sent: NotRequired[list[float]]  # up to each sample
    margins: NotRequired[list[MarginCurve]]  # of each requirement
    ages: NotRequired[Ages | None]  # None where every frame was fresh


class Varied(TypedDict):
    """What the plans of a sweep and of a stress test share."""

    vary: dict[str, list[Any]]
    copies: NotRequired[dict[str, str]]  # the path in the folder of each file that a run reads, by its name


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
