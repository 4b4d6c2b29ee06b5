"""The keys of a scenario file, and what each may hold."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, ConfigDict, Field, create_model, model_validator

from agent.errors import suggest
from agent.features import feature_parts
from agent.links.effects import BUILT_IN_SETTINGS, all_settings
from agent.links.effects.base import Setting
from agent.ranges import Range
from scenarios import limits
from scenarios.problem_schema import Agent, Problem
from scenarios.sections import Section
from scenarios.tables.ids import link_readings
from scenarios.tables.quantities import is_infinity
from scenarios.values import (
    AlsoWrittenAs,
    Coordinate,
    Id,
    Length,
    Name,
    Names,
    NotNegative,
    OneOrSeveral,
    Positive,
    PositiveSeconds,
    Seconds,
    as_list,
    lower_case,
    number,
    read_by,
    setting_value,
    whole_number,
)

FORMAT = 1


class Run(Section):
    step: PositiveSeconds = 0.01
    """The Euler step h, in seconds."""
    duration: PositiveSeconds = 60
    """Simulated seconds."""
    steps: Annotated[int, whole_number(1, limits.STEPS)] | None = None
    """How many steps to take, in place of a duration."""
    judge: str | None = None
    """The run has converged if this metric's mean over the last fifth is within the tolerance."""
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


def _kind_of(setting: Setting) -> Any:
    if setting.range:
        return Annotated[float | str, read_by(partial(setting_value, setting), float | str)]
    return Annotated[str, read_by(partial(setting_value, setting), str)] if setting.is_text else bool


def _with_settings(name: str, base: type[Section], given_in: str) -> Any:
    """A section with a key for each built-in link setting that may be given there."""
    fields: dict[str, Any] = {
        key: (_kind_of(setting) | None, Field(None, description=setting.help))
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


GeneratorName = Literal["ring", "complete", "random", "geometric", "line", "star", "grid"]


class Graph(Section):
    edges: list[Annotated[Edge, BeforeValidator(_edge), AlsoWrittenAs(str)]] | None = None
    file: str | None = None
    """An edge list, a matrix, GraphML, GML, GEXF, node-link JSON, Matrix Market, Pajek or a MATPOWER case."""
    format: Name | None = None
    """The file's format, where its content does not show it."""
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
    generator: Annotated[GeneratorName, BeforeValidator(lower_case)] | None = None
    size: Annotated[int, whole_number(2, limits.AGENTS["batch"])] | None = None
    positions: str | dict[Id, list[Coordinate]] | None = None
    """A table of id, x, y and perhaps z, or of id, latitude and longitude. Or else the coordinates by id."""
    units: Annotated[Literal["m", "km", "degrees"], BeforeValidator(lower_case)] | None = None
    """Those of the positions, where their headings do not say. In degrees, x is the longitude and y the latitude."""
    range: Length | None = None
    """How far an agent's frames reach. With no other form of graph, every pair within range is a link."""
    degree: Annotated[float, number(Range(1))] | None = None
    """Links per agent, for the random generator."""
    seed: Annotated[int, whole_number(0, 2**63 - 1)] | None = None
    """The seed of a generated graph. By default it is the scenario's."""


class TriggerKeys(Section):
    """Sending on events."""

    threshold: NotNegative | None = None
    """An agent sends only once its frame has changed by more than this."""
    decay: NotNegative = 0
    """The threshold shrinks as exp(−decay · t)."""
    heartbeat: Annotated[PositiveSeconds | None, BeforeValidator(lambda raw: None if is_infinity(raw) else raw)] = None
    """It also sends once this many seconds have passed."""


class StressBudget(Section):
    """The faults that `consensim stress` may add."""

    delay: Seconds | None = None
    """The most that is added to any one link. By default it is 30 steps."""
    loss: Annotated[float, number(Range(0, 1, unit="share"))] = 0.3
    """The most loss on any one link."""
    outage: Seconds | None = None
    """The longest outage or crash. By default it is 1,000 steps."""
    outages: Annotated[int, whole_number(0, limits.FAULTS_IN_A_TRIAL)] = 2
    """How many outages one run may have."""
    crashes: Annotated[int, whole_number(0, limits.FAULTS_IN_A_TRIAL)] = 1
    """How many crashes one run may have."""
    within: PositiveSeconds | None = None
    """Outages and crashes begin before this time. By default it is 1,000 steps."""
    permanent: bool = False
    """Whether the loss of a link or an agent for good counts against the algorithm."""


def _false_value(raw: Any) -> Any:
    """A number or a list of them stands for its own text."""
    if isinstance(raw, list):
        return f"[{', '.join(map(str, raw))}]"
    return str(raw) if type(raw) in (int, float) else raw


class Event(_EventKeys):
    takes_settings_for = ("links", "events")

    at: Seconds
    until: Annotated[Seconds | None, BeforeValidator(lambda raw: None if is_infinity(raw) else raw)] = None
    """For good, if left out."""
    every: PositiveSeconds | None = None
    """It comes again with this period."""
    crash: Id | None = None
    link: str | None = None
    attack: Id | None = None
    """The agent whose listeners get a false value."""
    sends: Annotated[str, read_by(_false_value, str | float | list[float | str])] | None = None
    """That value, as an expression in the true value x and the time t."""
    part: str | None = None
    """The shared part that is false. By default it is x."""
    to: Names | None = None
    """The listeners that are deceived. By default all are."""


class RequirementKeys(Section):
    """What must hold at every step."""

    holds: str
    """A comparison, such as "separation >= 0.5". The text alone will do, in place of the table."""
    start: Seconds = Field(0, alias="from", description="It must hold from this time on.")
    until: Annotated[Seconds | None, BeforeValidator(lambda raw: None if is_infinity(raw) else raw)] = None
    """And up to this time. By default that is the end."""
    grace: Seconds = 0
    """A breach that is over within this time does not count."""
    name: str | None = None
    """What the results call it."""


Requirements = Annotated[
    list[
        Annotated[
            RequirementKeys,
            BeforeValidator(lambda raw: {"holds": raw} if isinstance(raw, str) else raw),
            AlsoWrittenAs(str),
        ]
    ],
    BeforeValidator(lambda raw: [] if raw is None else as_list(raw)),
    OneOrSeveral(),
]


if TYPE_CHECKING:
    _FeatureTables = Section
else:
    _tables = {name: (module.Keys | None, None) for name, module in feature_parts("keys").items()}
    _FeatureTables = create_model("FeatureTables", __base__=Section, **_tables)


class CheckedScenario(_FeatureTables):
    """A consensim scenario."""

    model_config = ConfigDict(title="Document")

    format: Annotated[int, whole_number(1, FORMAT)] = FORMAT
    name: Annotated[str, read_by(str, str)] | None = None
    seed: Annotated[int, whole_number(0, 2**63 - 1)] = 0
    metrics: Annotated[list[str], read_by(as_list, list[str] | str)] = Field(
        [], description="What else to measure at each sample."
    )
    require: Requirements = Field([], description="What must hold while the run goes on.")
    run: Run = Run()
    algorithm: AlgorithmChoice = AlgorithmChoice()
    graph: Graph
    links: LinkSettings = LinkSettings()
    problem: Problem = Problem()
    trigger: TriggerKeys | None = None
    stress: StressBudget = StressBudget()
    agents: dict[Id, Agent] = {}
    events: list[Event] = []

    @property
    def has_cost(self) -> bool:
        return any(section.cost is not None for section in (self.problem, *self.agents.values()))

    @property
    def tables_of_features(self) -> dict[str, dict[str, Any]]:
        """The keys of each feature whose table it has, by the feature's name."""
        tables = {name: getattr(self, name) for name in feature_parts("keys")}
        return {name: table.model_dump() for name, table in tables.items() if table is not None}

    @property
    def has_a_range(self) -> bool:
        return self.graph.range is not None or any(own.range is not None for own in self.agents.values())
