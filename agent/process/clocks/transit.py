"""How long frames really take over one link, under the wall clock."""

import math
from collections import Counter

from agent.mqtt.protocol import Transit

SHORTEST_SECONDS = 1e-5  # a frame that seems quicker only shows how far two agents' clocks differ
BINS_PER_DOUBLING = 32  # so the median is right to about 1%, and memory does not grow with the run


class TransitMeter:
    def __init__(self) -> None:
        self._bins = Counter[int]()
        self._largest = 0.0
        self._late_frames = 0

    def add(self, seconds: float, *, late: bool) -> None:
        seconds = max(seconds, SHORTEST_SECONDS)
        self._bins[round(BINS_PER_DOUBLING * math.log2(seconds))] += 1
        self._largest = max(self._largest, seconds)
        self._late_frames += late

    def so_far(self) -> Transit:
        frames = self._bins.total()
        below = 0
        for index in sorted(self._bins):
            below += self._bins[index]
            if 2 * below >= frames:
                median = min(2 ** (index / BINS_PER_DOUBLING), self._largest)
                return Transit(frames, self._late_frames, median, self._largest)
        return Transit()
