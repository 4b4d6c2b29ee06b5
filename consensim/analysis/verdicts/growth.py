"""A swing that grows is a divergence, even if the run ends before any number has become huge."""

from functools import lru_cache

import numpy as np

from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.noise_floor import sources_of_noise

STRETCHES = 4  # of the run's second half. The error's peak must rise from each to the next.
FEWEST_SAMPLES = 5  # in each
FEWEST_TURNS = 4  # of a swing, in that half
STEADY = 0.4  # the least of those rises, as a share of the greatest. A swing that levels off has less.
LEAST_RISE = 1.1  # of the peaks, in all
CLEAR_RISE = 10  # which it takes under noise, or where the error was once greater still
ROUNDING = 1e-11  # of the estimates
RUNAWAY = 100  # times the error at the start. So far out, it counts even if the samples show no turn.


@lru_cache(maxsize=1)  # the status, the message and the summary all ask
def growth_rate(run: Assessment) -> float | None:
    """Gives the rate per second at which the error's peaks grow, or None unless they do so steadily."""
    first = run.sample_at(0.5)
    is_above_rounding = run.errors[-1] > ROUNDING * np.abs(run.x[-1, run.alive]).max()
    if len(run.errors) - first < STRETCHES * FEWEST_SAMPLES or not is_above_rounding or run.setup.moves:
        return None
    samples = _samples_of_the_peaks(run)
    peaks = run.errors[samples]
    rises = np.diff(np.log(peaks))
    if not (rises.min() > STEADY * rises.max() > 0 and peaks[-1] > LEAST_RISE * peaks[0]):
        return None
    if _is_disturbed(run, run.outcome.steps[first]):
        return None
    return float(np.polyfit(run.setup.times_of([run.outcome.steps[each] for each in samples]), np.log(peaks), 1)[0])


def is_diverging(run: Assessment) -> bool:
    """Whether that growth is beyond doubt. An error may also rise for a while on its way down."""
    if run.errors[-1] <= run.tolerance or growth_rate(run) is None:
        return False
    first_peak, *_, last_peak = run.errors[_samples_of_the_peaks(run)]
    rises_clearly = last_peak > CLEAR_RISE * first_peak
    if rises_clearly and last_peak > RUNAWAY * run.errors[0]:
        return True
    is_a_record = last_peak >= np.fmax.reduce(run.errors) and not sources_of_noise(run)
    return bool(rises_clearly or is_a_record) and _turns(run, run.sample_at(0.5)) >= FEWEST_TURNS


def _samples_of_the_peaks(run: Assessment) -> list[int]:
    stretches = np.array_split(np.arange(run.sample_at(0.5), len(run.errors)), STRETCHES)
    return [int(stretch[run.errors[stretch].argmax()]) for stretch in stretches]


def _turns(run: Assessment, first: int) -> int:
    """Counts how often the coordinate that moves farthest turns round."""
    paths = np.nan_to_num(run.x[first:].reshape(len(run.x) - first, -1))
    moves = np.diff(paths[:, np.ptp(paths, axis=0).argmax()])
    return int((moves[1:] * moves[:-1] < 0).sum())


def _is_disturbed(run: Assessment, since: int) -> bool:
    """Whether something from outside may be what drives the agents, and will stop or has only just begun."""
    setup = run.setup
    is_steered = bool(run.outcome.link_changes or run.outcome.interventions)
    began = setup.time_of(since)
    return is_steered or any(
        event.every is None and (began <= event.at <= setup.time_of(run.last_step) or (event.until or 0) > began)
        for event in setup.checked.events
    )
