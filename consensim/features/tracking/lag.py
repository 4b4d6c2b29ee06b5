"""The lag behind a goal that drifts: the time by which its path must be put back to fit the agents' best."""

import numpy as np

from agent.arrays import Array, centre
from consensim.analysis.verdicts.assessment import Assessment
from consensim.features.tracking.recovery import goal_at

MOST_SAMPLES = 200  # of the run's second half, that are compared
FIRST_TRIES = 24  # from one step to half the run
FINER_TRIES = 11
REFINEMENTS = 3
EXPLAINED = 0.5  # the most of the error that may be left once the path is put back. With more, it is no lag.
LAG_DIGITS = 3


def lag_of(run: Assessment) -> float | None:
    """Gives it in seconds, or None where the error is not mainly a lag."""
    setup = run.setup
    samples = np.unique(np.linspace(run.sample_at(0.5), len(run.x) - 1, MOST_SAMPLES).astype(int))
    steps = np.array(run.outcome.steps)[samples]
    staircase = np.union1d([0, run.last_step], [setup.change_steps - 1, setup.change_steps])
    corners = np.array(run.outcome.steps) if setup.drifts else staircase
    path = goal_at(run, corners)
    x = centre(run.x[samples]) if setup.goal.needs_solving else run.x[samples][:, run.alive]
    if len(corners) < 2 or steps[0] < 1:
        return None

    def misfit(shift: float) -> float:
        return float(np.nanmean((x - _between(corners, path, steps - shift)) ** 2))

    shifts = np.append(0, np.geomspace(1, steps[0], FIRST_TRIES))
    for _ in range(REFINEMENTS + 1):
        best = _first_minimum([misfit(shift) for shift in shifts.tolist()])
        shift = float(shifts[best])
        shifts = np.linspace(shifts[max(0, best - 1)], shifts[min(best + 1, len(shifts) - 1)], FINER_TRIES)
    if not misfit(shift) < EXPLAINED**2 * misfit(0):
        return None
    return float(f"{shift * setup.spec.step_size:.{LAG_DIGITS}g}")


def _first_minimum(misfits: list[float]) -> int:
    """A path that repeats would fit again a whole period later, so a later one counts only if it is clearly lower."""
    best = int(np.argmin(misfits))
    rises = np.flatnonzero(np.diff(misfits) > 0)
    is_as_good = np.array(misfits)[rises] <= misfits[best] + EXPLAINED**2 * (misfits[0] - misfits[best])
    return int(rises[is_as_good][0]) if is_as_good.any() else best


def _between(corners: Array, path: Array, steps: Array) -> Array:
    """Interpolates the path, which is given at those corners."""
    positions = np.interp(steps, corners, np.arange(len(corners)))
    earlier = np.minimum(positions.astype(int), len(corners) - 2)
    return np.asarray(path[earlier] + (positions - earlier)[:, None, None] * (path[earlier + 1] - path[earlier]))
