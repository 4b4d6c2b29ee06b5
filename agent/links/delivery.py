"""What a delivery is: the one way in which an engine or a clock learns which frame each link holds."""

from abc import ABC, abstractmethod
from enum import IntEnum

from agent.arrays import Array
from agent.links.hold import ZeroOrderHold


class Tally(IntEnum):
    """What is counted on each link. Each is a row of the array of tallies."""

    SENT = 0
    LOST = 1
    AGE = 2  # of the held frame, in steps, summed over the readings
    READINGS = 3  # the steps at which the receiver was alive and the link held a frame
    SKIPPED = 4  # frames that came over the broker, but that the busy link did not send
    BITS = 5  # of the frames that were sent, where the algorithm counts them


class Delivery(ABC):
    """Applies the link model to the in-links of some agents. A link holds the newest frame that has become usable.

    `PlannedDelivery` works far ahead, which is quick, but needs every frame to be sent. `SelectiveDelivery` is
    told at each step which frames are. `StepwiseDelivery` takes frames as they turn up, under the wall clock.
    """

    longest_delay: int  # in steps

    @abstractmethod
    def hold_at(self, step: int) -> ZeroOrderHold:
        """What the links hold at that step, and perhaps at some later ones. Steps must be asked for in order."""

    @abstractmethod
    def tally(self, steps: int) -> Array:
        """The counts over the first `steps` steps, as (Tally, links). They must end within the latest hold."""
