"""Wild readings, such as the 9.9e37 that an overloaded instrument writes. No scale may be taken from them."""

import numpy as np

from agent.arrays import Array

WILD = 1e4  # times the typical size


def typical_size(values: Array) -> float:
    """Gives the lower median of the sizes that are not zero, or 0 if all are."""
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 0.0


def tame_mean_size(values: Array) -> float:
    """Gives the mean size of those that are not wild."""
    sizes = np.abs(values)
    return float(sizes[sizes <= WILD * typical_size(values)].mean())


def growth_of_distance(points: Array, readings: Array) -> Array:
    """Gives |reading − point| − |reading|, without the cancellation of the two. No reading may be zero."""
    return points * (points - 2 * readings) / (np.abs(readings - points) + np.abs(readings))
