"""What a clock is."""

from abc import ABC, abstractmethod

from agent.arrays import Array
from agent.brief import Brief
from agent.cohort import Cohort
from agent.links.ages import AgeRecord
from agent.mqtt.protocol import Intervention, LinkChange, Transit
from agent.process.node import Node
from agent.process.program import Program


class Clock(ABC):
    """Decides when an agent takes its steps, and on which frames."""

    lag = 0.0  # the most that a step was late, in wall seconds

    program: Program | None = None  # of an external agent

    def __init__(self, node: Node, speed: float) -> None:
        """`speed` is in simulated seconds per wall second."""
        self._node = node
        node.received.on_arrival = self._on_arrival

    @staticmethod
    def cohort_for(brief: Brief) -> Cohort:
        return Cohort([[brief]])

    @abstractmethod
    async def run(self, *, rejoining: bool) -> None:
        """Steps to the end. A process that is `rejoining` has missed step 0."""

    @abstractmethod
    def tallies(self) -> Array:
        """The counts so far, as (Tally, links)."""

    def transits(self) -> list[Transit]:
        """For each link, the real time that its frames took. Virtual time has none."""
        return []

    def ages(self) -> AgeRecord | None:
        """Of the held frames. None where they follow from the scenario, and need no measuring."""
        return None

    def set_changes(self, changes: list[LinkChange]) -> None:
        """Changes made by hand. Virtual time has no present for them to begin at."""
        return

    def set_interventions(self, interventions: list[Intervention]) -> None:
        """Likewise for starting again, crashing and returning."""
        return

    @abstractmethod
    def _on_arrival(self, link: int, frames: range) -> None:
        """These frames have just reached the receive buffer."""
