"""From the frames that the links hold to the inbox that an algorithm reads."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms.frame_layout import FrameLayout
from agent.algorithms.frames_in_place import FramesInPlace, as_array
from agent.algorithms.inbox import Inbox
from agent.algorithms.incidence import Incidence
from agent.arrays import Array
from agent.brief import Brief
from agent.cohort.deception import Deception
from agent.cohort.own_past import OwnPast
from agent.links.hold import NOTHING, ZeroOrderHold


class Reception:
    """Leaves out the links that hold nothing or are absent, and applies noise and the like to the others."""

    def __init__(self, runs: Sequence[Sequence[Brief]], layout: FrameLayout, *, sees_absence: bool) -> None:
        links = [link for run in runs for brief in run for link in brief.links]
        weights = np.array([link.weight for link in links], dtype=float).reshape(len(runs), -1, 1)
        in_degrees = [len(brief.links) for brief in runs[0]]
        self._incidence = Incidence(in_degrees, weights, mixes_by_weight=runs[0][0].mixes_by_weight)
        self._layout = layout
        self._step_size = runs[0][0].step_size
        self._sees_absence = sees_absence
        self._own_past: OwnPast | None = None
        is_attacked = any(link.lies for link in links)
        self._deception = Deception(links, layout.columns, self._step_size) if is_attacked else None

    def inbox(
        self, step: int, own_frames: Array, held_frames: Array | FramesInPlace, hold: ZeroOrderHold, last_sent: Array
    ) -> Inbox:
        """`own_frames` and `last_sent` are (runs, agents, width), and `held_frames` is (runs, links, width)."""
        row = step - hold.first
        weights = self._incidence.weights
        if not hold.complete:
            weights = weights * (hold.held[row] != NOTHING).reshape(weights.shape)
        if hold.present is not None and self._sees_absence:
            weights = weights * hold.present[row].reshape(weights.shape)
        if self._deception:
            held_frames = as_array(held_frames)
            false = self._deception.falsified(held_frames.reshape(-1, held_frames.shape[-1]), hold.held[row])
            held_frames = false.reshape(held_frames.shape)
        if hold.distort:
            held_frames = as_array(held_frames)
            columns = self._layout.distortable_columns
            by_link = held_frames.reshape(-1, held_frames.shape[-1]).copy()
            by_link[:, columns] = hold.distort(row, by_link[:, columns])
            held_frames = by_link.reshape(held_frames.shape)
        compared = None
        if hold.compared is not None:
            self._own_past = self._own_past or OwnPast(self._incidence.targets, last_sent)
            compared = self._own_past.by_link(step, last_sent, hold.compared[row], hold.reach)
        columns_by_name = self._layout.columns
        return Inbox(
            self._incidence,
            columns_by_name,
            self._step_size,
            step,
            own_frames,
            held_frames,
            hold,
            weights,
            compared,
            last_sent,
        )
