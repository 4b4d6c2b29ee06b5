"""What a clock is."""

from abc import ABC, abstractmethod

from agent.arrays import Array
from agent.channel import Channel
from agent.links.ages import AgeRecord
from agent.mqtt.protocol import MAX_LEAD, Orders, Transit
from agent.process.node import Node
from agent.process.program import Program

TIDYING_STEPS = 256  # between two sweeps of the receive buffer for frames that no link will take up


class Clock(ABC):
    """Decides when an agent takes its steps, and on which frames."""

    traces = False  # whether its agent has the time to compile its step
    lag = 0.0  # the most that a step was late, in wall seconds

    barrier: int | None = None  # the step at which it waits to hear when an announced intervention comes
    program: Program | None = None  # of an external agent

    def __init__(self, node: Node, speed: float) -> None:
        """`speed` is in simulated seconds per wall second."""
        self._node = node
        self._channel = Channel([node.brief], lookback=2 * MAX_LEAD, records_ages=True)
        node.received.on_arrival = self._on_arrival

    @abstractmethod
    async def run(self, *, rejoining: bool) -> None:
        """Steps to the end. A process that is `rejoining` has missed step 0."""

    def tallies(self) -> Array:
        """Gives the counts so far, as (Tally, links)."""
        return self._channel.tally(self._steps_that_count())

    def ages(self) -> AgeRecord | None:
        """Gives the ages of the held frames so far."""
        return self._channel.ages(self._steps_that_count())

    def _steps_that_count(self) -> int:
        """An agent may have passed the step at which the run turns out to end."""
        return min(self._node.step, self._node.control.last_step)

    def transits(self) -> list[Transit]:
        """For each link, the real time that its frames took. Virtual time has none."""
        return []

    def follow(self, orders: Orders) -> None:
        """Takes up what has been changed by hand. Virtual time has no present for that to begin at."""
        return

    @abstractmethod
    def _on_arrival(self, link: int, frames: range) -> None:
        """These frames have just reached the receive buffer."""
