"""One agent whose states come from the user's own program."""

from collections import defaultdict

import numpy as np

from agent.algorithms.inbox import Received
from agent.arrays import State
from agent.stages.base import Context, Moment, Stage

# What one step in single precision may be off by: this share of the largest number that the part has held or heard,
# which allows for a few dozen operations, and the last of nine decimals, which is all that some JSON libraries write.
SINGLE_PRECISION = 2e-6
LAST_DECIMAL = 1e-9


class External(Stage):
    """The algorithm itself still takes each step, from the same state and inbox, to see where the program departs.

    No brief asks for this stage. The process of an external agent adds it.

    Attributes:
        answered: x and the shared parts of the next state. Without them, the present ones stand.
        is_compared: Whether to go on comparing.
        first_difference: The step, the part and the size of the first that single precision does not explain.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.answered: State | None = None
        self.is_compared = True
        self.first_difference: tuple[int, str, float] | None = None
        self._largest = defaultdict[str, float](float)  # by part

    def start(self, first: Moment) -> Moment:
        return first if self.answered is None else self._with_answer(first)

    def receive(self, received: Received, now: Moment) -> Received:
        assert isinstance(received.frames, np.ndarray)
        for name, columns in self.context.layout.columns.items():
            self._largest[name] = max(self._largest[name], np.abs(received.frames[..., columns]).max(initial=0))
        return received

    def settle(self, now: Moment, following: Moment) -> Moment:
        if self.answered is not None:
            return self._with_answer(following)
        return following if (following.is_away | following.is_fresh).any() else following._replace(state=now.state)

    def _with_answer(self, own: Moment) -> Moment:
        answered = self.answered or {}
        self.answered = None
        for name, part in answered.items() if self.is_compared else ():
            size = float(np.abs(part - own.state[name]).max(initial=0))
            self._largest[name] = max(self._largest[name], np.abs(own.state[name]).max(initial=0))
            if not size <= SINGLE_PRECISION * self._largest[name] + LAST_DECIMAL:
                self.first_difference = (own.step, name, size)
                self.is_compared = False
                break
        return own._replace(state=own.state | answered)

    def visible(self, state: State) -> State:
        """What the program keeps to itself is not known."""
        known = ("x", *self.context.algorithm.shared)
        return {name: part if name in known else part * np.nan for name, part in state.items()}
