"""The numbers that a setting or a parameter may take."""

import math
from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Range:
    """The numbers that a parameter of an algorithm, or a setting of a link, may take.

    A value outside it is refused when the scenario is read, with a message that gives these bounds.

    Attributes:
        low: The least value.
        high: The greatest value.
        above: Leaves `low` itself out, so that `Range(0, above=True)` is the positive numbers.
        unit: With "seconds", text such as "50 ms" is read too. With "share", text such as "5%" is, and with
            "bits", text such as "250 kbit/s". With "metres", such as "1.2 km" is.
        whole: Allows whole numbers only.
    """

    low: float = -math.inf
    high: float = math.inf
    above: bool = False
    unit: Literal["plain", "seconds", "share", "bits", "metres"] = "plain"
    whole: bool = False

    def __contains__(self, value: float) -> bool:
        is_within = self.low <= value <= self.high and not (self.above and value == self.low)
        return is_within and not (self.whole and value % 1)

    def __str__(self) -> str:
        if self.whole:
            return f"{replace(self, whole=False)} that is a whole number"
        if self.high == math.inf:
            return f"above {self.low:g}" if self.above else f"of at least {self.low:g}"
        return f"above {self.low:g} and at most {self.high:g}" if self.above else f"from {self.low:g} to {self.high:g}"


ANY = Range()
POSITIVE = Range(0, above=True)
NOT_NEGATIVE = Range(0)
TIME = Range(0, unit="seconds")
POSITIVE_TIME = Range(0, above=True, unit="seconds")
