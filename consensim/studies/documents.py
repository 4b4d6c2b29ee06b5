"""What a study's summary.json and context.json hold."""

from typing import Any

from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from consensim.results.documents import NameAndText, StatusName


class Estimate(TypedDict):
    """One measure over a cell's seeds. None stands for a run with no value, which is worse than all the rest."""

    median: float | None
    low: float | None
    high: float | None
    best: bool  # the paired seeds show that it beats every other method in its condition


class Trial(TypedDict):
    settings: dict[str, float]
    value: float | None  # the median of the tuned measure
    lacking: int  # how many of its runs have no value of that
    error: float | None  # the median of the final error


class Tuning(TypedDict):
    """The search for one method's settings, under one condition."""

    method: str
    condition: str
    ranges: dict[str, list[float]]
    trials: list[Trial]  # in the order in which they were tried
    best: dict[str, float]


class CellSummary(TypedDict):
    method: str
    condition: str
    algorithm: str | None
    refusal: str | None  # why it cannot run
    tuned: dict[str, float]
    at_edge: bool
    keys_at_edge: list[str]
    runs: int
    converged: int
    statuses: dict[str, int]
    measures: dict[str, Estimate]
    command: str | None  # that repeats its first seed


class TuningRules(TypedDict):
    trials: int
    measure: str
    maximises: bool
    on: str | None  # the one condition on which all tuning was done


class StudySummary(TypedDict):
    """summary.json of a study. One that was interrupted has no cells yet."""

    format: int
    version: str
    name: str
    status: StatusName
    message: str
    methods: list[str]
    conditions: list[str]
    measures: list[str]
    higher_is_better: list[str]
    seeds: list[int]
    tuning_seeds: list[int]
    confidence: float  # of the intervals
    tuning: TuningRules | None
    cells: list[CellSummary]
    tunings: list[Tuning]
    runs_made: int
    runs_reused: int
    versions: dict[str, str]  # of Python and the libraries that compute
    warnings: list[str]
    wall_seconds: float
    folder: str | None


class Band(TypedDict):
    """A quantity over one cell's seeds, at some points of its runs. None is where too many have diverged."""

    low: list[float | None]
    median: list[float | None]
    high: list[float | None]


class Curves(TypedDict):
    """The bands of one cell against one axis."""

    x: list[float]
    blows_up: bool  # at least half of its runs were cut short
    bands: dict[str, Band]  # by quantity


class StudyContext(TypedDict):
    """context.json of a study: what only its figures need."""

    setup: list[NameAndText]
    curves: list[dict[str, Curves]]  # for each cell, by axis
    varied: dict[str, list[Any]]  # the key with its values, if the conditions differ in just one number
