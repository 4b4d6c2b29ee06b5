"""curves.csv: each run's errors over time, thinned. `run` is the same as in sweep.csv, and counts from 1."""

from collections.abc import Collection, Sequence

import numpy as np

from agent.arrays import Array
from agent.usercode import blaming_user_code
from consensim.analysis.traffic import numbers_sent_by_sample
from consensim.analysis.verdicts.assessment import Assessment
from consensim.results.cells import header_line
from consensim.results.files import reading
from consensim.results.folder import Folder
from consensim.sweeps.data import CURVE_COLUMNS, EVALUATIONS

FEWEST_POINTS = 10  # of one run
MOST_POINTS = 160
POINTS_IN_ALL = 10**6  # of a sweep
CURVES = "curves.csv"
_CELLS = "%d,%.12g,%d,%.9g,%.9g,%.9g"  # for CURVE_COLUMNS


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
        gaps = run.cost_gaps(kept)
    columns = (times, numbers_sent_by_sample(run)[kept], run.optimality_errors[kept], run.disagreements[kept], gaps)
    unmeasured = np.full(len(steps), np.nan)
    further = {EVALUATIONS: run.outcome.evaluations, **run.metrics.values} if metrics else {}
    return np.column_stack([*columns, *(np.asarray(further.get(name, unmeasured))[kept] for name in metrics)])


def curve_header(metrics: Sequence[str]) -> str:
    return header_line([*CURVE_COLUMNS, *metrics])


def curve_lines(curves: Array) -> str:
    """A number that does not exist leaves its cell empty."""
    line = _CELLS + ",%.9g" * (curves.shape[1] - len(CURVE_COLUMNS)) + "\n"
    lines = (line * len(curves)) % tuple(curves.ravel().tolist())  # several times as fast as numpy's savetxt
    return lines.replace("nan", "")


def read_curves(folder: Folder, finished: Collection[int], metrics: Sequence[str]) -> Array:
    """Reads the curves of the `finished` runs. A sweep of format 1 has no cost gaps, or no curves at all."""
    path = folder.path / CURVES
    columns = len(CURVE_COLUMNS) + len(metrics)
    if not path.exists():
        return np.empty((0, columns))
    with reading(path):
        header, *lines, _unfinished = path.read_bytes().split(b"\n")  # a kill may have cut the last line short
        width = columns if metrics else len(header.split(b","))
        cells = (float(cell.strip() or "nan") for line in lines for cell in line.split(b","))
        curves = np.full((len(lines), columns), np.nan)
        curves[:, :width] = np.fromiter(cells, float).reshape(len(lines), width)
    return curves[np.isin(curves[:, 0], list(finished))]
