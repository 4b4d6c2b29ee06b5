"""Frames that have reached an agent process, until its clock takes them up."""

from collections import deque
from collections.abc import Callable

import numpy as np

from agent.arrays import Array
from agent.mqtt.frames import DROP_REASONS, BadFrame, decode, sender_tag
from agent.mqtt.held_frames import HeldFrames
from agent.mqtt.protocol import MAX_LEAD
from agent.spec import Brief
from agent.state import BITS, PLACE
from agent.step import Cohort

MOST_BITS = 2**32  # so that no mark can overflow the tallies
GAPS_REMEMBERED = 256  # on each link: stretches of frames that were skipped, and may yet be sent again


class ReceiveBuffer(HeldFrames):
    """Frames wait here by their number, which is a step that all the agents share.

    Attributes:
        pending: For each link, the frames that have arrived and have not been taken up, by number.
        dropped: How many messages were refused, by reason.
        on_arrival: Is called with the link and the numbers of the frames, after each message that was admitted.
    """

    def __init__(self, brief: Brief, run: str, cohort: Cohort) -> None:
        super().__init__(brief, cohort)
        self._last_step = brief.spec.steps
        self._tags = [sender_tag(run, link.source) for link in brief.links]
        self.capacity = 2 * MAX_LEAD + max(
            (link.longest_delay(brief.spec.step_size) for link in brief.links), default=0
        )
        self.pending: list[dict[int, Array]] = [{} for _ in brief.links]
        self.dropped = dict.fromkeys(DROP_REASONS, 0)
        self.on_arrival: Callable[[int, range], None] = lambda link, frames: None
        self._first_frames: dict[int, Array] = {}  # by link
        self._next_expected = [0] * len(brief.links)
        self._gaps = [deque[range](maxlen=GAPS_REMEMBERED) for _ in brief.links]

    def receive(self, link: int, payload: bytes) -> None:
        try:
            frames = decode(payload, self._tags[link])
            numbers = range(frames.first, frames.first + len(frames.rows))
            self.check_fit(frames)
            self._check_room(link, numbers)
            self._check_new(link, numbers)
        except BadFrame as bad:
            self.dropped[bad.args[0]] += 1
            return
        self.pending[link].update(zip(numbers, self.in_our_order(link, frames), strict=True))
        if numbers.start == 0:
            self._first_frames[link] = self.pending[link][0]
        self.on_arrival(link, numbers)

    def take_up(self, link: int, frame: int) -> bool:
        """Has the link hold that frame from now on. False if it has not arrived."""
        return self._hold(link, self.pending[link].pop(frame, None))

    def take_up_first(self, link: int) -> bool:
        """Has the link hold frame 0 again. False if this process began too late to get that."""
        return self._hold(link, self._first_frames.get(link))

    def _hold(self, link: int, row: Array | None) -> bool:
        if row is None:
            return False
        if len(row) < self.held.shape[-1]:  # it came before we had heard of some id
            row = np.pad(row, (0, self.held.shape[-1] - len(row)))
        self.held[0, link] = row
        return True

    def bits_of(self, link: int, frame: int) -> int:
        """Gives the mark of a frame that has arrived. Where frames have none, it is 1."""
        columns = self._layout.columns.get(BITS)
        return int(np.clip(self.pending[link][frame][columns.start], 0, MOST_BITS)) if columns else 1

    def places_of(self, frame: int) -> Array:
        """Gives the sender's place in that frame on each link, as (links, k). It is NaN where none is waiting."""
        columns = self._layout.columns.get(PLACE, slice(0, 0))
        unknown = np.full(columns.stop - columns.start, np.nan)
        places = [rows[frame][columns] if frame in rows else unknown for rows in self.pending]
        return np.array(places).reshape(len(places), len(unknown))

    def forget_before(self, step: int) -> None:
        for pending in self.pending:
            for old in [number for number in pending if number < step]:
                del pending[old]

    def _check_room(self, link: int, numbers: range) -> None:
        if numbers.stop > self._last_step + 1:
            raise BadFrame("foreign")
        if len(self.pending[link]) + len(numbers) > self.capacity:
            raise BadFrame("overflow")

    def _check_new(self, link: int, numbers: range) -> None:
        """Frames are new if they come after all so far, or fill a gap that a reconnection left."""
        expected = self._next_expected[link]
        gaps = self._gaps[link]
        if numbers.start >= expected:
            if numbers.start > expected:
                gaps.append(range(expected, numbers.start))
            self._next_expected[link] = numbers.stop
            return
        gap = next((gap for gap in gaps if numbers.start in gap), None)
        if gap is None:
            raise BadFrame("repeated")
        gaps.remove(gap)
        gaps.extend(rest for rest in (range(gap.start, numbers.start), range(numbers.stop, gap.stop)) if rest)
