"""What an analysis's summary.json and context.json hold. A complex number is a pair of its parts."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field
from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from consensim.results.documents import NameAndText, StatusName, Vector

Pair: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=2)]


class GraphSpectrum(TypedDict):
    """That of the Laplacian."""

    eigenvalues: list[Pair]
    lambda2: float | None  # the least real part among those that are not zero


class Continuous(TypedDict):
    method: str  # flow or refined
    status: StatusName
    x: dict[str, Vector]  # by agent, at the end of the run
    step_error: float | None  # the greatest distance of an agent's last x from that
    status_at_the_step: StatusName


class Rates(TypedDict):
    """What holds at the rest point."""

    kind: Literal["linearised", "measured"]
    reason: str | None  # why it is measured
    stable: bool
    rate: float | None  # per second. None if the run blew up before any showed.
    factor: float | None  # for one step
    frequency: float | None  # in radians per second
    measured_rate: float | None
    neutral_modes: int | None  # that move x
    delay_margin: float | None
    delay_searched: float
    step_limit: float | None


class Surveyed(TypedDict):
    """What was found over the varied keys."""

    vary: dict[str, Pair]  # the range of each
    limit: float | None
    best: float | dict[str, float] | None  # by key, where there are two
    best_rate: float | None


class AnalysisSummary(Rates, Surveyed):
    """summary.json of an analysis."""

    format: int
    version: str
    name: str
    algorithm: str
    step: float
    is_iterative: bool
    status: StatusName
    message: str
    graph: GraphSpectrum
    continuous: Continuous | None
    warnings: list[str]
    wall_seconds: float
    folder: str | None


class AnalysisContext(TypedDict):
    """context.json of an analysis."""

    agents: int
    setup: list[NameAndText]
    eigenvalues: list[Pair]  # of the step, without the neutral ones
    are_all_eigenvalues: bool
    kick_times: list[float]
    kick_sizes: list[float]
    kick_fitted_from: int
    grid: list[list[float]]  # the values of each varied key
    rates: list[float | None]  # at those, with the last key varying fastest
