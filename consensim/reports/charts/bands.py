"""A line with a band, for the runs that differ only in their seeds."""

import numpy as np

from agent.arrays import Array

BANDS_IN_WORDS = {
    "range": "Lines are medians over the seeds, and bands reach from the least to the greatest.",
    "quartiles": "Lines are medians over the seeds, and bands hold the middle half of them.",
    "std": "Lines are means over the seeds, and bands reach one standard deviation each way.",
}


def band_of(values: Array, band: str, axis: int) -> tuple[Array, Array, Array]:
    """Gives its low edge, its line and its high edge."""
    if band != "std":
        low, middle, high = np.nanquantile(values, [0, 0.5, 1] if band == "range" else [0.25, 0.5, 0.75], axis=axis)
        return low, middle, high
    mean = np.nanmean(values, axis=axis)
    deviation = np.nan_to_num(np.nanstd(values, axis=axis, ddof=1))
    least = np.nanmin(values, axis=axis)
    # A logarithmic axis has no room for an edge below zero.
    return np.where((least > 0) & (mean <= deviation), least, mean - deviation), mean, mean + deviation
