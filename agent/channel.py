"""The one statement of what a link holds, for both engines and both clocks.

A link takes a frame that is offered to it, unless it is still busy with an earlier one. The link model says whether
that frame is lost, and from which step it is usable. The link holds the newest frame that has become usable.
"""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

import numpy as np

from agent.arrays import Array
from agent.link_model import EffectMemory, LinkModel, block_size, depends_on_moving
from agent.links.ages import AgeRecord
from agent.links.effects.bandwidth import taken_when_free
from agent.links.hold import NOTHING, LinkLengths, ZeroOrderHold
from agent.links.timing import Absences
from agent.links.transmissions import Transmissions
from agent.spec import Brief

MANY_LINKS = 200
NEVER = -(10**12)  # the step at which a link last delivered, if it has been out of range from the start


class Tally(IntEnum):
    """What is counted on each link. Each is a row of the array of tallies."""

    SENT = 0
    LOST = 1
    AGE = 2  # of the held frame, in steps, summed over the readings
    READINGS = 3  # the steps at which the link held a frame
    SKIPPED = 4  # frames that were offered, but that the link did not take
    BITS = 5  # of the frames that were sent, where the algorithm counts them


class _Block:
    """What has happened at some consecutive steps. Each array has a row for each step, and a column for each link."""

    def __init__(self, fates: Transmissions) -> None:
        self.first = fates.first
        self.fates = fates
        self.offered = np.zeros(fates.sent.shape, dtype=np.int64)  # each frame's bits
        self.sent = np.zeros(fates.sent.shape, dtype=bool)
        self.arrives = np.zeros(fates.sent.shape, dtype=bool)
        self.held = np.full(fates.sent.shape, NOTHING)
        self.distances = np.zeros(fates.sent.shape[1])  # where the fates depend on those, a block is one step

    def tally(self, stop: int) -> Array:
        """Gives the counts before the step `stop`, as (Tally, links)."""
        rows = slice(max(0, stop - self.first))
        ages, is_read = self._ages(stop)
        sent = self.sent[rows]
        offered = self.offered[rows]
        counts = (sent, sent & ~self.arrives[rows], ages * is_read, is_read, (offered > 0) & ~sent, offered * sent)
        return np.array([count.sum(axis=0) for count in counts])

    def add_ages_to(self, record: AgeRecord, stop: int) -> None:
        if stop > self.first:
            record.add(self.first, *self._ages(stop))

    def _ages(self, stop: int) -> tuple[Array, Array]:
        held = self.held[: max(0, stop - self.first)]
        return self.first + np.arange(len(held))[:, None] - held, held != NOTHING


@dataclass
class LinkMemory:
    """All that the links remember from step to step. Unless it says otherwise, an array has an entry for each link."""

    arrivals: Array  # a ring, with a row for each step to come: the newest frame that becomes usable then
    held: Array  # the number of the frame that it holds
    heard_at: Array  # the step at which it last delivered a newer one
    free_at: Array  # the step from which it is no longer busy sending
    oldest_taken: Array  # it takes no earlier frame
    in_range: Array  # at the newest frame that was offered
    latest_distances: Array  # likewise
    held_distances: Array
    tallies: Array  # (Tally, links): what the forgotten blocks add up to
    ages: AgeRecord | None  # likewise
    effects: EffectMemory | None = None
    blocks: dict[int, _Block] = field(default_factory=dict)  # by their index
    next_step: int = 0  # the first whose hold has not been asked for
    last_arrival: int = NOTHING  # no frame that is in flight becomes usable after this step
    forgotten_until: int = 0

    @classmethod
    def empty(cls, links: int, *, records_ages: bool) -> Self:
        return cls(
            arrivals=np.full((1, links), NOTHING),
            held=np.full(links, NOTHING),
            heard_at=np.zeros(links, dtype=np.int64),
            free_at=np.zeros(links, dtype=np.int64),
            oldest_taken=np.zeros(links, dtype=np.int64),
            in_range=np.ones(links, dtype=bool),
            latest_distances=np.zeros(links),
            held_distances=np.zeros(links),
            tallies=np.zeros((len(Tally), links), dtype=np.int64),
            ages=AgeRecord() if records_ages else None,
        )


class Channel:
    """The in-links of some agents. `offer` it the frames, and then ask what it holds, step after step.

    Both take several steps at once, within one block. So where it is known that every frame will be sent, `plan`
    runs a whole block ahead, which is far quicker. The numbers are the same.

    Attributes:
        longest_delay: The most steps by which the link model can delay a frame.
        memory: All that changes as it goes on.
    """

    def __init__(self, briefs: Sequence[Brief], *, lookback: int = 0, records_ages: bool = False) -> None:
        """For `lookback` steps, a frame may still be offered late, and the run may still turn out to have ended."""
        self._links = sum(len(brief.links) for brief in briefs)
        self._size = 1 if depends_on_moving(briefs) else block_size(self._links)
        self._reach = (
            np.array([link.reach for brief in briefs for link in brief.links]) if briefs[0].spec.links_move else None
        )
        self._lookback = lookback
        self._columns = np.arange(self._links)
        self.memory = LinkMemory.empty(self._links, records_ages=records_ages)
        self.follow(briefs)

    def follow(self, briefs: Sequence[Brief]) -> None:
        """Takes up these settings and crashes, for what is offered from now on. The links must be the same."""
        memory = self.memory
        self._model = LinkModel(briefs, self._size)
        memory.effects = self._model.memory
        self.longest_delay = self._model.longest_delay
        self._away = Absences([agent.crashes for brief in briefs for agent in brief.agents for _ in agent.links])
        for index, block in memory.blocks.items():
            block.fates = self._model.block(index, block.distances if self._size == 1 else None)
        if (depth := self._size + self.longest_delay + 1) > len(memory.arrivals):
            in_flight = memory.next_step + np.arange(len(memory.arrivals))
            deeper = np.full((depth, self._links), NOTHING)
            deeper[in_flight % depth] = memory.arrivals[in_flight % len(memory.arrivals)]
            memory.arrivals = deeper

    def resume(self, memory: LinkMemory) -> None:
        """Goes on from the `memory` that it, or a channel for the same links, once had."""
        assert memory.effects is not None
        self.memory = memory
        self._model.memory = memory.effects

    def offer(self, first: int, bits: Array, distances: Array | None = None) -> None:
        """Offers the frames from number `first` on. `bits` is (frames, links), and 0 where a source sends nothing.

        Where links move, it is one frame, with the `distances` over which it is sent. Those are NaN where none is
        known.
        """
        memory = self.memory
        if first < memory.forgotten_until:
            return
        if distances is not None:
            bits = self._within_range(first, bits, distances)
        if not np.count_nonzero(bits):
            return
        block = self._block_of(first)
        rows = slice(first - block.first, first - block.first + len(bits))
        fates = block.fates
        sent = fates.sent[rows] & (bits > 0)
        if fates.busy_steps is not None:
            sent = taken_when_free(sent, first, fates.busy_steps[rows], memory.free_at)
        arrives = sent > fates.lost[rows]
        block.offered[rows] += bits
        block.sent[rows] |= sent
        block.arrives[rows] |= arrives

        numbers = fates.numbers[rows]
        usable_from = numbers + fates.delay[rows]
        if first < memory.next_step:  # on the wall clock, a frame can be later than the link model says
            usable_from = np.maximum(usable_from, memory.next_step)
            arrives &= numbers >= memory.oldest_taken
        memory.last_arrival = max(first + len(bits) + self.longest_delay - 1, memory.next_step, memory.last_arrival)
        cells = usable_from % len(memory.arrivals) * self._links + self._columns  # maximum.at is far quicker when flat
        np.maximum.at(memory.arrivals.reshape(-1), cells.reshape(-1), np.where(arrives, numbers, NOTHING).reshape(-1))

    def _within_range(self, frame: int, bits: Array, distances: Array) -> Array:
        """Notes which links are there, and gives the bits that they carry."""
        memory = self.memory
        block = self._block_of(frame)
        is_known = ~np.isnan(distances) & self.source_is_alive(frame)
        memory.in_range = np.where(is_known, distances <= self._reach, memory.in_range)
        if frame == 0:
            memory.heard_at = np.where(memory.in_range, memory.heard_at, NEVER)
        if self._size == 1:
            memory.latest_distances = np.where(is_known, distances, memory.latest_distances)
            block.distances = np.where(is_known, distances, block.distances)
            block.fates = self._model.block(frame, block.distances)
        return bits * memory.in_range

    def hold(self, first: int, count: int = 1) -> ZeroOrderHold:
        """Gives what the links hold at `count` steps from `first`, once all that has come by then has been offered."""
        memory = self.memory
        held_before = memory.held
        held, heard_at = self._advance(first, count)
        if self._reach is None:
            return ZeroOrderHold(first, held, heard_at, is_as_before=memory.held is held_before)
        if self._size > 1:
            return ZeroOrderHold(first, held, heard_at, LinkLengths(memory.in_range))
        for frame in np.unique(memory.held[memory.held != held_before]).tolist():
            if frame in memory.blocks:
                is_held = memory.held == frame
                memory.held_distances = np.where(is_held, memory.blocks[frame].distances, memory.held_distances)
        return ZeroOrderHold(
            first, held, heard_at, LinkLengths(memory.in_range, memory.held_distances, memory.latest_distances)
        )

    def _advance(self, first: int, count: int) -> tuple[Array, Array]:
        """Moves on by those steps, and gives the `held` and the `heard_at` of their hold."""
        memory = self.memory
        block = self._block_of(first)
        away = self._away.over(first - 1, count + 1)
        if count == 1 and first > memory.last_arrival and away is None:  # as at most steps under a trigger
            memory.next_step = first + 1
            block.held[first - block.first] = memory.held
            return memory.held[None], np.array([memory.heard_at, memory.heard_at])

        steps = block.fates.numbers[first - block.first :][:count]
        start = first % len(memory.arrivals)
        wraps = start + count > len(memory.arrivals)
        ring_rows = steps[:, 0] % len(memory.arrivals) if wraps else slice(start, start + count)  # a slice is quicker
        held = np.concatenate([memory.held[None], memory.arrivals[ring_rows]])
        memory.arrivals[ring_rows] = NOTHING

        if away is None:
            held = _running_maximum(held)
            delivers = held[1:] != held[:-1]
        else:  # a receiver that is away keeps nothing, and the silence of its links counts from its return
            held = _newest_since_return(held, away)
            delivers = (held[1:] != held[:-1]) | away[1:] | away[:-1]
        heard_at = _running_maximum(np.concatenate([memory.heard_at[None], np.where(delivers, steps, NEVER)]))

        memory.held = held[-1]
        memory.heard_at = heard_at[-1]
        memory.next_step = first + count
        block.held[first - block.first :][:count] = held[1:]
        return held[1:], heard_at

    def plan(self, first: int) -> ZeroOrderHold:
        """Offers every frame from `first` to the end of its block, and gives what the links hold at those steps."""
        count = self._size - first % self._size
        self.offer(first, np.broadcast_to(1, (count, self._links)))
        return self.hold(first, count)

    def source_is_alive(self, step: int) -> Array:
        """Says so for each link. Unlike the rest of a frame's fate, this is known before its distance is."""
        block = self._block_of(step)
        return block.fates.source_is_alive[step - block.first]

    def usable_step(self, link: int, frame: int) -> int:
        """Gives the step from which the link's settings let its receiver use that frame."""
        if frame < self.memory.forgotten_until:
            return frame
        block = self._block_of(frame)
        return frame + int(block.fates.delay[frame - block.first, link])

    def begin_at(self, step: int, is_known: Array) -> None:
        """Forgets all frames up to that step. Where one `is_known`, the link holds it as the frame of that step."""
        memory = self.memory
        memory.arrivals[memory.arrivals <= step] = NOTHING
        memory.held = np.where(is_known, step, NOTHING)
        memory.heard_at = np.full(self._links, step)
        memory.oldest_taken[:] = memory.next_step = step

    def tally(self, steps: int) -> Array:
        """Gives the counts over the first `steps` steps, as (Tally, links)."""
        return sum((block.tally(steps) for block in self.memory.blocks.values()), start=self.memory.tallies)

    def ages(self, steps: int) -> AgeRecord | None:
        """Gives the ages of the held frames over the first `steps` steps, if it records them."""
        memory = self.memory
        if (record := copy.deepcopy(memory.ages)) is not None:
            for index in sorted(memory.blocks):
                memory.blocks[index].add_ages_to(record, steps)
        return record

    def _block_of(self, step: int) -> _Block:
        memory = self.memory
        index = step // self._size
        if index not in memory.blocks:
            self._forget_before(memory.next_step - self._lookback - (self._size == 1) * self.longest_delay)
            memory.blocks[index] = _Block(self._model.block(index))
        return memory.blocks[index]

    def _forget_before(self, step: int) -> None:
        """So that memory does not grow with the length of a run."""
        memory = self.memory
        for index in range(memory.forgotten_until // self._size, step // self._size):
            stop = (index + 1) * self._size
            if block := memory.blocks.pop(index, None):
                memory.tallies = memory.tallies + block.tally(stop)
                if memory.ages is not None:
                    block.add_ages_to(memory.ages, stop)
            memory.forgotten_until = stop


def _running_maximum(rows: Array) -> Array:
    """Down each column, in place. numpy's own goes column by column, which is slow where they are many."""
    if rows.shape[1] < MANY_LINKS and len(rows) > 2:
        return np.maximum.accumulate(rows, out=rows)
    for before, row in itertools.pairwise(rows):
        np.maximum(before, row, out=row)
    return rows


def _newest_since_return(arrivals: Array, away: Array) -> Array:
    """Down each column: the newest frame so far, counting from the last row at which the receiver was away."""
    head_start = np.cumsum(away, axis=0) * (arrivals.max() + 2)  # which puts each life above all the earlier ones
    return np.maximum.accumulate(np.where(away, NOTHING, arrivals) + head_start) - head_start
