"""A swing that grows is a divergence, even if the run ends before any number has become huge."""

from functools import lru_cache

import numpy as np

from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.noise_floor import sources_of_noise

STRETCHES = 4  # of the run's second half. The error's peak must rise from each to the next.
FEWEST_SAMPLES = 5  # in each
FEWEST_TURNS = 4  # of a swing, in that half
STEADY = 0.4  # the least of those rises, as a share of the greatest. A swing that levels off has less.
# By how much the peaks must have risen in all:
RISE_TO_A_RECORD = 1.1  # if the last is the greatest error of the whole run
CLEAR_RISE = 10  # otherwise, and under noise
RUNAWAY = 100  # times the error at the start. So far out, it counts even if the samples show no turn.


@lru_cache(maxsize=1)  # the status, the message and the summary all ask
def growth_rate(run: Assessment) -> float | None:
    """Gives the rate per second at which the error's peaks grow, or None unless they do so steadily."""
    first = run.sample_at(0.5)
    errors = run.errors[first:]
    if len(errors) < STRETCHES * FEWEST_SAMPLES or not errors[-1] > run.tolerance or run.setup.moves:
        return None
    stretches = np.array_split(np.arange(first, len(run.errors)), STRETCHES)
    peaks = np.array([run.errors[stretch].max() for stretch in stretches])
    rises = np.diff(np.log(peaks))
    if not rises.min() > max(0.0, STEADY * rises.max()) or _is_disturbed(run, run.outcome.steps[first]):
        return None

    is_a_record = peaks[-1] >= np.fmax.reduce(run.errors) and not sources_of_noise(run)
    has_risen = peaks[-1] / peaks[0] > (RISE_TO_A_RECORD if is_a_record else CLEAR_RISE)
    has_run_away = peaks[-1] > RUNAWAY * run.errors[0] and peaks[-1] / peaks[0] > CLEAR_RISE
    if not (has_run_away or (has_risen and _turns(run, first) >= FEWEST_TURNS)):
        return None
    moments = [run.outcome.steps[stretch[run.errors[stretch].argmax()]] for stretch in stretches]
    return float(np.polyfit(run.setup.times_of(moments), np.log(peaks), 1)[0])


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
