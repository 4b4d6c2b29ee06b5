"""A constraint as a brief holds it: plain data, from which any process can build the set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agent.arrays import Array

# The kinds, each with its arguments.
BOX = "box"  # lower ≤ s ≤ upper
BALL = "ball"  # ‖s − centre‖ ≤ radius
HALFSPACE = "halfspace"  # normal·s ≤ offset
LINEAR = "linear"  # a·s ≤ b for a matrix a, or a·s = b if `equal`
# The convex expression `text` is at most 0. `position` is its i, and it is defined at `anchor`. If it has `lower` and
# `upper`, it is convex only between them, and other constraints keep s there.
CURVE = "curve"


@dataclass(frozen=True)
class ConstraintSpec:
    kind: str
    arguments: Mapping[str, Any]
    written: str = ""  # the text that it came from, if any. One text can give several.


def ball(centre: list[float], radius: float, written: str = "") -> ConstraintSpec:
    """One without a radius is a point, which has no tangent. So that is given as a box."""
    if radius == 0:
        return ConstraintSpec(BOX, {"lower": centre, "upper": centre}, written)
    return ConstraintSpec(BALL, {"centre": centre, "radius": radius}, written)


def in_units(spec: ConstraintSpec, units: Array) -> ConstraintSpec:
    """Gives a box, a half-space or a linear constraint on s as the same one on s / units."""
    factors = {"lower": 1 / units, "upper": 1 / units, "normal": units, "a": units}
    scaled = {key: (np.array(given) * factors[key]).tolist() for key, given in spec.arguments.items() if key in factors}
    return replace(spec, arguments={**spec.arguments, **scaled})
