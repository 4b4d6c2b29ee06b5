"""What the batch engine keeps of its steps: the samples of each run, and blocks of every step for the observer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.step import Cohort
from consensim.engines.outcome import StepObserver

SAMPLES_IN_A_BLOCK = 128
# The observer gets blocks of steps that fit the processor's cache.
NUMBERS_IN_A_BLOCK = 2**17
MOST_STEPS_IN_A_BLOCK = 2048


class SampleRecord:
    """It forgets a run that has ended, so that one long run does not make all the others take as much memory."""

    def __init__(self, runs: int) -> None:
        self.steps: list[int] = []
        self._is_held = np.ones(runs, dtype=bool)
        self._latest: list[Array] = []  # each sample, with a row for every run
        self._blocks: list[tuple[Array, Array]] = []  # which runs each has, and their samples, as (runs, samples, ...)

    def add(self, step: int, sample: Array) -> None:
        self.steps.append(step)
        self._latest.append(sample)
        if len(self._latest) == SAMPLES_IN_A_BLOCK:
            self._blocks.append((self._is_held, np.stack(self._latest, axis=1)[self._is_held]))
            self._latest = []

    def take(self, runs: Sequence[int], last: Array | None) -> Array:
        """Gives those runs' samples, in the order of their numbers. The `last` is a further one, of every run."""
        is_taken = np.zeros_like(self._is_held)
        is_taken[list(runs)] = True
        latest = self._latest if last is None else [*self._latest, last]
        parts = [np.stack(latest, axis=1)[is_taken]] if latest else []
        for position in reversed(range(len(self._blocks))):
            has_run, block = self._blocks[position]
            parts.append(block[is_taken[has_run]])
            if 2 * (stays := (self._is_held & ~is_taken)[has_run]).sum() <= len(block):
                self._blocks[position] = self._is_held & ~is_taken, block[stays]
        self._is_held = self._is_held & ~is_taken
        return np.concatenate(parts[::-1], axis=1)


class StepBlocks:
    """Gathers every step's logged fields, and hands them to the observer in blocks."""

    def __init__(self, cohort: Cohort, observer: StepObserver) -> None:
        self._cohort = cohort
        self._observer = observer
        shapes = [part.shape for part in cohort.logged()]
        self._room = min(MOST_STEPS_IN_A_BLOCK, max(1, NUMBERS_IN_A_BLOCK // sum(map(math.prod, shapes))))
        self._blocks = [np.empty((self._room, *shape)) for shape in shapes]
        self._first_step = 0
        self._count = 0

    def add(self) -> None:
        """Takes the present step."""
        for block, part in zip(self._blocks, self._cohort.logged(), strict=True):
            block[self._count] = part
        self._count += 1
        if self._count == self._room:
            self._hand_over()

    def add_many(self, parts: list[Array]) -> None:
        """Takes several steps, with the first axis of each logged field for those."""
        while count := min(len(parts[0]), self._room - self._count):
            for block, part in zip(self._blocks, parts, strict=True):
                block[self._count : self._count + count] = part[:count]
            parts = [part[count:] for part in parts]
            self._count += count
            if self._count == self._room:
                self._hand_over()

    def conclude(self, run: int) -> dict[str, Any]:
        self._hand_over()
        return self._observer.conclude(run)

    def _hand_over(self) -> None:
        first, count = self._first_step, self._count
        self._first_step += count
        self._count = 0
        if count:
            blocks = zip(self._cohort.logged_fields, self._blocks, strict=True)
            self._observer.see(first, {name: block[:count] for name, block in blocks})
