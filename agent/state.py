"""The parts of an algorithm's state, and where each shared one stands in a frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from agent.arrays import Array, State
from agent.incidence import Incidence

# Where agents send on events or count their own numbers, a frame says how many bits it carries. Zero marks a frame
# that is not sent, and only keeps a lockstep neighbour from waiting.
BITS = "the frame's bits"
PLACE = "its sender's place"  # follows those, where the links move


class Scope(Enum):
    """What a part has an entry for."""

    AGENT = auto()  # (runs, agents, k)
    ID = auto()  # (runs, agents, ids): for each id that the agent has heard of
    LINK = auto()  # (runs, links, k): for each in-link


@dataclass(frozen=True)
class Part:
    """One array of a state."""

    name: str
    scope: Scope = Scope.AGENT
    is_shared: bool = False  # it goes into the frames
    is_exact: bool = False  # noise and quantisation spare it


class Rows:
    """Relates the arrays that have a row for each agent to those that have one for each in-link.

    Frames usually have a row for each agent, which all its listeners get. If they are `addressed`, they have one for
    each in-link, which goes back to that link's source alone.
    """

    def __init__(self, incidence: Incidence, parts: Sequence[Part], *, addressed: bool) -> None:
        self._incidence = incidence
        self._by_link = {part.name for part in parts if part.scope is Scope.LINK}
        self._sent = tuple(dict.fromkeys(("x", *(part.name for part in parts if part.is_shared))))
        self.addressed = addressed

    def overwritten(self, state: State, which: Array, other: Mapping[str, Array], *, by_frame: bool = False) -> State:
        """Gives the state, with the other's rows for the agents where `which`, of (runs, agents, 1), is true.

        With `by_frame`, both are what `outgoing` gives.
        """
        on_links = self._incidence.to_links(which) if self._by_link else which
        on_others = self.by_frame(which) if by_frame else which
        return {
            name: np.where(on_links if name in self._by_link else on_others, other.get(name, part), part)
            for name, part in state.items()
        }

    def by_frame(self, by_agent: Array) -> Array:
        return self._incidence.to_links(by_agent) if self.addressed else by_agent

    def by_agent(self, by_frame: Array) -> Array:
        """Gives the mean over each agent's frames."""
        if not self.addressed:
            return by_frame
        return self._incidence.add_up(by_frame) / self._incidence.add_up(np.ones(by_frame.shape))

    def outgoing(self, state: State) -> State:
        """Gives x and the shared parts, with a row for each frame. Usually that is the state itself."""
        if not self.addressed:
            return state
        return {name: state[name] if name in self._by_link else self.by_frame(state[name]) for name in self._sent}

    def own(self, state: State) -> State:
        """Gives the same parts, with a row for each agent."""
        if not self.addressed:
            return state
        return {name: self.by_agent(state[name]) if name in self._by_link else state[name] for name in self._sent}


class FrameLayout:
    """A frame is one row of numbers: the shared parts of fixed size, and then the keyed ones, id by id.

    So hearing of a new id only appends to the row.

    Attributes:
        columns: Those of each shared part, by its name.
        fixed_width: How many numbers the parts of fixed size have.
        width_per_id: How many more there are for each id.
        distortable_columns: Those that noise and quantisation act on.
    """

    def __init__(self, parts: Sequence[Part], state: State, *, marks: int = 0) -> None:
        """The last numbers of fixed size are the `marks`: `BITS`, and then `PLACE`."""
        fixed = [part for part in parts if part.is_shared and part.scope is not Scope.ID]
        self._fixed = [part.name for part in fixed]
        self._keyed = [part.name for part in parts if part.is_shared and part.scope is Scope.ID]
        self.width_per_id = len(self._keyed)
        self.fixed_width = 0
        self.columns: dict[str, slice] = {}
        self.distortable_columns: list[int] = []
        for part in fixed:
            start = self.fixed_width
            self.fixed_width += state[part.name].shape[-1]
            self.columns[part.name] = slice(start, self.fixed_width)
            if not part.is_exact:
                self.distortable_columns += range(start, self.fixed_width)
        self._marks = marks
        if marks:
            self.columns[BITS] = slice(self.fixed_width, self.fixed_width + 1)
            self.columns[PLACE] = slice(self.fixed_width + 1, self.fixed_width + marks)
            self.fixed_width += marks
        for offset, name in enumerate(self._keyed):
            self.columns[name] = slice(self.fixed_width + offset, None, self.width_per_id)

    def width(self, ids: int) -> int:
        """Gives the width of the frame of an agent that has heard of that many ids."""
        return self.fixed_width + self.width_per_id * ids

    def numbers(self, ids: int) -> int:
        """How many of the numbers in such a frame are the algorithm's own, which leaves out any mark."""
        return self.width(ids) - self._marks

    def columns_of_id(self, position: int) -> range:
        """Gives the columns of the id at that position, counted from 0."""
        return range(self.width(position), self.width(position + 1))

    def pack(self, state: State, marks: Sequence[Array] = ()) -> Array:
        """Gives the frames of a state, as (runs, agents, width)."""
        parts = [state[name] for name in self._fixed]
        if self._marks:
            parts += marks
        if self.width_per_id == 1:
            parts.append(state[self._keyed[0]])
        elif self.width_per_id > 1:
            id_by_id = np.stack([state[name] for name in self._keyed], axis=-1)
            parts.append(id_by_id.reshape(*id_by_id.shape[:2], -1))
        return np.concatenate(parts, axis=-1)
