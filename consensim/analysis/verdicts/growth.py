"""A swing that grows is a divergence, even if the run ends before any number has become huge."""

import numpy as np

from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.noise_floor import sources_of_noise

FEWEST_TURNS = 4  # of a swing, in the second half of the run
CLEAR_RISE = 10  # of the peaks, which it takes under noise, or where the error was once greater still
ROUNDING = 1e-11  # of the estimates
RUNAWAY = 100  # times the error at the start. So far out, it counts even if the samples show no turn.


def growth_rate(run: Assessment) -> float | None:
    """Gives the rate per second at which the error's peaks grow, or None unless they do so steadily."""
    samples = run.trends.rising_peaks[run.row]
    if samples is None or run.setup.moves or _is_disturbed(run, run.outcome.steps[run.sample_at(0.5)]):
        return None
    if not run.errors[-1] > ROUNDING * np.abs(run.x[-1, run.alive]).max():
        return None
    peaks = run.errors[samples]
    return float(np.polyfit(run.setup.times_of([run.outcome.steps[each] for each in samples]), np.log(peaks), 1)[0])


def is_diverging(run: Assessment) -> bool:
    """Whether that growth is beyond doubt. An error may also rise for a while on its way down."""
    if run.errors[-1] <= run.tolerance or growth_rate(run) is None:
        return False
    first_peak, *_, last_peak = run.errors[run.trends.rising_peaks[run.row] or []]
    rises_clearly = last_peak > CLEAR_RISE * first_peak
    if rises_clearly and last_peak > RUNAWAY * run.errors[0]:
        return True
    is_a_record = last_peak >= np.fmax.reduce(run.errors) and not sources_of_noise(run)
    return bool(rises_clearly or is_a_record) and _turns(run, run.sample_at(0.5)) >= FEWEST_TURNS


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
