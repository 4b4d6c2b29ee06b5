"""The table [battery] of a scenario."""

from scenarios.sections import Section
from scenarios.values import NotNegative, Positive


class Keys(Section):
    capacity: Positive = 1  # joules
    drain: NotNegative  # joules for each frame
