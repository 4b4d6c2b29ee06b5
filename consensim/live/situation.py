"""What is happening in a run that is going on, in words."""

from typing import Any

import numpy as np

from consensim.live.link_states import state_of
from consensim.live.recording import Moment, Recording
from consensim.reports.wording import GOALS_IN_WORDS, goal_of
from scenarios.graphs.digraph import connectivity_gap

RESTING_SECONDS = 2.0
# As shares of the distance to the optimum:
RESTING_SHARE = 0.03  # agents that move less than this in those seconds are at rest
AGREEING_SHARE = 0.1


def situation(recording: Recording, links: list[dict[str, Any]]) -> str:
    moments = recording.moments
    now = moments[-1]
    goal = goal_of(recording.summary)
    tolerance = recording.summary["tolerance"]
    if gap := _gap(recording, links, now, may_be_led=goal != "optimum"):
        return f"Disconnected: {gap}."
    if now.optimality_error <= tolerance:
        arrived = "agree" if goal == "agreement" else f"have reached {GOALS_IN_WORDS[goal]}"
        return f"The agents {arrived}. At rest they hardly feel a fault, so start again to see what one does."
    earlier = next((each for each in reversed(moments) if each.time <= now.time - RESTING_SECONDS), None)
    if earlier and goal == "optimum" and not recording.context.get("optimum_path"):
        moved = np.fmax.reduce(np.abs(now.x - earlier.x), axis=None)
        error = now.optimality_error
        if moved < RESTING_SHARE * error and now.consensus_error < AGREEING_SHARE * error:
            return f"Biased, so far: the agents agree and hardly move, but are {error:.2g} from the optimum."
    return "The agents are on the move."


def _gap(recording: Recording, links: list[dict[str, Any]], now: Moment, *, may_be_led: bool) -> str | None:
    away = {recording.agents[shown] for shown in recording.shown[np.isnan(now.x[:, 0])]}
    pairs = [(link["source"], link["target"]) for link in links if state_of(link) != "cut"]
    present = [name for name in recording.agents if name not in away]
    return connectivity_gap(present, (pair for pair in pairs if away.isdisjoint(pair)), may_be_led=may_be_led)
