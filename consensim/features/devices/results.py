"""What the results say of external programs."""

from collections.abc import Mapping
from typing import Any, NotRequired, cast

from typing_extensions import TypedDict

from agent.errors import counted, name_agents
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature
from consensim.engines.outcome import Comparison, Outcome
from consensim.reports.wording import Line
from consensim.results.documents import plain
from consensim.results.run_data import RunData
from consensim.results.status import Status
from scenarios.setup import RunSetup

PROGRAM_COUNTS = ("answers", "bad_answers", "late_answers", "unanswered", "largest_ask")


class FirstDifference(TypedDict):
    agent: str
    step: int
    part: str
    size: float | None


class StoredComparison(TypedDict):
    largest_difference: float
    first_difference: FirstDifference | None
    matches: NotRequired[bool]


class DevicesSummary(TypedDict):
    comparison: NotRequired[StoredComparison]  # with the batch engine, after a lockstep run


class DevicesContext(TypedDict):
    differences: NotRequired[list[float | None] | None]  # from the batch engine, at each sample


class DeviceResults(Feature):
    summary_keys = DevicesSummary
    context_keys = DevicesContext

    def is_used(self, setup: RunSetup) -> bool:
        """Any scenario can be run with an external agent, and only the outcome shows whether it was."""
        return True

    def is_in(self, result: RunData) -> bool:
        return bool(result.external)

    def remarks(self, run: Assessment, status: Status) -> list[str]:
        return _programs_in_words(run.outcome)

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        if not (comparison := run.outcome.comparison):
            return {}
        first = None
        if comparison.first_difference:
            agent, difference = comparison.first_difference
            first = FirstDifference(
                agent=agent, step=difference.step, part=difference.part, size=plain(difference.size)
            )
        stored = StoredComparison(
            largest_difference=comparison.largest_difference, first_difference=first, matches=comparison.matches
        )
        return DevicesSummary(comparison=stored)

    def of_agents(self, run: Assessment) -> Mapping[str, Mapping[str, Any]]:
        return {
            name: {"external": {key: getattr(program, key) for key in PROGRAM_COUNTS}}
            for name, program in run.outcome.programs.items()
        }

    def context(self, run: Assessment) -> Mapping[str, Any]:
        comparison = run.outcome.comparison
        return DevicesContext(differences=comparison.by_sample) if comparison else {}

    def caveat(self, result: RunData) -> str:
        first = first_difference(result)
        return f", but agent {first['agent']} does not match the batch engine" if first else ""

    def lines(self, result: RunData) -> list[Line]:
        return [Line("an external program computed", name_agents(result.external))]


def first_difference(result: RunData) -> FirstDifference | None:
    comparison = cast(DevicesSummary, result.summary).get("comparison")
    return comparison["first_difference"] if comparison else None


def _programs_in_words(outcome: Outcome) -> list[str]:
    sentences = []
    for name, program in outcome.programs.items():
        if program.bad_answers and program.last_bad not in outcome.cause:
            dropped = counted(program.bad_answers, "bad answer")
            sentences.append(f"The program of agent {name} gave {dropped}. The last was {program.last_bad}.")
        if program.late_answers:
            never = f", and {program.unanswered:,} of those never came" if program.unanswered > 0 else ""
            sentences.append(f"The answer of agent {name} was late at {counted(program.late_answers, 'step')}{never}.")
    if outcome.programs and outcome.wall_clock:
        sentences.append("Nothing was compared with the batch engine, since that needs the lockstep clock.")
    if outcome.comparison and any(program.answers for program in outcome.programs.values()):
        sentences.append(_comparison_in_words(outcome.comparison))
    return sentences


def _comparison_in_words(comparison: Comparison) -> str:
    largest = f"{comparison.largest_difference:.2g}"
    if comparison.first_difference is None:
        within = largest if comparison.is_exact else f"single precision ({largest})"
        opening = "The run matches" if comparison.matches else "As far as it came, the run agrees with"
        return f"{opening} the batch engine's, to within {within}."
    name, first = comparison.first_difference
    return (
        f"The run differs from the batch engine's by up to {largest}. That begins at step {first.step}, "
        f"where {first.part} of agent {name} is off by {first.size:.2g}."
    )


FEATURE = DeviceResults()
