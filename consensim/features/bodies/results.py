"""What the results say of bodies."""

from collections.abc import Collection, Mapping
from typing import Any

from agent.stages.bodies import BODY, INPUT, OUTPUT
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature
from consensim.results.distances import goal_error
from consensim.results.documents import plain
from consensim.results.run_data import RunData
from consensim.results.status import Status
from scenarios.setup import RunSetup


class BodyResults(Feature):
    subject = "bodies"

    def is_used(self, setup: RunSetup) -> bool:
        return setup.spec.has_bodies

    def is_in(self, result: RunData) -> bool:
        return bool(result.context.get("bodies"))

    def describe(self, setup: RunSetup) -> Mapping[str, Any]:
        kinds = [agent.plant.kind if agent.plant else None for agent in setup.agents]
        return {"bodies": kinds, "formation": setup.formation.tolist()}

    def cause(self, run: Assessment, status: Status) -> str | None:
        """Says so if the estimates have arrived, and the bodies have not."""
        setup = run.setup
        if run.errors[-1] <= run.tolerance:
            return None
        estimates = run.last_estimates[None]
        places = setup.goal.places(estimates, [setup.time_of(run.last_step)], run.optimum.point)
        if not goal_error(estimates, places, run.optimum.flat)[0] <= run.tolerance:
            return None
        return "The estimates have arrived, but the bodies have not."

    def of_agents(self, run: Assessment) -> Mapping[str, Mapping[str, Any]]:
        """These are vectors, even where they hold one number."""
        states = run.outcome.states
        return {
            name: {part: plain(states[part][-1, position]) for part in (OUTPUT, INPUT, BODY)}
            for position, name in enumerate(run.setup.graph.ids)
        }

    def stands_in_for(self, result: RunData) -> Collection[str]:
        return OUTPUT, INPUT, BODY


FEATURE = BodyResults()
