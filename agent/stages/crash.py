"""Crashes. An agent that is away is held at its start, and one that returns starts afresh."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms.inbox import Received
from agent.arrays import Array, State
from agent.links.timing import Absences
from agent.spec import Brief
from agent.stages.base import Context, Moment, Stage
from agent.stages.motion import physical_fields

STEPS_AT_ONCE = 64  # for which the absences are looked up


class Crashes(Stage):
    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return any(agent.crashes for brief in briefs for agent in brief.agents)

    def follow(self, context: Context) -> None:
        super().follow(context)
        self._absences = Absences([agent.crashes for brief in context.briefs for agent in brief.agents])
        self._nobody = np.zeros((len(context.briefs), len(context.briefs[0].agents), 1), dtype=bool)
        self._looked_up = range(0)

    def start(self, first: Moment) -> Moment:
        return first._replace(is_away=self._away_at(first.step))

    def receive(self, received: Received, now: Moment) -> Received:
        if now.is_away.any():
            self.context.algorithm.me.effort.leave_out(now.is_away)
        return received

    def settle(self, now: Moment, following: Moment) -> Moment:
        is_away = self._away_at(following.step)
        if not (is_away.any() or now.is_away.any()):
            return following
        returns = now.is_away & ~is_away
        state = self.context.rows.overwritten(following.state, is_away, now.state)
        if (changes := is_away != now.is_away).any():
            algorithm = self.context.algorithm
            algorithm.me.begin(following.step, "start")
            with algorithm.me.starting_at_its_body(), algorithm.me.effort.only(returns):
                state = self.context.rows.overwritten(state, changes, algorithm.start(following.step))
        return following._replace(state=state, is_away=is_away, is_fresh=following.is_fresh | returns)

    def record(self, now: Moment, recorded: State) -> State:
        if not now.is_away.any():
            return recorded
        lasting = physical_fields(self.context.briefs[0].spec)
        return {
            name: part if name in lasting else np.where(now.is_away, np.nan, part) for name, part in recorded.items()
        }

    def _away_at(self, step: int) -> Array:
        if step not in self._looked_up:
            self._looked_up = range(step, step + STEPS_AT_ONCE)
            self._away = self._absences.over(step, STEPS_AT_ONCE)
        if self._away is None:
            return self._nobody
        return self._away[step - self._looked_up.start].reshape(self._nobody.shape)
