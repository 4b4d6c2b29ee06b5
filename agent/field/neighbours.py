"""The frames that a node hears. It shares no clock with their senders, so it goes by their lives and their counts."""

import json
import struct
import zlib
from collections import OrderedDict
from dataclasses import dataclass, field

import numpy as np

from agent.arrays import Array
from agent.field.files import NodeFile
from agent.links.hold import NOTHING, ZeroOrderHold
from agent.mqtt.frames import MAX_MESSAGE_BYTES, BadFrame, decode, encode, sender_tag
from agent.mqtt.held_frames import HeldFrames
from agent.step import Cohort

CHECKSUM = struct.Struct("<I")  # the CRC-32 of all that follows it
SENDER = struct.Struct("<QI")  # its life, and the microseconds of its round trip to the broker
MICROSECOND = 1e-6
LONGEST_ROUND_TRIP = 3600.0  # seconds, which the header can still hold
LIVES_REMEMBERED = 64  # on each link
FRAME, CARRIED = range(2)  # the rows of a message


def tag_of(file: NodeFile, sender: str) -> int:
    """Nodes that were deployed with another method or step would not solve the same problem, so their tags differ."""
    spec = file.spec
    method = [spec.algorithm, spec.step_size, spec.derived, spec.mixes_by_weight, file.agent.parameters["gain"]]
    return sender_tag(json.dumps([file.deployment, *method]), sender)


def message_of(tag: int, life: int, round_trip: float, step: int, ids: tuple[str, ...], rows: Array) -> bytes:
    """`rows` are the `FRAME`, and what has been `CARRIED` out of its running sums."""
    microseconds = round(min(round_trip, LONGEST_ROUND_TRIP) / MICROSECOND)
    body = SENDER.pack(life, microseconds) + encode(tag, step, ids, rows)
    return CHECKSUM.pack(zlib.crc32(body)) + body


@dataclass
class _Link:
    tag: int
    counts: OrderedDict[int, int] = field(default_factory=OrderedDict)  # the newest frame's number, by life
    life: int | None = None
    round_trip: float = 0.0  # its sender's
    arrived_at: float | None = None  # of its newest frame, on this node's monotonic clock
    is_new: bool = False  # that frame has come since the last step
    has_restarted: bool = False  # and so has the first of its life


class Neighbours(HeldFrames):
    """Each link holds its newest frame, and nothing waits.

    Attributes:
        carried: What each link's sender has carried out of its running sums, as (1, links, width).
    """

    def __init__(self, file: NodeFile, cohort: Cohort) -> None:
        super().__init__(file.brief, cohort)
        self._step_size = file.spec.step_size
        self._links = [_Link(tag_of(file, link.source)) for link in file.agent.links]
        self.carried = np.zeros_like(self.held)
        self._sent_at = np.full(len(self._links), NOTHING)  # each held frame's step, by this node's own count
        self._heard_at = np.full(len(self._links), cohort.now.step)

    def receive(self, position: int, payload: bytes, now: float) -> None:
        """Raises BadFrame, and changes nothing, unless it is a new frame from the source of that link."""
        link = self._links[position]
        if len(payload) > MAX_MESSAGE_BYTES:
            raise BadFrame("oversized")
        if len(payload) < CHECKSUM.size + SENDER.size:
            raise BadFrame("truncated")
        body = payload[CHECKSUM.size :]
        if CHECKSUM.unpack_from(payload) != (zlib.crc32(body),):
            raise BadFrame("foreign")
        life, microseconds = SENDER.unpack_from(body)
        frames = decode(body[SENDER.size :], link.tag)
        self.check_fit(frames)
        if len(frames.rows) != len((FRAME, CARRIED)):
            raise BadFrame("foreign")
        if frames.first <= link.counts.get(life, NOTHING):
            raise BadFrame("repeated")

        rows = self.in_our_order(position, frames)
        self.carried = widened(self.carried, self.held.shape[-1])
        self.held[0, position] = rows[FRAME]
        self.carried[0, position] = rows[CARRIED]
        link.counts[life] = frames.first
        link.counts.move_to_end(life)
        if len(link.counts) > LIVES_REMEMBERED:
            link.counts.popitem(last=False)
        link.has_restarted |= life != link.life
        link.life = life
        link.round_trip = microseconds * MICROSECOND
        link.arrived_at = now
        link.is_new = True

    def hold(self, step: int, now: float, round_trip: float) -> ZeroOrderHold:
        """Gives what the links hold at this node's step.

        A frame has gone to the broker and from there, so it took about half of each of the two nodes' round trips.
        """
        heard_before = self._heard_at.copy()
        has_restarted = np.array([link.has_restarted for link in self._links], dtype=bool)
        for position, link in enumerate(self._links):
            if link.is_new and link.arrived_at is not None:
                age = (link.round_trip + round_trip) / 2 + now - link.arrived_at
                self._sent_at[position] = max(0, step - round(age / self._step_size))
                self._heard_at[position] = step
                link.is_new = link.has_restarted = False
        hold = ZeroOrderHold(step, self._sent_at[None].copy(), np.array([heard_before, self._heard_at]))
        hold.has_restarted = has_restarted if has_restarted.any() else None
        return hold

    def ages(self, now: float) -> list[float | None]:
        """Gives the seconds since each link's newest frame arrived, or None if none has."""
        return [None if link.arrived_at is None else now - link.arrived_at for link in self._links]


def widened(rows: Array, width: int) -> Array:
    """Gives them with zeros for the ids that have been heard of since."""
    missing = width - rows.shape[-1]
    return np.pad(rows, ((0, 0), (0, 0), (0, missing))) if missing else rows
