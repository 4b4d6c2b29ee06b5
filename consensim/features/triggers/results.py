"""How many frames the agents sent, and how many that saved."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from typing_extensions import TypedDict

from agent.stages.trigger import BROADCASTS, sends_on_events
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Change, Feature
from consensim.reports.wording import Line
from consensim.results.run_data import RunData
from scenarios.setup import RunSetup


class SendingSummary(TypedDict):
    broadcasts: int
    share_saved: float  # of the frames that they could have sent, at the steps at which they were there


class TriggerResults(Feature):
    summary_keys = SendingSummary

    def is_used(self, setup: RunSetup) -> bool:
        return sends_on_events(setup.spec)

    def is_in(self, result: RunData) -> bool:
        return "broadcasts" in result.summary

    def faults(self, setup: RunSetup) -> list[str]:
        return ["sending on events"]

    def changes_to_try(self, setup: RunSetup) -> list[Change]:
        return [Change("trigger", None, "with a frame at every step", {"trigger.heartbeat": setup.spec.step_size})]

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        counts = run.outcome.column(BROADCASTS)
        frames_a_step = np.array([sum(link.is_addressed for link in agent.links) or 1 for agent in run.setup.agents])
        sent = round(float(np.nansum(frames_a_step * np.fmax.reduce(counts, axis=0))))
        chances = frames_a_step * ((~np.isnan(counts[:-1])).T @ np.diff(run.outcome.steps))
        return SendingSummary(broadcasts=sent, share_saved=max(0.0, 1 - sent / chances.sum()) if chances.any() else 0.0)

    def lines(self, result: RunData) -> list[Line]:
        summary = cast(SendingSummary, result.summary)
        return [Line("broadcasts", f"{summary['broadcasts']:,}, which saves {summary['share_saved']:.1%}")]


FEATURE = TriggerResults()
