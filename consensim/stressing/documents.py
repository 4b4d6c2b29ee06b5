"""What a stress test's summary.json and context.json hold."""

from typing import Any, NotRequired

from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from consensim.results.documents import Diagnosis, NameAndText, StatusName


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
    least_margin: NotRequired[float | None]  # of the scenario's requirements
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
    least_margin: NotRequired[float | None]
    breached: NotRequired[list[str]]  # the text of each requirement that made it violated
    diagnosis: NotRequired[Diagnosis | None]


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
    least_margin: NotRequired[float | None]  # in any run that counts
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
