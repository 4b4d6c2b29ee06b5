"""The rate alone, as an analysis finds it, for many runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.usercode import blaming_user_code
from consensim.dynamics.flow import stepping_of
from consensim.results.documents import plain
from consensim.stability.local import stability_at
from consensim.stability.rest_points import find_rest
from consensim.stability.scope import as_analysed
from scenarios.setup import RunSetup


class RateFinder:
    """Seeds that change nothing share one analysis, unless their rate had to be measured by a random kick."""

    def __init__(self) -> None:
        self._linearised: dict[str, float | None] = {}

    def find(self, setup: RunSetup) -> dict[str, Any]:
        """Gives what a row gains: the rate, and a warning if the scenario cannot be analysed."""
        seedless = replace(setup, spec=replace(setup.spec, seed=0)).digest
        if seedless in self._linearised:
            return {"rate": self._linearised[seedless]}
        try:
            analysed = as_analysed(setup.written.with_settings({"seed": setup.spec.seed}))
            with np.errstate(all="ignore"), blaming_user_code():
                stability = stability_at(find_rest(analysed, stepping_of(analysed)))
        except InputError as error:
            return {"rate": None, "warnings": [f"There is no rate: {error}"]}
        rate = None if stability.log_factor is None else plain(0.0 - stability.log_factor / setup.spec.step_size)
        if stability.prediction and not setup.checked.events:
            self._linearised[seedless] = rate
        return {"rate": rate}
