"""A constraint as a brief holds it: plain data, from which any process can build the set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# The kinds, each with its arguments.
BOX = "box"  # lower ≤ s ≤ upper
BALL = "ball"  # ‖s − centre‖ ≤ radius
HALFSPACE = "halfspace"  # normal·s ≤ offset
LINEAR = "linear"  # a·s ≤ b for a matrix a, or a·s = b if `equal`
CURVE = "curve"  # the convex expression `text` is at most 0. `position` is its i, and it is defined at `anchor`


@dataclass(frozen=True)
class ConstraintSpec:
    kind: str
    arguments: Mapping[str, Any]
    written: str = ""  # the text that it came from, if any. One text can give several.
