"""The keys of a scenario file, and what each may hold."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model, model_validator

from agent.errors import InputError, suggest
from agent.links.effects import BUILT_IN_SETTINGS, all_settings
from agent.ranges import Range
from scenarios import limits
from scenarios.tables.ids import link_readings
from scenarios.tables.quantities import is_infinity
from scenarios.values import (
    AlsoWrittenAs,
    Bounds,
    Coordinate,
    Id,
    Name,
    Names,
    NotNegative,
    Number,
    OneOrSeveral,
    Positive,
    PositiveSeconds,
    Seconds,
    Vector,
    as_list,
    lower_case,
    number,
    read_by,
    setting_value,
    whole_number,
)

FORMAT = 1


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and cls.model_config["extra"] == "forbid":
            for key in raw:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return raw


class Run(Section):
    step: PositiveSeconds = 0.01
    """The Euler step h, in seconds."""
    duration: PositiveSeconds = 60
    """Simulated seconds."""
    tolerance: Positive | None = None
    """The distance from the optimum that counts as arrived. By default 1e-4, adjusted to the problem's scale."""
    until_settled: bool = False
    """Ends the run once the error has stayed within tolerance for a while."""
    samples: Annotated[int, whole_number(2, limits.SAMPLES)] | None = None
    """About how many times are recorded."""


class AlgorithmChoice(Section):
    """Any further key is a parameter of the algorithm."""

    model_config = ConfigDict(extra="allow")

    name: Name = "adaptive"
    gain: Positive = 1
    """Multiplies every cost."""


def _with_settings(name: str, base: type[Section], given_in: str) -> Any:
    """A section with a key for each built-in link setting that may be given there."""
    fields: dict[str, Any] = {
        key: (
            (Annotated[float, number(setting.range)] if setting.range else bool) | None,
            Field(None, description=setting.help),
        )
        for key, setting in BUILT_IN_SETTINGS.items()
        if setting.given_in == given_in
    }
    return create_model(name, __base__=base, **fields)


if TYPE_CHECKING:
    _LinkKeys = Section
else:
    _LinkKeys = _with_settings("LinkKeys", Section, "links")


class LinkSettings(_LinkKeys):
    # The extra keys are the settings of plugins, which editors know nothing of.
    model_config = ConfigDict(extra="allow", json_schema_extra={"additionalProperties": False})
    takes_settings_for: ClassVar[tuple[str, ...]] = ("links",)

    @model_validator(mode="before")
    @classmethod
    def _read_plugins_settings(cls, raw: Any) -> Any:
        if not isinstance(raw, dict) or raw.keys() <= cls.model_fields.keys():
            return raw
        offered = {name: each for name, each in all_settings().items() if each.given_in in cls.takes_settings_for}
        read = dict(raw)
        for key, value in raw.items():
            if key in cls.model_fields:
                continue
            if key not in offered:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), {**cls.model_fields, **offered})}")
            try:
                read[key] = None if value is None else setting_value(offered[key], value)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return read

    def given(self) -> dict[str, Any]:
        """The link settings that it sets, by name."""
        built_in = {key: self.__dict__.get(key) for key in BUILT_IN_SETTINGS}
        return {key: value for key, value in (built_in | (self.model_extra or {})).items() if value is not None}


if TYPE_CHECKING:
    _EventKeys = LinkSettings
else:
    _EventKeys = _with_settings("EventKeys", LinkSettings, "events")


class Edge(LinkSettings):
    """The target hears the source."""

    source: Id
    target: Id
    weight: Positive = 1
    both_ways: bool = False


def _edge(raw: Any) -> Any:
    if not isinstance(raw, str):
        return raw
    readings = link_readings(raw)
    if len(readings) != 1:
        raise ValueError(f'{raw!r} is not one link. Write "A -> B", "A <-> B", or {{ source = "A", target = "B" }}.')
    return dict(zip(("source", "target", "both_ways"), readings[0], strict=True))


class Graph(Section):
    edges: list[Annotated[Edge, BeforeValidator(_edge), AlsoWrittenAs(str)]] | None = None
    file: str | None = None
    """An edge list, a matrix, GraphML, GML, GEXF, node-link JSON, Matrix Market or Pajek."""
    format: Name | None = None
    """Of the file, where its content does not show it."""
    matrix: list[list[Any]] | None = None
    """Row i holds the weights with which agent i hears."""
    nodes: list[Id] = []
    """Agents that no edge names."""
    undirected: bool = False
    """Every link runs both ways."""
    transpose: bool = False
    """Turns every link round."""
    component: Annotated[Literal["largest"], BeforeValidator(lower_case)] | None = None
    """Keeps the largest strongly connected part."""
    encoding: str | None = None
    generator: Annotated[Literal["ring", "complete", "random", "geometric"], BeforeValidator(lower_case)] | None = None
    size: Annotated[int, whole_number(2, limits.AGENTS["batch"])] | None = None
    degree: Annotated[float, number(Range(1))] | None = None
    """Links per agent, for the random generator."""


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
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for a file in which 1.200 or 1,200 could be read either way."""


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


class AgentSettings(Section):
    cost: Annotated[CostTable, BeforeValidator(_cost), AlsoWrittenAs(str)] | None = None
    x0: Annotated[Start, BeforeValidator(_start), AlsoWrittenAs(list[float] | float)] | None = None
    v0: Annotated[Start, BeforeValidator(_start), AlsoWrittenAs(list[float] | float)] | None = None
    pace: Annotated[float, number(Range(0, 1, above=True, unit="share"))] | None = None
    """The share of steps that an agent takes."""
    constraint: Constraints = []
    """What s must meet. An agent's own constraints hold in addition to the problem's."""


class Problem(AgentSettings):
    """For every agent that does not set its own."""

    dimension: Annotated[int, whole_number(1, limits.DIMENSION)] | None = None
    l1: NotNegative = 0
    """λ, for λ‖s‖₁ on the sum."""
    optimum: Annotated[list[Any], read_by(as_list, list[float | str] | float | str)] | None = None
    """Your own answer, in place of the solver's. Its coordinates may be expressions in t."""


class Event(_EventKeys):
    takes_settings_for = ("links", "events")

    at: Seconds
    until: Annotated[Seconds | None, BeforeValidator(lambda raw: None if is_infinity(raw) else raw)] = None
    """For good, if left out."""
    every: PositiveSeconds | None = None
    """It comes again with this period."""
    crash: Id | None = None
    link: str | None = None


class CheckedScenario(Section):
    """A consensim scenario."""

    model_config = ConfigDict(title="Document")

    format: Annotated[int, whole_number(1, FORMAT)] = FORMAT
    name: Annotated[str, read_by(str, str)] | None = None
    seed: Annotated[int, whole_number(0, 2**63 - 1)] = 0
    run: Run = Run()
    algorithm: AlgorithmChoice = AlgorithmChoice()
    graph: Graph
    links: LinkSettings = LinkSettings()
    problem: Problem = Problem()
    agents: dict[Id, AgentSettings] = {}
    events: list[Event] = []


Model = TypeVar("Model", bound=Section)

_PLAIN_WORDS = {
    "missing": "this key is missing. Add it.",
    "model_type": "this must be a table of keys. Write it as [section] or { key = value }.",
    "dict_type": "this must be a table of keys. Write it as [section] or { key = value }.",
    "list_type": "this must be a list. Write it as [a, b].",
    "bool_parsing": "this must be true or false.",
    "string_type": "this must be text. Put it in quotes.",
}


def validate(model: type[Model], raw: Any) -> Model:
    """Raises an InputError for the first key that is wrong, with its place as in events[2].until."""
    try:
        return model.model_validate(raw)
    except ValidationError as errors:
        error = errors.errors()[0]
    place = _place_as_written(error["loc"], raw)
    cause = _PLAIN_WORDS.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    raise InputError(f"{place}: {cause}" if place else cause)


def _place_as_written(path: tuple[int | str, ...], written: Any) -> str:
    """A single value that stands for a list gets no index."""
    place = ""
    for part in path:
        if isinstance(part, str) and part != "vector":
            place += f".{part}"
            written = written.get(part) if isinstance(written, dict) else None
        elif isinstance(part, int) and isinstance(written, list):
            place += f"[{part + 1}]"
            written = written[part] if part < len(written) else None
    return place.lstrip(".")
