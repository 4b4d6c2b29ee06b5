"""One agent whose states come from the user's own program."""

from collections import defaultdict

import numpy as np

from agent.algorithms.base import Algorithm
from agent.algorithms.inbox import Inbox
from agent.arrays import Array, State
from agent.brief import Brief
from agent.cohort.cohort import Cohort
from agent.links.hold import ZeroOrderHold

# What one step in single precision may be off by: this share of the largest number that the part has held or heard,
# which allows for a few dozen operations, and the last of nine decimals, which is all that some JSON libraries write.
SINGLE_PRECISION = 2e-6
LAST_DECIMAL = 1e-9


class ExternalCohort(Cohort):
    """The algorithm itself still takes each step, from the same state and inbox, to see where the program departs.

    Attributes:
        answered: x and the shared parts of the next state. Without them, the present ones stand.
        is_compared: Whether to go on comparing.
        first_difference: The step, the part and the size of the first that single precision does not explain.
    """

    answered: State | None = None
    is_compared = True
    first_difference: tuple[int, str, float] | None = None

    def __init__(self, brief: Brief) -> None:
        self._largest = defaultdict[str, float](float)  # by part
        super().__init__([[brief]])

    @property
    def algorithm(self) -> Algorithm:
        return self._algorithm

    def listen(self, held_frames: Array, hold: ZeroOrderHold) -> Inbox:
        """What the present step reads."""
        return self._reception.inbox(self.step, self._present_frame, held_frames, hold, self.frame)

    def is_resting(self) -> bool:
        return bool(self._attendance.resting(self.step).any())

    def _start(self) -> State:
        own = super()._start()
        return own if self.answered is None else self._with_answer(own, self.step)

    def _next_state(self, inbox: Inbox) -> State:
        if self.answered is None or self.any_crashed:
            return self.state
        for name in self._algorithm.shared:
            self._largest[name] = max(self._largest[name], np.abs(inbox.each(name)).max(initial=0))
        own = super()._next_state(inbox) if self.is_compared else self.state
        return self._with_answer(own, self.step + 1)

    def _with_answer(self, own: State, step: int) -> State:
        answered = self.answered or {}
        self.answered = None
        for name, part in answered.items() if self.is_compared else ():
            size = float(np.abs(part - own[name]).max())
            self._largest[name] = max(self._largest[name], np.abs(own[name]).max())
            if not size <= SINGLE_PRECISION * self._largest[name] + LAST_DECIMAL:
                self.first_difference = (step, name, size)
                self.is_compared = False
                break
        return {**own, **answered}

    def _recorded(self, state: State, step: int) -> State:
        """What the program keeps to itself is not known."""
        known = ("x", *self._algorithm.shared)
        return super()._recorded({name: part if name in known else part * np.nan for name, part in state.items()}, step)
