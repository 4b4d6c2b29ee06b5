"""What a sweep's summary.json, context.json and rows hold."""

from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from consensim.results.documents import Conclusion, NameAndText, StatusName, StoredEvent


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
    command: NotRequired[str]  # that diagnoses it, if it failed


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
