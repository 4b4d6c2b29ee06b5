"""What an algorithm is, and what it knows of its own agent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from agent.arrays import Array, State
from agent.inbox import Inbox

# What an algorithm may ask to be told beyond its in-links.
TELLABLE = {"xi": "its true weight ξ_i", "out_degree": "its out-degree"}


@dataclass
class Local:
    """An agent's own knowledge. Arrays are (runs, agents, k): a process has one run and one agent."""

    h: float
    x0: Array
    v0: Array
    gradient: Callable[[Array], Array]  # of its own cost, times the gain
    unit: Array  # keyed by id: 1 for the agent itself, 0 for every other
    told: Mapping[str, Array]

    @staticmethod
    def own(keyed: Array) -> Array:
        """The agent's own entry of a vector that is keyed by id."""
        return keyed.diagonal(0, 1, 2)[..., None]


class Algorithm(ABC):
    """Array code that turns an agent's state and inbox into its next state.

    Every array in a state is (runs, agents, k), and "x" is the agent's estimate. Work along the
    last axis only, and return new arrays instead of changing the old ones.
    """

    name: ClassVar[str]
    shared: ClassVar[tuple[str, ...]]  # the parts of the state that go into a frame
    keyed: ClassVar[tuple[str, ...]] = ()  # the parts with an entry for each id heard of
    told: ClassVar[tuple[str, ...]] = ()  # names from TELLABLE
    defaults: ClassVar[Mapping[str, float]] = {}  # its parameters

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
