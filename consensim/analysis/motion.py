"""The rate at which a sampled motion dies away or grows, and where it is heading."""

import math
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.randomness import normals

LEAST_FACTOR = 1e-16  # stands for zero, whose logarithm is no number
FEWEST_SAMPLES = 12
MOST_SIGNALS = 16  # more numbers than this are mixed down to so many
MOST_SHIFTS = 24  # of the signals in time, each of which lets the fit tell more modes apart
FAINT = 1e-4  # of the strongest direction in the data. A weaker one may be rounding.
AUDIBLE = 0.02  # of the last move. A mode that has less of it is not trusted.
GOOD_FIT = 0.01  # the share of the moves that a sum of exponentials may leave unexplained
CLEAR_FALL = math.log(0.01)  # a motion that falls by so much has no growing mode, whatever fits it
STRETCHES = 6  # whose peaks are compared, where no sum of exponentials fits


class Exponentials(NamedTuple):
    """A motion that is a constant plus a sum of exponentials."""

    log_factor: float  # of the slowest of them, from one sample to the next. It is positive where that grows.
    limit: Array  # the constant


def log_factor_of(samples: Array) -> float:
    """Gives the logarithm of the factor by which the motion changes from one of the (samples, k) to the next.

    It is that of the slowest exponential, where some fit. Otherwise it is the trend of the peaks.
    """
    trend = trend_of_the_peaks(samples)
    fitted = fit_exponentials(samples)
    has_fallen = trend * len(samples) < CLEAR_FALL
    return trend if fitted is None or (has_fallen and fitted.log_factor > 0) else fitted.log_factor


def trend_of_the_peaks(samples: Array) -> float:
    """Gives the same logarithm, from a line through the greatest moves of some stretches."""
    sizes = np.linalg.norm(np.diff(samples, axis=0), axis=1)
    stretches = np.array_split(np.arange(len(sizes)), min(STRETCHES, len(sizes)))
    peaks = np.array([sizes[stretch].max() for stretch in stretches])
    if not peaks.any():
        return math.log(LEAST_FACTOR)
    middles = [stretch.mean() for stretch in stretches]
    return float(np.polyfit(middles, np.log(np.maximum(peaks, LEAST_FACTOR * peaks.max())), 1)[0])


def fit_exponentials(samples: Array) -> Exponentials | None:
    """Fits (samples, k), evenly spaced in time, by dynamic mode decomposition. Gives None where that fits badly.

    It fits the moves from sample to sample, in which the constant plays no part.
    """
    moves = np.diff(samples, axis=0)
    if len(moves) < FEWEST_SAMPLES or not np.isfinite(moves).all():
        return None
    shifts = min(MOST_SHIFTS, len(moves) // 4)
    windows = np.lib.stride_tricks.sliding_window_view(mixed_down(moves), shifts, axis=0)
    states = windows.reshape(len(windows), -1).T
    sizes = np.linalg.norm(states[:, :-1], axis=0)
    if not sizes.all():
        return None
    # Each pair counts alike, however far the motion has died away by then.
    before = states[:, :-1] / sizes
    after = states[:, 1:] / sizes
    directions, strengths, times = np.linalg.svd(before, full_matrices=False)
    rank = min(int((strengths > FAINT * strengths[0]).sum()), len(sizes) // 2)
    directions = directions[:, :rank]
    step = directions.T @ after @ times[:rank].T / strengths[:rank]
    unexplained = after - directions @ step @ directions.T @ before
    if np.linalg.norm(unexplained) > GOOD_FIT * np.linalg.norm(after):
        return None

    factors, shapes = np.linalg.eig(step)
    shares = np.abs(np.linalg.lstsq(shapes, directions.T @ before[:, -1])[0])
    if not (audible := np.abs(factors[shares > AUDIBLE])).any():
        return None
    return Exponentials(float(np.log(audible.max())), _constant_under(samples, factors))


def mixed_down(signals: Array) -> Array:
    """Gives a few random mixtures of the columns, which between them show every mode of the whole."""
    count = signals.shape[-1]
    return signals if count <= MOST_SIGNALS else signals @ mixtures(count)


def mixtures(count: int) -> Array:
    """Gives the weights of those mixtures, as (count, MOST_SIGNALS). They keep a vector's length, on average."""
    return normals(count * MOST_SIGNALS, "mixtures").reshape(count, MOST_SIGNALS) / MOST_SIGNALS**0.5


def _constant_under(samples: Array, factors: Array) -> Array:
    # A growing mode is counted back from the last sample, so that no power overflows.
    exponents = np.arange(len(samples))[:, None] - (len(samples) - 1) * (np.abs(factors) > 1)
    basis = np.column_stack([np.ones(len(samples)), factors**exponents])
    return np.asarray(np.linalg.lstsq(basis, samples)[0][0].real)
