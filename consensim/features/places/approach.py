"""The closest that two moving agents ever came."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from consensim.analysis.physical import whereabouts
from consensim.analysis.stretches import ObservedRuns, Stretch


class PlacesSummary(TypedDict, total=False):
    least_separation: float  # at any step, of agents that move
    least_separation_time: float
    closest_agents: list[str]


class PlacesContext(TypedDict, total=False):
    closest_places: Annotated[list[list[float]], Field(min_length=2, max_length=2)]  # of those agents, at that time


class Approach(NamedTuple):
    distance: float
    step: int
    agents: list[int]  # their positions
    places: list[list[float]]


class ApproachFollower:
    def __init__(self, runs: ObservedRuns) -> None:
        self._least = np.full(len(runs.setups), np.inf)
        self._closest: dict[int, Approach] = {}

    def see(self, stretch: Stretch) -> None:
        distances, pairs = stretch.measure_built_in("separation")
        assert pairs is not None
        places = stretch.by_run(whereabouts(stretch.recorded))
        ranks = np.fmin(distances, np.inf)
        rows = ranks.argmin(axis=0).tolist()
        least = ranks.min(axis=0)
        for run in np.flatnonzero(least < self._least).tolist():
            row = rows[run]
            pair = pairs[row, run]
            self._closest[run] = Approach(
                least.item(run), stretch.steps.item(row), pair.tolist(), places[row, run, pair].tolist()
            )
        self._least = np.minimum(self._least, least)

    def conclude(self, run: int) -> Approach | None:
        return self._closest.get(run)
