"""What an algorithm is."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

from agent.algorithms.inbox import Inbox
from agent.algorithms.local import Local
from agent.arrays import State
from agent.ranges import Range

# What an algorithm may ask to be told beyond its in-links.
TELLABLE = {"xi": "its true weight ξ_i", "out_degree": "its out-degree"}


class FaultsMet(str):
    """The faults that a run met. It reads as a phrase, such as "delay and loss", and is empty on clean links."""

    names: tuple[str, ...]

    def __new__(cls, names: Iterable[str]) -> Self:
        names = tuple(names)
        faults = super().__new__(cls, " and ".join(names))
        faults.names = names
        return faults


class Algorithm(ABC):
    """Array code that turns an agent's state and inbox into its next state.

    Every array in a state is (runs, agents, k), and "x" is the agent's estimate. Work along the
    last axis only, and return new arrays instead of changing the old ones.
    """

    name: ClassVar[str]
    shared: ClassVar[tuple[str, ...]]  # the parts of the state that go into a frame
    keyed: ClassVar[tuple[str, ...]] = ()  # the parts with an entry for each id heard of
    exact: ClassVar[tuple[str, ...]] = ()  # the shared parts that noise and quantisation spare, such as counters
    told: ClassVar[tuple[str, ...]] = ()  # names from TELLABLE
    defaults: ClassVar[Mapping[str, float]] = {}  # its parameters
    ranges: ClassVar[Mapping[str, Range]] = {}  # of its parameters; any finite number unless given
    step_parameter: ClassVar[str | None] = None  # what sets its stride, where h does not
    decay_parameter: ClassVar[str | None] = None  # what shrinks that stride over time, and keeps it constant at 0
    structural: ClassVar[tuple[str, ...]] = ()  # the parameters that must stay plain numbers in a sweep
    proximal: ClassVar[bool] = False  # it applies `me.prox`, and so honours a constraint and an L1 penalty
    exact_under_faults: ClassVar[bool] = False  # late and lost frames only slow it
    sees_absence: ClassVar[bool] = True  # its inbox leaves absent links out; otherwise they are merely silent
    second_order: ClassVar[bool] = False  # bad conditioning does not slow it, and no step is too large
    max_dimension: ClassVar[int | None] = None
    traceable: ClassVar[bool] = False  # its step is plain arithmetic, with the gradient at x alone

    def __init__(self, me: Local, parameters: Mapping[str, Any]) -> None:
        self.me = me
        self.parameters = parameters  # numbers, or (runs, 1, 1) arrays where a sweep varies them

    @abstractmethod
    def start(self, step: int) -> State:
        """The initial state. `step` is 0, or the step at which the agent returns from a crash."""

    @abstractmethod
    def step(self, state: State, inbox: Inbox) -> State:
        """The state one step later."""

    def observe(self, state: State) -> State:
        """What the results record beside x."""
        return {}

    @classmethod
    def check_network(cls, weights: Mapping[tuple[str, str], float], step_size: float) -> None:
        """Raises an InputError for a digraph or a step that it cannot run on. Links are (source, target)."""
        return

    @classmethod
    def frame_width(cls, dimension: int, agents: int) -> int:
        """About how many numbers a frame holds, to plan memory by."""
        return sum(agents if name in cls.keyed else dimension for name in cls.shared)

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        """Why it would come to rest off the optimum, or None where it cannot. `faults` is such as "delay and loss"."""
        return f"The fixed point of {cls.name} is not the optimum here."


class SumPreserving(Algorithm):
    """Exact for as long as a sum over all the agents is kept, which late or lost frames break."""

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        if not faults:
            return None
        return f"Under {faults}, {cls.name} loses the sum that it relies on to stay exact."


class WeightEstimating(Algorithm):
    """Divides its gradient by w_i[i], where ẇ_i = −Σ a_ij (w_i − w_j)."""

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        if not faults:
            return None
        return f"Under {faults} each agent misjudges its own weight ξ, so the costs are weighted unevenly."


class FaultTolerant(Algorithm):
    """Sends running sums, so that a late or lost frame loses nothing."""

    exact_under_faults = True
    sees_absence = False

    @classmethod
    def explain_bias(cls, faults: FaultsMet, *, balanced: bool) -> str | None:
        return None
