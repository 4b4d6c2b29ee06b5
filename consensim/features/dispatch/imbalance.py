"""The worst imbalance, once supply has first met demand. Before that, the agents are only starting up."""

from typing import NamedTuple

import numpy as np

from agent.algorithms.newton.settings import eases_outputs
from consensim.analysis.physical import farthest_from_zero
from consensim.analysis.stretches import ObservedRuns, Stretch

NEARLY_MET = 1e-3  # of the demand. Supply that creeps up on it may never pass it.


class Imbalance(NamedTuple):
    surplus: float  # supply less demand
    step: int


class ImbalanceFollower:
    """Each resource counts from the step at which its own supply comes near its demand, or passes it."""

    def __init__(self, runs: ObservedRuns) -> None:
        self._has_met = np.zeros((len(runs.setups), runs.longest.dimension), dtype=bool)
        self._first_step = int(eases_outputs(runs.longest.spec))  # an eased output starts halfway, whatever the price
        self._first = np.full(self._has_met.shape, np.nan)  # each surplus then
        self._greatest = np.full(len(runs.setups), -np.inf)
        self._worst: dict[int, Imbalance] = {}

    def see(self, stretch: Stretch) -> None:
        surplus, demand = stretch.balance
        if self._first_step in stretch.steps:
            self._first = surplus[self._first_step - stretch.steps[0]]
        scale = np.where(demand == 0, self._first, demand)
        meets = (surplus * self._first <= 0) | (np.abs(surplus) <= NEARLY_MET * np.abs(scale))
        meets[stretch.steps < self._first_step] = False
        has_met = np.logical_or.accumulate(meets, axis=0) | self._has_met
        self._has_met = has_met[-1]

        counted = farthest_from_zero(np.where(has_met, surplus, 0.0))
        sizes = np.where(has_met.any(axis=-1) & np.isfinite(counted), np.abs(counted), -np.inf)
        rows = sizes.argmax(axis=0).tolist()
        greatest = sizes.max(axis=0)
        for run in np.flatnonzero(greatest > self._greatest).tolist():
            self._worst[run] = Imbalance(counted.item(rows[run], run), stretch.steps.item(rows[run]))
        self._greatest = np.maximum(self._greatest, greatest)

    def conclude(self, run: int) -> Imbalance | None:
        """Gives None if supply never met demand."""
        return self._worst.get(run)
