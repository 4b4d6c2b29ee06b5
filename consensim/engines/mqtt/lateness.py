"""Under the wall clock: whether the agents and their frames kept time, and what to say where they did not."""

from collections.abc import Iterable, Mapping
from typing import Any

from agent.errors import counted
from agent.mqtt.protocol import Transit
from agent.process.clocks.realtime import notable_lateness
from agent.process.config import Timing
from consensim.engines.mqtt.telemetry import AgentRecord
from scenarios.setup import RunSetup

OFTEN = 0.1  # of a link's frames


class Lateness:
    """How late the agents are, as they have reported it so far."""

    def __init__(self, setup: RunSetup, timing: Timing, agents: Mapping[str, AgentRecord]) -> None:
        self._setup = setup
        self._period = setup.spec.step_size / timing.speed
        self.lags = {name: max((life.lag for life in agent.lives), default=0.0) for name, agent in agents.items()}
        self.transits = [
            _over_all_lives(life.transits[link] for life in agent.lives if life.transits)
            for agent in agents.values()
            for link in range(len(agent.spec.links))
        ]

    @property
    def agents_late(self) -> bool:
        return max(self.lags.values()) > notable_lateness(self._period)

    @property
    def frames_late(self) -> bool:
        return any(map(_is_often_late, self.transits))

    def for_a_watcher(self) -> dict[str, Any]:
        """The times are in wall seconds, to two digits, so that the notice seldom changes."""
        transits = [[float(f"{seconds:.2g}") for seconds in (each.median, each.largest)] for each in self.transits]
        return {"message": " ".join(self.in_words()), "period": self._period, "transits": transits}

    def in_words(self) -> list[str]:
        sentences = []
        if self.agents_late:
            slowest = max(self.lags, key=self.lags.__getitem__)
            lag = self.lags[slowest]
            sentences.append(
                f"Agent {slowest} could not keep up with the clock: it fell behind by up to {lag:.3g} s "
                f"({counted(round(lag / self._period), 'step')})."
            )
        if self.frames_late:
            links = zip(self._setup.links, self.transits, strict=True)
            late = {
                f"{link.source} -> {target}": transit for (link, target), transit in links if _is_often_late(transit)
            }
            name = max(late, key=lambda name: late[name].median)
            worst = late[name]
            sentences.append(
                f"Frames came later than their settings allow on {counted(len(late), 'link')}, so the run met more "
                f"delay than was set. On {name}, {worst.late_frames / worst.frames:.0%} were late, after a median of "
                f"{worst.median:.2g} s in transit and up to {worst.largest:.2g} s."
            )
        return [*sentences, "Lower --speed, or raise --step."] if sentences else []


def _is_often_late(transit: Transit) -> bool:
    return transit.late_frames > OFTEN * transit.frames


def _over_all_lives(transits: Iterable[Transit]) -> Transit:
    """Joins the reports of an agent that was started again. The median is that of its longest life."""
    lives = list(transits) or [Transit()]
    return Transit(
        frames=sum(life.frames for life in lives),
        late_frames=sum(life.late_frames for life in lives),
        median=max(lives, key=lambda life: life.frames).median,
        largest=max(life.largest for life in lives),
    )
