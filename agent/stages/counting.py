"""Frames that are compressed, so that the algorithm says how many numbers each one carries."""

from collections.abc import Sequence

import numpy as np

from agent.algorithms import ALGORITHMS
from agent.algorithms.base import defines
from agent.arrays import State
from agent.errors import UserCodeError
from agent.links.effects.bandwidth import BITS_PER_NUMBER
from agent.spec import Brief, RunSpec
from agent.stages.base import Moment, Stage
from agent.stages.trigger import BROADCASTS, one_for_each_frame

NUMBERS_BROADCAST = "numbers_broadcast"  # the column of a sample that counts those which the agent sent before it


def counts_numbers(spec: RunSpec) -> bool:
    return defines(ALGORITHMS[spec.algorithm], "numbers_in_frame")


class Counting(Stage):
    marks_frames = True

    @classmethod
    def is_used(cls, briefs: Sequence[Brief]) -> bool:
        return counts_numbers(briefs[0].spec)

    def start(self, first: Moment) -> Moment:
        zeros = np.zeros(first.bits.shape)
        return first._replace(kept={**first.kept, "frames_counted": zeros, "bits_counted": zeros})

    def send(self, before: Moment, now: Moment) -> Moment:
        algorithm = self.context.algorithm
        algorithm.me.begin(now.step, "numbers_in_frame")
        counted = algorithm.numbers_in_frame(now.state)
        numbers = one_for_each_frame(self.context, "numbers_in_frame", counted, now.bits.shape).astype(float)
        if (numbers < 0).any():
            raise UserCodeError(f"{type(algorithm).__name__}.numbers_in_frame is negative. Count what is sent.")
        sends = (now.bits > 0) & ~self.context.rows.by_frame(now.is_away & (now.step > 0))
        bits = sends * np.maximum(1, np.round(BITS_PER_NUMBER * np.nan_to_num(numbers, posinf=0))).astype(np.int64)
        totals = {"frames_counted": now.kept["frames_counted"] + sends, "bits_counted": now.kept["bits_counted"] + bits}
        return now._replace(kept=now.kept | totals, bits=bits)

    def record(self, now: Moment, recorded: State) -> State:
        counts = {
            BROADCASTS: now.kept["frames_counted"] - (now.bits > 0),
            NUMBERS_BROADCAST: (now.kept["bits_counted"] - now.bits) / BITS_PER_NUMBER,
        }
        by_agent = self.context.rows.by_agent
        return recorded | {name: np.where(now.is_away, np.nan, by_agent(count)) for name, count in counts.items()}
