"""The outline of a set in the plane, as far as a figure shows it."""

import math
from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.constraints.region import Region
from agent.constraints.rows import flattened
from agent.constraints.spec import ConstraintSpec
from consensim.results.documents import Contours, Outline
from scenarios.setup import RunSetup

MOST_SETS = 60
MOST_CUTS = 200
FINENESS = 5e-4  # of the figure's shorter side: a corner that is no farther outside the set is left
MARGIN = 0.05  # of the figure, all round, so that its edge is not drawn as the set's


def outlines_of(setup: RunSetup, agents: Sequence[int], grid: Contours) -> list[Outline]:
    """The common set's, and then those of the own sets of the agents at these positions, or an even selection."""
    owners = [setup.agents[position] for position in agents if setup.agents[position].own_constraints]
    stride = max(1, math.ceil(len(owners) / MOST_SETS))
    sets = [(None, setup.spec.common_constraints), *((agent.id, agent.own_constraints) for agent in owners[::stride])]
    return [{"agent": agent, "corners": corners_of(specs, grid).tolist()} for agent, specs in sets if specs]


def corners_of(specs: Sequence[ConstraintSpec], grid: Contours) -> Array:
    """It starts from the figure's rectangle, and cuts off the corner that is farthest outside, until none is."""
    region = Region(specs, dimension=2)
    ends = np.array([[grid["x1"][end], grid["x2"][end]] for end in (0, -1)])
    spans = ends[1] - ends[0]
    (left, bottom), (right, top) = ends + MARGIN * np.array([-spans, spans])
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    fine = FINENESS * spans.min()
    with np.errstate(all="ignore"):
        for _ in range(MOST_CUTS):
            excess = region.excess(corners)
            if not excess.max(initial=0) > fine:
                break
            corner, row = np.unravel_index(excess.argmax(), excess.shape)
            (normals, offsets), _ = flattened(region.rows_at(corners[corner])[[row]], corners[corner])
            corners = _cut(corners, corners @ normals[0] - offsets[0] - fine / 2)  # so that a line keeps some width
    return corners


def _cut(corners: Array, heights: Array) -> Array:
    """The part of a polygon whose height is not positive, by Sutherland and Hodgman's method."""
    kept = []
    for index, corner in enumerate(corners):
        before = index - 1
        if (heights[before] > 0) != (heights[index] > 0):
            kept.append(corner + (corners[before] - corner) * heights[index] / (heights[index] - heights[before]))
        if heights[index] <= 0:
            kept.append(corner)
    return np.array(kept).reshape(-1, 2)
