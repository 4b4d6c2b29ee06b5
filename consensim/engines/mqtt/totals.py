"""From the agents' last reports to the outcome of a run over MQTT."""

from collections import Counter
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.channel import Tally
from agent.errors import name_agents
from agent.links.ages import AgeRecord
from agent.mqtt.frames import DROP_REASONS
from agent.process.config import Timing
from agent.stages.counting import counts_numbers
from consensim.engines.mqtt.lateness import Lateness
from consensim.engines.mqtt.telemetry import AgentRecord, Telemetry
from consensim.engines.outcome import Ending, Outcome, WallClock
from scenarios.links.trial import numbers_in_a_frame
from scenarios.setup import RunSetup


def total_up(
    setup: RunSetup,
    timing: Timing,
    telemetry: Telemetry,
    link_changes: list[dict[str, Any]],
    ending: Ending,
    cause: str,
    seconds: float,
) -> Outcome:
    agents = telemetry.agents
    dropped = Counter({**dict.fromkeys(DROP_REASONS, 0), "foreign": telemetry.foreign})
    for agent in agents.values():
        for life in agent.lives:
            dropped.update(life.dropped)
    outcome = Outcome(
        ending,
        telemetry.steps,
        samples=np.array(telemetry.samples),
        fields=telemetry.fields,
        tallies=np.concatenate([_tallies(agent) for agent in agents.values()]).T,
        seconds=seconds,
        frame_width=None if counts_numbers(setup.spec) else numbers_in_a_frame(setup.brief),
        cause=cause,
        pids={name: agent.status.pid if agent.status else None for name, agent in agents.items()},
        dropped_frames=dict(dropped),
        programs={
            name: agent.status.program for name, agent in agents.items() if agent.status and agent.status.program
        },
    )
    if telemetry.logs:
        outcome.observed = telemetry.logs.observer.conclude(0)
        outcome.unlogged_steps = telemetry.logs.incomplete_steps
    for ages in (ages for agent in agents.values() for ages in agent.ages.values()):
        outcome.ages = outcome.ages or AgeRecord()
        outcome.ages.absorb(ages)
    if timing.clock == "realtime":
        _count_real_losses(outcome, setup, agents)
        lateness = Lateness(setup, timing, agents)
        outcome.wall_clock = WallClock(
            timing.speed,
            link_changes,
            lateness.lags,
            restarts={name: len(agent.earlier) for name, agent in agents.items()},
            transits=lateness.transits,
            kept_up=not (lateness.agents_late or lateness.frames_late),
            frames_late=lateness.frames_late,
        )
        outcome.notes += lateness.in_words()
        if restarted := [name for name, agent in agents.items() if agent.earlier]:
            outcome.notes.append(f"The process of {name_agents(restarted)} was started again, with no memory.")
    return outcome


def _tallies(agent: AgentRecord) -> Array:
    """As (links, Tally), over all its lives."""
    total = np.zeros((len(agent.spec.links), len(Tally)), int)
    for life in agent.lives:
        total += np.array(life.tallies, int).reshape(total.shape)
    return total


def _count_real_losses(outcome: Outcome, setup: RunSetup, agents: dict[str, AgentRecord]) -> None:
    """A receiver counts only the frames that reached it. The others were lost on the real network."""
    really_sent = []
    for link, target in setup.links:
        sender = agents[link.source]
        topic = [each.source for each in sender.spec.links].index(target) if link.is_addressed else 0
        really_sent.append(sum(sum(life.frames_sent[topic : topic + 1]) for life in sender.lives))
    missing = np.maximum(0, np.array(really_sent) - outcome.tallies[Tally.SENT] - outcome.tallies[Tally.SKIPPED])
    outcome.tallies[Tally.SENT] += missing
    outcome.tallies[Tally.LOST] += missing
