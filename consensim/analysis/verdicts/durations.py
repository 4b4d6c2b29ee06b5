"""How much longer a run would need, going by how its error falls."""

import math

import numpy as np

from consensim.analysis.verdicts.assessment import Assessment

RATE_MARGIN = 1.5  # on the time that the measured rate says is needed
DURATION_MARGIN = 1.1  # against rounding the duration to two digits


def duration_needed(run: Assessment) -> float | None:
    """From the rate at which the error's peaks fall, with some to spare. None where they do not."""
    fall = run.trends.falls_of(run.judged_errors[None])[0] if run.setup.judge else run.trends.falls[run.row]
    if fall is None:
        return None
    goal = run.tolerance
    if run.cost_is_too_high and not run.setup.judge:  # the gap falls with the square of the distance
        goal = min(goal, run.judged_errors[-1] * math.sqrt(run.scale.allowed_gap / run.cost_gap))
    rate = np.log(fall.earlier_peak / fall.later_peak) / fall.steps
    more_steps = RATE_MARGIN * max(0, np.log(fall.later_peak / goal)) / rate
    return float(f"{DURATION_MARGIN * (run.last_step + more_steps) * run.setup.spec.step_size:.2g}")
