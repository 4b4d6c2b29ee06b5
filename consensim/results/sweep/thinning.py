"""A run's errors over time, thinned for a sweep to keep."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.stages.counting import NUMBERS_BROADCAST
from agent.stages.trigger import BROADCASTS
from agent.usercode import blaming_user_code
from consensim.analysis.verdicts.assessment import Assessment

FEWEST_POINTS = 10  # of one run
MOST_POINTS = 160
POINTS_IN_ALL = 10**6  # of a sweep


def points_for(runs: int) -> int:
    """How many points each run of a sweep of that size keeps."""
    return int(np.clip(POINTS_IN_ALL // runs, FEWEST_POINTS, MOST_POINTS))


def thinned_curve(run: Assessment, points: int, metrics: Sequence[str] = ()) -> Array:
    """Rows of time, numbers sent, both errors, the cost gap and the metrics. They are closer together at the start."""
    steps = run.outcome.steps

    def choose_samples() -> tuple[Array, Array]:
        kept = np.unique(np.searchsorted(steps, np.linspace(0, 1, points) ** 2 * steps[-1]))
        return kept, np.array(run.setup.times_of(steps))[kept]

    kept, times = run.setup.for_all_seeds(("thinned", points, len(steps), steps[-1]), choose_samples)
    with np.errstate(all="ignore"), blaming_user_code():
        gaps = run.cost_gaps(kept.tolist())
    columns = (times, numbers_sent_by_sample(run)[kept], run.optimality_errors[kept], run.disagreements[kept], gaps)
    unmeasured = np.full(len(steps), np.nan)
    return np.column_stack([*columns, *(run.metrics.values.get(name, unmeasured)[kept] for name in metrics)])


def numbers_sent_by_sample(run: Assessment) -> Array:
    """Counts them up to each sample."""

    def count_listeners() -> Array:
        listeners = Counter(link.source for link, _ in run.setup.links)
        return np.array([listeners[name] for name in run.setup.graph.ids])

    audiences = run.setup.for_all_seeds("listeners", count_listeners)
    samples = run.outcome.samples
    if counts := [name for name in (NUMBERS_BROADCAST, BROADCASTS) if name in run.outcome.fields]:
        frames = np.nan_to_num(np.fmax.accumulate(run.outcome.column(counts[0]))) @ audiences
    else:
        frames_a_step = ~np.isnan(samples[:-1, :, 0]) @ audiences
        frames = np.append(0, np.cumsum(frames_a_step * np.diff(run.outcome.steps)))
    # A crash may fall between two samples, so the count is scaled to end at the true total.
    return np.round(frames * (run.outcome.numbers_sent / max(1, frames[-1])))
