"""Virtual time: each step waits for exactly the frames that the link model says it uses."""

from agent.arrays import Array
from agent.brief import Brief
from agent.cohort import Cohort
from agent.cohort.tracing import TracingCohort
from agent.links.hold import ZeroOrderHold
from agent.links.planned import PlannedDelivery
from agent.process.clocks.virtual import VirtualClock
from agent.process.node import Node


class Lockstep(VirtualClock):
    """Under delay an agent can take many steps without waiting, so one message holds many frames."""

    def __init__(self, node: Node, speed: float) -> None:
        super().__init__(node, speed)
        self._delivery = PlannedDelivery([node.brief])
        self._recounts: dict[int, Array] = {}  # by the step at which the run ends
        self._plan_from(0)

    @staticmethod
    def cohort_for(brief: Brief) -> Cohort:
        return TracingCohort([brief])  # only here, since tracing takes long enough to miss a step of the wall clock

    def tallies(self) -> Array:
        """An agent may have passed the step at which the run turns out to end. It then counts again."""
        steps = min(self._node.step, self._node.control.last_step)
        if steps >= self._hold.first:
            return self._delivery.tally(steps)
        if steps not in self._recounts:
            from_the_start = PlannedDelivery([self._node.brief])
            from_the_start.hold_at(max(0, steps - 1))
            self._recounts[steps] = from_the_start.tally(steps)
        return self._recounts[steps]

    def _ready(self, step: int) -> ZeroOrderHold | None:
        if step == self._plan_stop:
            self._plan_from(step)
        is_ready = self._node.cohort.any_crashed or self._take_up(self._needed[step - self._hold.first])
        return self._hold if is_ready else None

    def _plan_from(self, step: int) -> None:
        self._hold = self._delivery.hold_at(step)
        self._plan_stop = self._hold.stop
        self._needed: list[list[int]] = self._hold.held.tolist()  # lists are quicker to read singly
        self._node.received.forget_before(step - self._delivery.longest_delay)
