"""Puts the attackers' false values into the frames that their listeners hold."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.links.lies import Lie, compile_lie
from agent.links.settings import InLink


class Deception:
    def __init__(self, links: Sequence[InLink], columns: dict[str, slice], step_size: float) -> None:
        self._columns = columns
        self._step_size = step_size
        by_lie = defaultdict[tuple[int, Lie], list[int]](list)
        for position, link in enumerate(links):
            for rank, lie in enumerate(link.lies):
                by_lie[rank, lie].append(position)
        # On each link, a later lie overrides an earlier one.
        self._lies = [(lie, np.array(by_lie[rank, lie])) for rank, lie in sorted(by_lie, key=lambda key: key[0])]

    def falsified(self, frames: Array, numbers: Array) -> Array:
        """`frames` is (links, width), and `numbers` says which frame each link holds. Frame 0 is spared."""
        false = frames.copy()
        for lie, links in self._lies:
            deceived = links[lie.window.covers(numbers[links]) & (numbers[links] > 0)]
            if len(deceived):
                true = frames[deceived, self._columns[lie.part]]
                function = compile_lie(lie.sends, true.shape[-1])
                times = self._step_size * numbers[deceived]
                false[deceived, self._columns[lie.part]] = function(np.column_stack([true, times]))
        return false
