"""The verdict on a goal that moves."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
from typing_extensions import TypedDict

from agent.errors import InputError, counted
from agent.usercode import blaming_user_code
from consensim.analysis.stretches import ObservedRuns
from consensim.analysis.verdicts.assessment import BETTER_THAN_STANDING, Assessment
from consensim.analysis.verdicts.feature import Feature, Ruling
from consensim.features.tracking.lag import lag_of
from consensim.features.tracking.recovery import Jump, RecoveryFollower, goal_at, jumps_in_the_samples
from consensim.reports.wording import Line, number
from consensim.results.distances import farthest
from consensim.results.documents import plain
from consensim.results.folder import Folder
from consensim.results.run_data import RunData
from consensim.results.status import Status
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution, Solutions
from scenarios.setup import RunSetup

FEWEST_FOR_A_DRIFT = 10  # jumps in the second half. If they come faster than the agents recover, the goal drifts.


class TrackingSummary(TypedDict, total=False):
    changes: list[Jump]
    recovery_time: float | None  # the longest, if the agents recovered from every jump
    lag: float | None
    mean_tracking_error: float | None  # over the second half


class _Tracking(NamedTuple):
    jumps: list[Jump]
    drifts: bool
    lag: float | None


class TrackingResults(Feature):
    summary_keys = TrackingSummary

    def is_used(self, setup: RunSetup) -> bool:
        return setup.moves

    def is_in(self, result: RunData) -> bool:
        return "changes" in result.summary

    def check(self, setup: RunSetup, fields: dict[str, int], solutions: Solutions) -> None:
        """Refuses readings after which the agents, all together, would have nothing to find."""
        if not (len(setup.change_steps) and setup.goal.needs_solving):
            return
        solution = solutions.of(setup, range(len(setup.agents)))
        with np.errstate(all="ignore"), blaming_user_code():
            if solution.at(0).kind == "none":
                return
            for step in (step for step in setup.change_steps.tolist() if solution.at(step).kind == "none"):
                raise InputError(
                    f"{setup.written.label}: problem.readings: the rows in force from t = {setup.time_of(step):g} "
                    f"leave no optimum. {solution.at(step).remark}"
                )

    def foresee(self, setup: RunSetup, solution: Solution, optimum: Optimum) -> Mapping[str, Any]:
        return {"changes": len(setup.change_steps)}

    def foreseen_lines(self, check: Mapping[str, Any]) -> list[Line]:
        return (
            [Line("readings", f"they change the costs at {counted(check['changes'], 'step')}")]
            if check["changes"]
            else []
        )

    def follower(self, runs: ObservedRuns, folder: Folder | None) -> RecoveryFollower | None:
        return None if runs.longest.drifts else RecoveryFollower(runs)

    def overrule(self, run: Assessment, ruling: Ruling) -> Ruling:
        """The greatest error after a jump is the jump's size, whatever the agents do. So the mean error decides."""
        if not _tracking_of(run).jumps or run.setup.judge or ruling.status not in (Status.TRACKING, Status.UNSETTLED):
            return ruling
        moving_goal = run.setup.goal.name.replace(" ", " moving ")
        on_average = f"{_mean_error(run):.3g} on average over the second half"
        if _beats_standing_still(run):
            return Ruling(Status.TRACKING, f"The agents follow {moving_goal}, to within {on_average}.")
        if ruling.status == Status.UNSETTLED:
            return ruling
        return Ruling(Status.UNSETTLED, f"The agents miss {moving_goal} by {on_average}, as they would standing still.")

    def remarks(self, run: Assessment, status: Status) -> list[str]:
        if run.outcome.ending != "finished":
            return []
        jumps, drifts, lag = _tracking_of(run)
        if drifts:
            return [] if lag is None else [f"They lag {lag:g} s behind."]
        return [_recoveries_in_words(jumps)] if jumps else []

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        jumps, _, lag = _tracking_of(run)
        times = _recovery_times(jumps)
        return TrackingSummary(
            recovery_time=max(times) if jumps and len(times) == len(jumps) else None,
            lag=lag,
            mean_tracking_error=None if run.tracking_error is None else plain(_mean_error(run)),
        )

    def details(self, run: Assessment) -> Mapping[str, Any]:
        return TrackingSummary(changes=_tracking_of(run).jumps)

    def lines(self, result: RunData) -> list[Line]:
        summary = cast(TrackingSummary, result.summary)
        figures = {"lag": summary["lag"], "longest recovery": summary["recovery_time"]}
        return [Line(name, f"{number(seconds, 'g')} s") for name, seconds in figures.items() if seconds is not None]


@lru_cache(maxsize=1)  # the verdict and the summary ask several times
def _tracking_of(run: Assessment) -> _Tracking:
    jumps: list[Jump] = jumps_in_the_samples(run) if run.setup.drifts else run.outcome.observed.get("tracking", [])
    later = [jump for jump in jumps if jump["time"] >= run.end_time / 2]
    is_outrun = 2 * len(_recovery_times(later)) < len(later)
    drifts = (len(later) >= FEWEST_FOR_A_DRIFT and is_outrun) or (run.setup.drifts and not _recovery_times(jumps))
    has_a_lag = drifts and run.outcome.ending == "finished" and run.optimum.trusted
    return _Tracking(jumps, drifts, lag_of(run) if has_a_lag else None)


def _recovery_times(jumps: list[Jump]) -> list[float]:
    return [jump["recovery_time"] for jump in jumps if jump["recovery_time"] is not None]


def _recoveries_in_words(jumps: list[Jump]) -> str:
    times = _recovery_times(jumps)
    if len(jumps) == 1:
        when = f"the jump at t = {jumps[0]['time']:g}"
        return f"They recovered from {when} in {times[0]:g} s." if times else f"They have not recovered from {when}."
    if not times:
        return f"They recovered from none of the {len(jumps):,} jumps."
    which = f"each of the {len(jumps):,}" if len(times) == len(jumps) else f"{len(times):,} of the {len(jumps):,}"
    return f"They recovered from {which} jumps, in at most {max(times):g} s."


def _mean_error(run: Assessment) -> float:
    return float(np.nanmean(run.errors[run.sample_at(0.5) :]))


def _beats_standing_still(run: Assessment) -> bool:
    path = goal_at(run, np.array(run.outcome.steps[run.sample_at(0.5) :]))
    standing_still = farthest(path, np.median(path, axis=0)).mean()
    return run.optimum.trusted and bool(_mean_error(run) < BETTER_THAN_STANDING * standing_still)


FEATURE = TrackingResults()
