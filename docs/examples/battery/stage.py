"""Each frame that is sent takes some charge."""

import numpy as np

from agent.arrays import Array, State
from agent.stages.base import Moment, Stage

CHARGE = "charge"


class Draining(Stage):
    def start(self, first: Moment) -> Moment:
        full = self._key("capacity") + np.zeros(first.is_away.shape)
        return first._replace(kept=first.kept | {CHARGE: full})

    def settle(self, now: Moment, following: Moment) -> Moment:
        frames = self.context.rows.by_agent(now.bits > 0) * ~now.is_away
        charge = np.maximum(0, now.kept[CHARGE] - self._key("drain") * frames)
        return following._replace(kept=following.kept | {CHARGE: charge})

    def record(self, now: Moment, recorded: State) -> State:
        return recorded | {CHARGE: np.where(now.is_away, np.nan, now.kept[CHARGE])}

    def _key(self, name: str) -> Array:
        """Gives its value in each run, as (runs, 1, 1)."""
        return np.array([[[brief.spec.features["battery"][name]]] for brief in self.context.briefs])


STAGE = Draining
