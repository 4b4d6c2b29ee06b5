"""How much longer a run would need, going by how its error falls."""

import math
from functools import lru_cache

import numpy as np

from consensim.analysis.verdicts.assessment import Assessment

CLEAR_FALL = 0.9  # the error's peaks must fall to this share from one fifth of the run to the next, or fall steadily
RATE_MARGIN = 1.5  # on the time that the measured rate says is needed
DURATION_MARGIN = 1.1  # against rounding the duration to two digits


@lru_cache(maxsize=1)  # the verdict and the summary both ask
def duration_needed(run: Assessment) -> float | None:
    """From the rate at which the error's peaks fall, with some to spare. None where they do not."""
    errors = run.judged_errors
    fourth_fifth = run.sample_at(0.6)
    last_fifth = run.sample_at(0.8)
    earlier_peak = np.fmax.reduce(errors[fourth_fifth : last_fifth + 1])
    later_peak = np.fmax.reduce(errors[last_fifth:])
    falls_steadily = later_peak < earlier_peak and (np.diff(errors[fourth_fifth:]) <= 0).all()
    if not (later_peak < CLEAR_FALL * earlier_peak or falls_steadily):
        return None
    goal = run.tolerance
    if run.cost_is_too_high and not run.setup.judge:  # the gap falls with the square of the distance
        goal = min(goal, errors[-1] * math.sqrt(run.scale.allowed_gap / run.cost_gap))
    steps = run.outcome.steps
    rate = np.log(earlier_peak / later_peak) / max(1, steps[last_fifth] - steps[fourth_fifth])
    more_steps = RATE_MARGIN * max(0, np.log(later_peak / goal)) / rate
    return float(f"{DURATION_MARGIN * (run.last_step + more_steps) * run.setup.spec.step_size:.2g}")
