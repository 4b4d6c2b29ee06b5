"""What an algorithm is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from agent.algorithms.inbox import Inbox
from agent.algorithms.local import PRESENT_OUT_DEGREE, Local
from agent.arrays import Array, State
from agent.errors import UserCodeError, join_some
from agent.ranges import Range
from agent.spec import Brief
from agent.state import Part, Scope

# What an algorithm may ask to be told beyond its in-links.
TELLABLE = {
    "xi": "its true weight ξ_i",
    "out_degree": "its out-degree",
    PRESENT_OUT_DEGREE: "its out-degree at each step",
}


@dataclass(frozen=True)
class FaultsMet:
    """The faults that a run met. It prints as a phrase, such as "delay and loss", and is false on clean links."""

    names: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.names)

    def __str__(self) -> str:
        return " and ".join(self.names)


class Derived(NamedTuple):
    """What a built-in algorithm makes of a problem, before it runs."""

    settings: tuple[str, ...] = ()  # every agent is told them, as `me.derived`
    further_width: int = 0  # the numbers that they add to a frame, beyond `frame_width`


class Algorithm(ABC):
    """The rule by which an agent turns its state and its inbox into its next state. Subclass it to write your own.

    A state is a dict of arrays, and its part "x" is the agent's estimate. Every array has the shape (runs, agents, k),
    because the batch engine steps many agents of many runs at once. An agent process has one run and one agent. So
    work along the last axis only, and return new arrays instead of changing the old ones.

    The class attributes below are the algorithm's traits. Only `name` and `shared` must be set.

    Attributes:
        me: What the agent knows of itself: its cost, its start and the step size.
        parameters: The values of `defaults`, and "gain". Each is a number, or an array that broadcasts to
            (runs, agents, 1) where a sweep varies it or the agents differ in it. A vector or a matrix is always
            (runs, agents, ...).

    Example:
        >>> import consensim
        >>> @consensim.register_algorithm
        ... class Averaging(consensim.Algorithm):
        ...     name = "averaging"
        ...     shared = ("x",)
        ...
        ...     def start(self, step):
        ...         return {"x": self.me.x0}
        ...
        ...     def step(self, state, inbox):
        ...         return {"x": inbox.mean("x")}
        >>> pair = consensim.Scenario(["a <-> b"], {"kind": "average"}, x0={"a": [1], "b": [3]}, duration=1)
        >>> consensim.run(pair, algorithm="averaging", engine="batch").estimate
        array([2.])
    """

    name: ClassVar[str]
    """What scenarios and `--algorithm` call it."""
    shared: ClassVar[tuple[str, ...]]
    """The parts of the state that go into a frame, and so reach the out-neighbours."""
    state_parts: ClassVar[Mapping[str, str]] = {}
    """What each part of the state means. If it is given, a state must have just these parts."""
    keyed: ClassVar[tuple[str, ...]] = ()
    """The parts that have an entry for each id that the agent has heard of. Start them from `me.unit`."""
    by_link: ClassVar[tuple[str, ...]] = ()
    """The parts that have a row for each in-link, as (runs, links, k). Start them with `me.to_links`.

    If one is shared, each row goes to that link's source alone. Every link must then run both ways.
    """
    exact: ClassVar[tuple[str, ...]] = ()
    """The shared parts that noise and quantisation spare, such as counters. Keyed parts are always spared."""
    told: ClassVar[tuple[str, ...]] = ()
    """What it must be told beyond its in-links: "xi", "out_degree" or "present_out_degree". They arrive in `me.told`.

    The last leaves out the links that will be absent when the state which `start` or `step` returns is sent.
    """
    defaults: ClassVar[Mapping[str, Any]] = {}
    """Its parameters, with their default values. A list is a vector, and a list of lists is a matrix."""
    shapes: ClassVar[Mapping[str, tuple[int | Literal["n"], ...]]] = {}
    """The shapes of parameters that depend on the dimension "n". A default that is a number fills every entry."""
    ranges: ClassVar[Mapping[str, Range]] = {}
    """The values that each parameter may take. Without an entry, that is any finite number."""
    structural: ClassVar[tuple[str, ...]] = ()
    """The parameters that must stay plain numbers in a sweep, because they size the state or count a loop."""
    step_parameter: ClassVar[str | None] = None
    """The parameter that sets its stride, where the Euler step does not. A diagnosis varies it first."""
    decay_parameter: ClassVar[str | None] = None
    """The parameter d, if it divides its stride by (k + 1)^d. Where it is 0, a diagnosis tries a decay."""
    proximal: ClassVar[bool] = False
    """It applies `me.prox`, and so honours a constraint and an L1 penalty. Otherwise those are refused."""
    needs_convex_costs: ClassVar[bool] = False
    """It calls `me.proximal_point`, so a cost that is not convex is refused."""
    under_sampling: ClassVar[str | None] = None
    """A warning for runs with mini-batches or gradient noise, if those do not suit it."""
    exact_under_faults: ClassVar[bool] = False
    """Late and lost frames only slow it down, and leave no bias."""
    sees_absence: ClassVar[bool] = True
    """Its inbox leaves absent links out. If this is false, they are merely silent."""
    running_sums: ClassVar[bool] = False
    """Its frames hold sums that always grow. A trigger then looks at x alone, and must have a heartbeat."""
    compares: ClassVar[bool] = True
    """It forms differences, with `inbox.gap` or `inbox.own`. If not, self-delay changes nothing and draws a warning."""
    second_order: ClassVar[bool] = False
    """Bad conditioning does not slow it down, so verdicts do not blame that."""
    max_dimension: ClassVar[int | None] = None
    """The most coordinates that it accepts."""
    traceable: ClassVar[bool] = False
    """Its step is plain arithmetic, with the gradient taken at x alone. An agent process may then compile it.

    A subclass does not inherit this. The compiled step is checked against the plain one, and dropped if they differ.
    """
    seeks: ClassVar[Literal["optimum", "agreement", "resilience"]] = "optimum"
    """What it is for.

    One that seeks agreement ignores the costs, and one that seeks resilience withstands attackers.
    """
    solves_subproblems: ClassVar[bool] = False
    """It passes on its active set, and keeps the outputs of linear generators as a state, as `newton` does."""

    def __init__(self, me: Local, parameters: Mapping[str, Any]) -> None:
        self.me = me
        self.parameters = parameters

    @abstractmethod
    def start(self, step: int) -> State:
        """Gives the initial state.

        Args:
            step: 0, or the step at which the agent returns from a crash with no memory.

        Returns:
            A dict that holds "x", every shared part, and whatever else `step` needs.
        """

    @abstractmethod
    def step(self, state: State, inbox: Inbox) -> State:
        """Computes the state at step k + 1.

        An exception ends the run as `failed`, with a message that shows its line.

        Args:
            state: The agent's state at step k. Do not change its arrays.
            inbox: The frames that its in-links hold at step k. They may be older than k.

        Returns:
            A new dict with the same parts, each of the same shape as before.
        """

    def observe(self, state: State) -> State:
        """Chooses what the results record and draw beside x.

        Args:
            state: The agent's state at a sampled step.

        Returns:
            Arrays by name, each of a fixed width. Of a keyed part, give one entry, such as `self.me.own(part)`.
        """
        return {}

    def steer(self, state: State, body: Array) -> Array | None:
        """Gives the input u of the agent's body, in place of that body's controller. The body's limits still apply.

        Args:
            state: The agent's state at this step.
            body: The body's state q at this step.

        Returns:
            The input, as (runs, agents, m).
        """
        return None

    def should_send(self, state: State, last_sent: State) -> Array | None:
        """Decides whether to send this step's frame. Define it to send on events, by a rule of your own.

        It takes the place of `trigger.threshold`. The first frame is always sent, and a heartbeat still applies.

        Args:
            state: The agent's state at this step. `me.time` is its time.
            last_sent: Its x and its shared parts, as they were when it last sent.

        Returns:
            True where the agent sends, as (runs, agents, 1).
        """
        return None

    def should_send_to(self, state: State, last_sent: State) -> Array | None:
        """Decides for each neighbour whether to send it this step's frame. Every link must then run both ways.

        Args:
            state: The agent's state at this step.
            last_sent: By link: its x and its shared parts, as they were when it last sent to that neighbour.

        Returns:
            True where it sends to the link's source, as (runs, links, 1).
        """
        return None

    def numbers_in_frame(self, state: State) -> Array | float | None:
        """Counts the numbers that this step's frame really carries. Define it if the frames are compressed.

        The results count this in place of the frame's width. A bandwidth goes by the count of the first frame.

        Args:
            state: The agent's state at this step.

        Returns:
            One count for all, or (runs, agents, 1), or (runs, links, 1) if it sends by link. A number has 64 bits, so a
            single bit counts as 1 / 64.
        """
        return None

    @classmethod
    def check_network(cls, weights: Mapping[tuple[str, str], float], step_size: float) -> None:
        """Refuses a digraph or a step size that the algorithm cannot run on. It is called before any run.

        Args:
            weights: The weight of each link, by (source, target).
            step_size: The Euler step h, in seconds.

        Raises:
            InputError: With the cause and the fix.
        """
        return

    @classmethod
    def frame_width(cls, dimension: int, agents: int) -> int:
        """Estimates how many numbers a frame holds, so that memory can be planned.

        Args:
            dimension: The number of coordinates of x.
            agents: The number of agents.

        Returns:
            By default, `agents` for each keyed part that is shared, and `dimension` for each other.
        """
        return sum(agents if name in cls.keyed else dimension for name in cls.shared)

    @classmethod
    def derive(cls, brief: Brief) -> Derived:
        """Derives a built-in's special settings from the whole problem. It is never called on a plugin.

        Args:
            brief: The run, with all its agents.
        """
        return Derived()

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        """Says why agents that agree and are at rest may be off the optimum.

        Args:
            faults: The faults that the run met, which print as in "delay and loss". `faults.names` lists them.
            balanced: Whether the digraph is balanced.

        Returns:
            A sentence for the verdict. None means that this cannot happen, and the run is then not called `biased`.
        """
        return f"The fixed point of {cls.name} is not the optimum here."


def defines(algorithm: type[Algorithm], hook: str) -> bool:
    """Whether the class has its own version of one of the methods that are optional."""
    return getattr(algorithm, hook) is not getattr(Algorithm, hook)


def sends_by_link(algorithm: type[Algorithm]) -> bool:
    """Whether each neighbour gets a frame of its own."""
    return defines(algorithm, "should_send_to") or not set(algorithm.by_link).isdisjoint(algorithm.shared)


def parts_of(algorithm: Algorithm | type[Algorithm]) -> list[Part]:
    """Gives the parts that its traits name, with the shared ones first. Any other part is the agent's own."""
    return [
        Part(
            name,
            Scope.ID if name in algorithm.keyed else Scope.LINK if name in algorithm.by_link else Scope.AGENT,
            is_shared=name in algorithm.shared,
            is_exact=name in algorithm.exact or name in algorithm.keyed,
        )
        for name in dict.fromkeys((*algorithm.shared, *algorithm.keyed, *algorithm.by_link))
    ]


def check_state(algorithm: Algorithm, method: str, state: Any) -> None:
    """Tells a plugin in plain words where its state is wrong. `method` is the name of the one that returned it."""
    place = f"{type(algorithm).__name__}.{method}"
    for name in ("x", *algorithm.shared, *algorithm.by_link):
        if not isinstance(state, dict) or name not in state:
            raise UserCodeError(f"{place} must return a dict that holds '{name}'.")
    if algorithm.state_parts and (mismatched := sorted(state.keys() ^ algorithm.state_parts.keys())):
        raise UserCodeError(
            f"{place} does not return just the parts that state_parts declares: {join_some(mismatched)} "
            "is in only one of the two. Make them agree."
        )
    runs_and_agents = algorithm.me.x0.shape[:2]
    for name, part in state.items():
        if name in algorithm.by_link:
            if np.ndim(part) != 3 or part.shape[:2] != algorithm.me.link_weights.shape[:2]:
                raise UserCodeError(
                    f"{place} gave '{name}' the shape {np.shape(part)}. A part in by_link must be (runs, links, k): "
                    "use self.me.to_links(...)."
                )
        elif np.ndim(part) != 3 or part.shape[:2] != runs_and_agents:
            raise UserCodeError(
                f"{place} gave '{name}' the shape {np.shape(part)}. Every part of the state must be "
                "(runs, agents, k), like self.me.x0: use keepdims=True, or self.me.x0[..., :1] as a model."
            )


def check_observed(algorithm: Algorithm, recorded: State) -> None:
    for name, part in recorded.items():
        if np.ndim(part) != 3 or part.shape[:2] != algorithm.me.x0.shape[:2]:
            raise UserCodeError(
                f"{type(algorithm).__name__}.observe gave '{name}' the shape {np.shape(part)}. It must be "
                "(runs, agents, k): use keepdims=True, or self.me.add_up for a part by link."
            )
