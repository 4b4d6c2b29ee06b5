"""The least charge at the end, in the summary and under the verdict."""

from collections.abc import Collection, Mapping
from typing import Any, cast

import numpy as np
from consensim.features.battery.stage import CHARGE

from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature
from consensim.reports.wording import Line
from consensim.results.run_data import RunData


class BatteryResults(Feature):
    def findings(self, run: Assessment) -> Mapping[str, Any]:
        return {"battery": float(np.nanmin(run.outcome.column(CHARGE)[-1]))}

    def lines(self, result: RunData) -> list[Line]:
        least_charge = cast(Mapping[str, Any], result.summary)["battery"]
        return [Line("least charge left", f"{least_charge:.3g} J")]

    def stands_in_for(self, result: RunData) -> Collection[str]:
        return [CHARGE]


FEATURE = BatteryResults()
