"""Medians, their intervals, and who beats whom. All go by ranks alone, so a run with no value counts as the worst."""

import math
from functools import cache

import numpy as np

from agent.arrays import Array

CONFIDENCE = 0.95
FEWEST_SEEDS = 6  # with fewer, no interval reaches that confidence, and no test does
SAME_SHARE = 1e-9  # of two values' size. A smaller difference is rounding.
SAME_AMOUNT = 1e-12


def chance_of_at_most(heads: int, tosses: int) -> float:
    """For a fair coin."""
    from scipy.special import bdtr  # slow to import

    return float(bdtr(heads, tosses, 0.5))


@cache
def interval_of(count: int) -> tuple[int, float]:
    """Gives how many values lie beyond each end of the median's interval, and its confidence.

    It is the narrowest that reaches `CONFIDENCE`, whatever the distribution, or else the whole range.
    """

    def confidence(beyond: int) -> float:
        return 1 - 2 * chance_of_at_most(beyond, count)

    beyond = 0
    while confidence(beyond + 1) >= CONFIDENCE:
        beyond += 1
    return beyond, confidence(beyond)


def median_with_interval(values: Array) -> tuple[Array, Array, Array]:
    """Gives the low end, the median and the high end, along the first axis. Values may be infinite."""
    ordered = np.sort(values, axis=0)
    count = len(ordered)
    beyond, _ = interval_of(count)
    median = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    return ordered[beyond], median, ordered[count - 1 - beyond]


def beats(own: Array, rivals: Array) -> bool:
    """Whether the first is less, by the two-sided sign test on pairs. Pairs that are level tell nothing."""
    differ = [
        not math.isclose(*pair, rel_tol=SAME_SHARE, abs_tol=SAME_AMOUNT) for pair in zip(own, rivals, strict=True)
    ]
    losses = int(np.sum((own > rivals) & differ))
    return any(differ) and 2 * chance_of_at_most(losses, sum(differ)) <= 1 - CONFIDENCE
