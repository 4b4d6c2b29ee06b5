"""What is happening in a run that is going on, in words."""

import statistics
from collections import Counter
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from agent.arrays import Array
from agent.errors import counted, name_agents
from consensim.live.link_states import CARRYING_NOTHING, CLEAN, links_at, milliseconds, state_of
from consensim.live.recording import Recording, ShownSample
from scenarios.goals import Agreement, Minimiser, goal_in
from scenarios.graphs.digraph import connectivity_gap

RESTING_SECONDS = 2.0
# As shares of the distance to the optimum:
RESTING_SHARE = 0.03  # agents that move less than this in those seconds are at rest
AGREEING_SHARE = 0.1
STEADY_SHARE = 0.1  # of their speed. Agents whose speed changes by less are crawling.
RUNNING_AWAY = 100  # times their distance from the goal when they started


class Outlook(Enum):
    OPEN = auto()
    GOOD = auto()
    DOUBTFUL = auto()
    BAD = auto()


class Situation(NamedTuple):
    outlook: Outlook
    words: str


def situation(recording: Recording, links: list[dict[str, Any]]) -> Situation:
    now = recording.moments[-1]
    goal = goal_in(recording.summary)
    if gap := _gap(recording, links, now, may_be_led=goal is not Minimiser):
        return Situation(Outlook.BAD, f"Disconnected: {gap}.")
    if now.optimality_error <= recording.summary["tolerance"]:
        arrived = "agree" if goal is Agreement else f"have reached {goal.name}"
        if now.away:
            arrived += f", without {name_agents(sorted(now.away))}"
        words = f"The agents {arrived}. At rest they hardly feel a fault, so start again to see what one does."
        return Situation(Outlook.GOOD, words)
    if now.optimality_error > RUNNING_AWAY * recording.moments[0].optimality_error > 0:
        return Situation(Outlook.BAD, f"The agents are running away from {goal.name}.")
    if goal is Minimiser and now.away:
        words = f"The optimum is now that of the survivors, without {name_agents(sorted(now.away))}, which crashed."
        return Situation(Outlook.OPEN, f"{words} They are {now.optimality_error:.2g} from it.")
    if goal is Minimiser and not recording.context.get("optimum_path") and _rest_together(recording):
        resting = f"agree and hardly move, but are {now.optimality_error:.2g} from the optimum."
        if cause := _cause_of_bias(recording):
            return Situation(Outlook.DOUBTFUL, f"Biased, so far: the agents {resting} {cause}")
        return Situation(Outlook.DOUBTFUL, f"The agents {resting}")
    return Situation(Outlook.OPEN, "The agents are on the move.")


def _gap(recording: Recording, links: list[dict[str, Any]], now: ShownSample, *, may_be_led: bool) -> str | None:
    pairs = [(link["source"], link["target"]) for link in links if state_of(link) not in CARRYING_NOTHING]
    return connectivity_gap([name for name in recording.agents if name not in now.away], pairs, may_be_led=may_be_led)


def _rest_together(recording: Recording) -> bool:
    now = recording.moments[-1]
    since_the_start = recording.since_the_start(recording.moments)
    earlier, earliest = (
        next((each for each in reversed(since_the_start) if each.time <= now.time - seconds), None)
        for seconds in (RESTING_SECONDS, 2 * RESTING_SECONDS)
    )
    if earlier is None or earliest is None:
        return False
    speed = (now.x - earlier.x) / (now.time - earlier.time)
    speed_before = (earlier.x - earliest.x) / max(earlier.time - earliest.time, RESTING_SECONDS / 2)
    if _largest(speed - speed_before) < STEADY_SHARE * _largest(speed):  # a crawl, however slow, is no rest
        return False
    moved = _largest(now.x - earlier.x)
    return moved < RESTING_SHARE * now.optimality_error and now.consensus_error < AGREEING_SHARE * now.optimality_error


def _largest(moves: Array) -> float:
    return float(np.fmax.reduce(np.abs(moves), axis=None))


def _cause_of_bias(recording: Recording) -> str | None:
    """Gives None where the algorithm cannot come to rest off the optimum, so that the agents are only slow."""
    bias = recording.context.get("bias", {})
    now = recording.moments[-1].time
    began = recording.started_at(now)
    later_events = [event["label"] for event in recording.events if max(0, began) < event["at"] <= now]
    states = Counter(map(state_of, links_at(recording, max(0, began))))
    faults = [counted(count, f"{state} link") for state, count in states.items() if state != CLEAN]
    if bias.get("on_clean_links"):
        return bias["on_clean_links"]
    if not bias.get("under_faults"):
        return None
    if met := [*faults, *later_events[-1:], *bias["further_faults"]]:
        return f"{recording.summary['algorithm']} is not exact under what it has met since the start: {'; '.join(met)}."
    return f"The links are clean, so the cause is real time in transit. {_transit_in_words(recording)}"


def _transit_in_words(recording: Recording) -> str:
    if not recording.transits:
        return ""
    usual = statistics.median(median for median, _ in recording.transits)
    longest = max(largest for _, largest in recording.transits)
    return (
        f"Frames take about {milliseconds(usual)}, and have taken up to {milliseconds(longest)}, while a step lasts "
        f"{milliseconds(recording.period)}. So now and then an agent steps on an old frame, which is a small delay."
    )
