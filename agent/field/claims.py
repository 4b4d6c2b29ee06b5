"""A node's claim to its id. It goes to a topic that only that id's login can read, and so comes back.

That times the round trip to the broker, on the node's own clock. It also shows a second node with the same id. The one
that came later is told to leave, before it has sent any frame.
"""

import secrets
from collections import deque
from typing import NamedTuple

import msgspec

from agent.errors import InputError

OBJECTION_SECONDS = 0.25  # beyond two round trips, for which a new node waits before it sends
ROUND_TRIPS_KEPT = 3  # their median leaves out one that a stall has lengthened


class Claim(NamedTuple):
    is_established: bool  # of two rivals, the greater claim stands
    process: str
    sent_at: float
    objects_to: str | None


class Claims:
    """Those of one node, and what it has learnt from them.

    Attributes:
        process: A random name for this run of the node.
        round_trip: In seconds.
    """

    def __init__(self) -> None:
        self.process = secrets.token_hex(8)
        self.round_trip = 0.0
        self._round_trips = deque[float](maxlen=ROUND_TRIPS_KEPT)
        self._established_at: float | None = None
        self._echoed_until = 0.0

    def is_established(self, now: float) -> bool:
        return self._established_at is not None and now >= self._established_at

    def claim(self, now: float, objects_to: str | None = None) -> bytes:
        return msgspec.json.encode(Claim(self.is_established(now), self.process, now, objects_to))

    def hear(self, payload: bytes, now: float) -> bytes | None:
        """Gives any objection to send. Raises an InputError if this node must leave."""
        try:
            heard = msgspec.json.decode(payload, type=Claim)
        except ValueError:
            return None
        if heard.process == self.process:
            self._time_the_echo(heard.sent_at, now)
        elif (self.is_established(now), self.process) > (heard.is_established, heard.process):
            return self.claim(now, objects_to=heard.process)
        elif heard.objects_to == self.process:  # so no old message can send it away
            raise InputError("another node with this id is running. Stop that one, or give this device its own file.")
        return None

    def _time_the_echo(self, sent_at: float, now: float) -> None:
        if not self._echoed_until < sent_at <= now:
            return
        self._echoed_until = sent_at
        self._round_trips.append(now - sent_at)
        self.round_trip = sorted(self._round_trips)[(len(self._round_trips) - 1) // 2]
        if self._established_at is None:
            self._established_at = now + 2 * self.round_trip + OBJECTION_SECONDS
