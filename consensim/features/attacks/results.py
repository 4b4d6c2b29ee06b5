"""Who counts as honest, and whether the graph is robust enough for the rest."""

from collections.abc import Mapping
from typing import Any

from agent.errors import name_agents
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature
from consensim.reports.wording import Line
from consensim.results.run_data import RunData
from consensim.results.status import Status
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution
from scenarios.graphs.robustness import robustness
from scenarios.setup import RunSetup


class AttackResults(Feature):
    def is_used(self, setup: RunSetup) -> bool:
        return bool(setup.attacks) or setup.algorithm.seeks == "resilience"

    def is_in(self, result: RunData) -> bool:
        return bool(result.attackers)

    def foresee(self, setup: RunSetup, solution: Solution, optimum: Optimum) -> Mapping[str, Any]:
        return {"robustness": robustness(setup.graph), "robustness_matters": True}

    def foreseen_lines(self, check: Mapping[str, Any]) -> list[Line]:
        if not check["robustness_matters"]:
            return []
        if (largest := check["robustness"]) is None:
            return [Line("robustness", "unknown: finding it would take too long")]
        return [Line("robustness", f"{largest}, which suffices for a trim of {max(0, (largest - 1) // 2)}")]

    def can_bias(self, setup: RunSetup) -> bool:
        return bool(setup.attacks)

    def remarks(self, run: Assessment, status: Status) -> list[str]:
        if run.outcome.ending != "finished" or not run.attackers:
            return []
        return [f"Only the honest agents count, which leaves out {name_agents(run.attackers)}."]

    def of_agents(self, run: Assessment) -> Mapping[str, Mapping[str, Any]]:
        return {name: {"honest": False} for name in run.attackers}


FEATURE = AttackResults()
