"""The keys of [problem] and [agents.ID], and what each may hold."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from agent.ranges import Range
from scenarios import limits
from scenarios.sections import Section
from scenarios.values import (
    AlsoWrittenAs,
    Bounds,
    Coordinate,
    Id,
    Length,
    Name,
    Names,
    NotNegative,
    Number,
    OneOrSeveral,
    Positive,
    Vector,
    as_list,
    lower_case,
    number,
    read_by,
    whole_number,
)


class Start(Section):
    vector: list[Coordinate] | None = None
    uniform: Annotated[list[Coordinate], Field(min_length=2, max_length=2)] | None = None


class Draw(Section):
    """Rows drawn from a normal distribution, repeatably from the seed."""

    rows: Annotated[int, whole_number(1, limits.DRAWN_NUMBERS)]
    mean: list[Coordinate]
    variance: NotNegative


class Data(Section):
    file: str | None = None
    normal: Draw | None = None


def _label(raw: Any) -> Any:
    return str(raw) if isinstance(raw, int | float) else raw


class DataOptions(Section):
    """Keys of a cost's table that say how to read its data."""

    features: Names | None = None
    """The columns to use, by name or by number from 1."""
    drop: Names = []
    """The columns to leave out."""
    standardise: bool = False
    """Each feature gets mean 0 and variance 1 over all the agents' rows."""
    standardize: bool = False
    intercept: bool = False
    """Adds a last coordinate, which neither ridge nor l1 touches."""
    positive: Annotated[str, read_by(_label, str | float | bool)] | None = None
    """The label that counts as +1, against all others."""
    missing: Annotated[Literal["refuse", "skip"], BeforeValidator(lower_case)] = "refuse"
    """What to do with rows that have an empty or NA cell in a column that is used."""
    totals: Annotated[Literal["skip", "keep"], BeforeValidator(lower_case)] | None = None
    """What to do with a row that holds the sums of the others, where the file leaves open whether it is data."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a file in which 1.200 or 1,200 could be read either way."""
    window: Annotated[int, whole_number(1, limits.READING_ROWS)] | None = None
    """How many of its latest rows each agent keeps, as readings join them."""
    demand: Number | None = None
    """The total of a dispatch whose file has no such column, shared out equally. In an allocation, the agent's own."""


def _data(raw: Any) -> Any:
    return {"file": raw} if isinstance(raw, str) else raw


class CostTable(Section):
    """Any further key goes to a plugin's cost."""

    model_config = ConfigDict(extra="allow")

    kind: Name
    data: Annotated[Data, BeforeValidator(_data), AlsoWrittenAs(str)] | None = None
    encoding: str | None = None
    target: Id | None = None
    """The column to predict."""
    threshold: Positive | None = None
    ridge: NotNegative | None = None


def _cost(raw: Any) -> Any:
    return {"kind": "expression", "text": str(raw)} if type(raw) in (str, int, float) else raw


def _start(raw: Any) -> Any:
    return raw if isinstance(raw, dict) else {"vector": as_list(raw)}


def _matrix(raw: Any) -> Any:
    """A single row needs no second pair of brackets."""
    return [raw] if isinstance(raw, list) and raw and not any(isinstance(row, list) for row in raw) else raw


class Constraint(Section):
    """A convex set. A single number stands for every coordinate."""

    kind: Annotated[
        Literal["box", "ball", "halfspace", "linear", "expression"],
        BeforeValidator(lambda raw: lower_case(raw).replace("-", "") if isinstance(raw, str) else raw),
    ]
    lower: Bounds | None = None
    upper: Bounds | None = None
    centre: Vector | None = None
    center: Vector | None = None
    radius: NotNegative | None = None
    normal: Vector | None = None
    offset: Number | None = None
    """normal·s ≤ offset."""
    a: Annotated[list[list[Number]], read_by(_matrix, list[list[float]] | list[float])] | None = None
    """A·s ≤ b."""
    b: Vector | None = None
    text: str | None = None
    """Such as "s1 + s2 <= 1". The text alone will do, in place of the table."""


def _constraint(raw: Any) -> Any:
    if not isinstance(raw, str | dict):
        raise ValueError('give text such as "s1 <= 2", or a table such as { kind = "ball", radius = 2 }.')
    return {"kind": "expression", "text": raw} if isinstance(raw, str) else raw


Constraints = Annotated[
    list[Annotated[Constraint, BeforeValidator(_constraint), AlsoWrittenAs(str)]],
    BeforeValidator(lambda raw: [] if raw is None else as_list(raw)),
    OneOrSeveral(),
]


class PlantTable(Section):
    """Any further key goes to that kind of body."""

    model_config = ConfigDict(extra="allow")

    kind: Name


def _plant(raw: Any) -> Any:
    return {"kind": raw} if isinstance(raw, str) else raw


class AgentSettings(Section):
    cost: Annotated[CostTable, BeforeValidator(_cost), AlsoWrittenAs(str)] | None = None
    x0: Annotated[Start, BeforeValidator(_start), AlsoWrittenAs(list[float] | float)] | None = None
    v0: Annotated[Start, BeforeValidator(_start), AlsoWrittenAs(list[float] | float)] | None = None
    pace: Annotated[float, number(Range(0, 1, above=True, unit="share"))] | None = None
    """The share of steps that an agent takes."""
    timing: Annotated[Literal["regular", "random"], BeforeValidator(lower_case)] | None = None
    """Whether a slow agent spaces its steps evenly, or takes each with the probability `pace`."""
    plant: Annotated[PlantTable, BeforeValidator(_plant), AlsoWrittenAs(str)] | None = None
    """The body that follows the agent's estimate."""
    constraint: Constraints = []
    """What s must meet. An agent's own constraints hold in addition to the problem's."""


Optimum = Annotated[list[Any], read_by(as_list, list[float | str] | float | str)]


class Agent(AgentSettings):
    optimum: Optimum | None = None
    """Where this agent should end. Its coordinates may be expressions in t."""
    position: Optimum | None = None
    """Where it is. Its coordinates may be expressions in t."""
    range: Length | None = None
    """How far its frames reach."""
    formation: Annotated[list[Coordinate], read_by(as_list, list[float] | float)] | None = None
    """Its body's offset from the common point."""
    parameters: dict[str, Any] = {}
    """Its own values of the algorithm's parameters."""


class ReadingsFile(Section):
    """A table of time-stamped rows that change the costs."""

    file: str
    name: Name | None = None
    """For a table with a column for each agent: what those columns hold."""
    rename: dict[str, Name] = {}
    """A name for any heading."""
    drop: Names = []
    """The columns to leave out."""
    dates: Annotated[Literal["day-first", "month-first"], BeforeValidator(lower_case)] | None = None
    """The order, for dates such as 03/04/2025."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a file in which 1.200 or 1,200 could be read either way."""
    encoding: str | None = None


ReadingsFiles = Annotated[
    list[Annotated[ReadingsFile, BeforeValidator(_data), AlsoWrittenAs(str)]],
    BeforeValidator(lambda raw: [] if raw is None else as_list(raw)),
    OneOrSeveral(),
]


class Problem(AgentSettings):
    """These keys hold for every agent that does not set its own."""

    dimension: Annotated[int, whole_number(1, limits.DIMENSION)] | None = None
    l1: NotNegative = 0
    """λ, for λ‖s‖₁ on the sum."""
    optimum: Optimum | None = None
    """Your own answer, in place of the solver's. Its coordinates may be expressions in t."""
    readings: ReadingsFiles = []
    """Tables whose rows change the costs as the run goes on."""
