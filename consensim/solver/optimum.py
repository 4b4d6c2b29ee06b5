"""What the solver found, and how far to trust it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from agent.arrays import Array
from agent.constraints.least_distance import minimum_among
from agent.constraints.rows import Planes

Kind: TypeAlias = Literal["global", "best-found", "given", "unverified", "none", "agreement"]

KIND_IN_WORDS = {
    "global": "global: the problem is convex, and the point was verified",
    "best-found": "best-found: a verified local minimum, the lowest that a search found",
    "given": "given: the scenario's own, not checked",
    "agreement": "agreement: there is no cost, so any common point will do",
    "unverified": "unverified: the solver could not confirm it",
    "none": "none: no minimiser exists",
}
FALLS = "The summed cost has no minimiser: it falls without end. Check the costs, or add a problem.constraint."
VERIFIED = 1e-9  # the most that an optimum may lie outside the constraints, relative to 1 + its length
UNVERIFIED = (
    "The optimum could not be verified, so every distance to it is uncertain, and no run counts as converged. "
    "If you know it, give it as problem.optimum."
)


class Face(NamedTuple):
    """A polyhedron of minimisers: the points inside + ways·y that lie within the walls."""

    inside: Array
    ways: Array  # orthonormal columns
    walls: Planes

    def nearest(self, point: Array) -> Array:
        room = np.maximum(0, self.walls.offsets - self.walls.normals @ self.inside)
        wanted = (point - self.inside) @ self.ways
        found = minimum_among(Planes(self.walls.normals @ self.ways, room), wanted, np.eye(len(wanted)))
        return self.inside if found is None else self.inside + self.ways @ found.point


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Array  # NaN where there is none
    kind: Kind
    unique: bool | None = None
    value: float = np.nan  # where there is no minimiser, the lowest seen
    flat: Array | None = None  # orthonormal rows, where the minimisers form a line, a plane or the like
    remark: str = ""  # why there is none, or what else a user should know
    interval: tuple[float, float] | None = None  # in one dimension: all the minimisers, if they are known
    face: Face | None = None  # all the minimisers of a fit with kinks, if there are several

    @classmethod
    def missing(cls, dimension: int, value: float = -np.inf, remark: str = FALLS) -> Self:
        return cls(np.full(dimension, np.nan), "none", value=value, remark=remark)

    @property
    def trusted(self) -> bool:
        return self.kind not in ("unverified", "none")

    @property
    def warning(self) -> str:
        return UNVERIFIED if self.kind == "unverified" else self.remark
