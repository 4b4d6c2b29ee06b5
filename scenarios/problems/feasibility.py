"""Whether some sets have a point in common, and if not, which few of them are to blame."""

from collections.abc import Mapping, Sequence

import numpy as np

from agent.constraints.quadratic import distance_to, minimise
from agent.constraints.region import Region
from agent.constraints.spec import ConstraintSpec


def conflict_among(sets: Mapping[str, Sequence[ConstraintSpec]], dimension: int) -> list[str]:
    """The names of sets that have no common point, of which none can be spared. It is empty if all have one.

    It halves the candidates, as in Junker's QuickXplain (AAAI, 2004).
    """

    def conflicts(names: list[str]) -> bool:
        region = Region([spec for name in names for spec in sets[name]], dimension)
        if region.shape is not None:
            return bool((region.box.lower > region.box.upper).any())
        return minimise(distance_to(np.zeros(dimension)), region).is_empty

    def needed(assumed: list[str], candidates: list[str]) -> list[str]:
        """Those of the candidates without which the assumed sets would not conflict."""
        if conflicts(assumed):
            return []
        if len(candidates) == 1:
            return candidates
        middle = len(candidates) // 2
        of_second_half = needed(assumed + candidates[:middle], candidates[middle:])
        return needed(assumed + of_second_half, candidates[:middle]) + of_second_half

    return needed([], list(sets)) if conflicts(list(sets)) else []
