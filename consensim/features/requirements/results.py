"""The requirements in the verdict, the summary and the printed lines."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from agent.errors import counted
from consensim.analysis.stretches import ObservedRuns
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature, Ruling
from consensim.features.requirements.margins import Judged, MarginFollower
from consensim.reports.wording import Line, margin_in_words, requirement_in_words
from consensim.results.folder import Folder
from consensim.results.run_data import RunData
from consensim.results.status import Status
from consensim.runs.running_note import REQUIREMENTS_SO_FAR
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution, Solutions
from scenarios.setup import RunSetup

MOST_NAMED = 3  # of those that were not met, in the verdict


class RequirementResults(Feature):
    def is_used(self, setup: RunSetup) -> bool:
        return bool(setup.requirements)

    def foresee(self, setup: RunSetup, solution: Solution, optimum: Optimum) -> Mapping[str, Any]:
        return {"requirements": [requirement.holds for requirement in setup.requirements]}

    def foreseen_lines(self, check: Mapping[str, Any]) -> list[Line]:
        return [Line("" if place else "requires", text) for place, text in enumerate(check["requirements"])]

    @contextmanager
    def watching(
        self, setup: RunSetup, fields: dict[str, int], solutions: Solutions, folder: Folder | None
    ) -> Iterator[None]:
        try:
            yield
        finally:
            if folder:
                (folder.path / REQUIREMENTS_SO_FAR).unlink(missing_ok=True)

    def follower(self, runs: ObservedRuns, folder: Folder | None) -> MarginFollower:
        return MarginFollower(runs, folder)

    def overrule(self, run: Assessment, ruling: Ruling) -> Ruling:
        unmet = [each for each in self._judged(run).requirements if not each["met"]]
        if not unmet or ruling.status == Status.DIVERGED:
            return ruling
        sentences = [f"The requirement {requirement_in_words(each)} was {margin_in_words(each)}." for each in unmet]
        if len(unmet) > MOST_NAMED:
            sentences[MOST_NAMED:] = [f"{len(unmet) - MOST_NAMED} more were not met."]
        return Ruling(
            Status.VIOLATED, " ".join([*sentences, f"Otherwise the run is {ruling.status}.", ruling.headline])
        )

    def remarks(self, run: Assessment, status: Status) -> list[str]:
        judged = self._judged(run).requirements
        if not judged or run.outcome.ending != "finished":
            return []
        all_were_met = "The requirement was met." if len(judged) == 1 else "Every requirement was met."
        remarks = [all_were_met] if all(each["met"] for each in judged) else []
        return [*remarks, _how_finely(run)] if run.outcome.wall_clock else remarks

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        if not (judged := self._judged(run).requirements):
            return {}
        margins = [each["margin"] for each in judged if each["margin"] is not None]
        is_known = margins and all(each["met"] or each["margin"] is not None for each in judged)
        return {"requirements": judged, "least_margin": min(margins) if is_known else None}

    def details(self, run: Assessment) -> Mapping[str, Any]:
        return {"judged_every": run.setup.spec.step_size, "steps_judged_in_part": run.outcome.unlogged_steps}

    def context(self, run: Assessment) -> Mapping[str, Any]:
        return {"margins": self._judged(run).curves}

    def lines(self, result: RunData) -> list[Line]:
        return [Line(each["name"] or each["holds"], margin_in_words(each)) for each in result.summary["requirements"]]

    def _judged(self, run: Assessment) -> Judged:
        """It is empty where nobody observed the steps, as for the flow."""
        return run.outcome.observed.get(self.name) or Judged([], [])


def _how_finely(run: Assessment) -> str:
    judged = (
        f"Requirements were judged at each of the {run.last_step + 1:,} steps, {run.setup.spec.step_size:g} s apart"
    )
    if not (incomplete := run.outcome.unlogged_steps):
        return f"{judged}."
    return f"{judged}, but at {counted(incomplete, 'step')} without an agent whose process was gone."


FEATURE = RequirementResults()
