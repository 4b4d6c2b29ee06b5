"""From the agents' last reports to the outcome of a run over MQTT."""

from collections import Counter
from typing import Any

import numpy as np

from agent.errors import name_agents
from agent.frames import DROP_REASONS
from agent.links.schedule import TALLIES
from agent.ticket import Timing
from consensim.engines.outcome import Ending, Outcome
from consensim.engines.roster import Member, Roster
from scenarios.resolved import Setup

NOTABLE_LAG_SECONDS = 0.05  # less than this is the operating system's ordinary unevenness


def draw_up(
    setup: Setup,
    timing: Timing,
    roster: Roster,
    link_changes: list[dict[str, Any]],
    ending: Ending,
    cause: str,
    seconds: float,
) -> Outcome:
    members = roster.members
    tallies = np.concatenate([_tallies(member) for member in members.values()]).T
    outcome = Outcome(ending, roster.steps, np.array(roster.samples), tallies, seconds, cause)
    dropped = Counter({**dict.fromkeys(DROP_REASONS, 0), "foreign": roster.foreign})
    for name, member in members.items():
        outcome.agent_facts[name] = {"pid": member.report.pid if member.report else None}
        for life in member.lives:
            dropped.update(life.dropped)
    outcome.run_facts["dropped_frames"] = dict(dropped)
    if timing.clock == "realtime":
        outcome.run_facts |= {"speed": timing.speed, "link_changes": link_changes}
        _count_real_losses(outcome, setup, members)
        _note_lag_and_restarts(outcome, setup, timing, members)
    return outcome


def _tallies(member: Member) -> Any:
    return sum((life.tallies for life in member.lives), np.zeros((len(member.brief.links), len(TALLIES)), int))


def _count_real_losses(outcome: Outcome, setup: Setup, members: dict[str, Member]) -> None:
    """A receiver counts only the frames that reached it. The others were lost on the real network."""
    arrived, lost = outcome.tallies[:2]
    sent = [sum(life.frames_sent for life in members[link.source].lives) for link, _ in setup.links]
    missing = np.maximum(0, sent - arrived)
    lost += missing
    arrived += missing


def _note_lag_and_restarts(outcome: Outcome, setup: Setup, timing: Timing, members: dict[str, Member]) -> None:
    lags = {name: max((life.lag for life in member.lives), default=0.0) for name, member in members.items()}
    for name, member in members.items():
        outcome.agent_facts[name] |= {"max_lag": lags[name], "restarts": len(member.earlier)}
    slowest = max(lags, key=lags.__getitem__)
    period = setup.common.step / timing.speed
    kept_up = lags[slowest] <= max(NOTABLE_LAG_SECONDS, period)
    outcome.run_facts |= {"max_lag": lags[slowest], "kept_up": kept_up}
    if not kept_up:
        outcome.notes.append(
            f"Agent {slowest} could not keep up with the clock: it fell behind by up to {lags[slowest]:.3g} s "
            f"({lags[slowest] / period:,.0f} steps). Lower --speed, or raise --step."
        )
    if restarted := [name for name, member in members.items() if member.earlier]:
        outcome.notes.append(f"The process of {name_agents(restarted)} was started again, with no memory.")
