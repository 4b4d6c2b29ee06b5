"""The frame that each of an agent's links holds, in that agent's own order of ids."""

from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.mqtt.frames import MAX_IDS, BadFrame, Frames
from agent.spec import Brief
from agent.step import Cohort


class _ColumnOrder(NamedTuple):
    """How to turn one sender's rows into ours."""

    ids: tuple[str, ...]  # in the sender's order
    ours: Array  # our column for each of the sender's
    theirs: Array  # the sender's column for each of ours, once it has them all


class HeldFrames:
    """Each sender orders keyed parts by the ids that it has heard of. Rows are kept here in our own order.

    Attributes:
        ids: Those that we have heard of, our own first. It is empty for an algorithm that shares no keyed part.
        held: The frame that each link holds, as (1, links, width).
    """

    def __init__(self, brief: Brief, cohort: Cohort) -> None:
        self._cohort = cohort
        self._layout = cohort.layout
        self.ids: tuple[str, ...] = (brief.agents[0].id,) if self._layout.width_per_id else ()
        self.held = np.zeros((1, len(brief.links), cohort.frame.shape[-1]))
        self._orders: dict[int, _ColumnOrder] = {}  # by link

    def check_fit(self, frames: Frames) -> None:
        """Raises BadFrame unless they are laid out as this algorithm's are."""
        has_our_width = frames.rows.shape[1] == self._layout.width(len(frames.ids))
        has_needless_ids = frames.ids and not self._layout.width_per_id
        if not has_our_width or has_needless_ids:
            raise BadFrame("foreign")
        if len(self.ids) + len(frames.ids) > MAX_IDS:
            raise BadFrame("oversized")

    def in_our_order(self, link: int, frames: Frames) -> Array:
        order = self._orders.get(link)
        if order is None or order.ids != frames.ids:
            ours = self._our_columns(frames.ids)
            order = self._orders[link] = _ColumnOrder(frames.ids, ours, np.argsort(ours))
        if len(order.ours) == self.held.shape[-1]:  # soon everybody has heard of everybody
            return frames.rows.take(order.theirs, axis=1)
        rows = np.zeros((len(frames.rows), self.held.shape[-1]))
        rows[:, order.ours] = frames.rows
        return rows

    def _our_columns(self, ids: tuple[str, ...]) -> Array:
        """Also makes room for the ids that are new to us."""
        known = set(self.ids)
        if new_ids := [name for name in ids if name not in known]:
            self.ids += tuple(new_ids)
            self._cohort.hear_of(len(new_ids))
            self.held = np.pad(self.held, ((0, 0), (0, 0), (0, len(new_ids) * self._layout.width_per_id)))
        positions = {name: position for position, name in enumerate(self.ids)}
        keyed_columns = [column for name in ids for column in self._layout.columns_of_id(positions[name])]
        return np.array([*range(self._layout.fixed_width), *keyed_columns])
