"""What the seeds of each point of a sweep show together: whether its estimate is biased, or only scattered."""

import math
from collections import defaultdict

import numpy as np

from consensim.analysis.status import Status
from consensim.results.documents import OverSeeds, SweepPlan
from consensim.results.sweep.data import Row

CONFIDENCE = 0.995  # one-sided, that the mean of the estimates is off the optimum by more than chance
MOST_SEEDS = 0.75  # the share of runs that must show a noise floor. In a few, it looks like a trend by chance.
SOON = 10  # times its duration. A run that would arrive by then is still approaching.


def over_seeds(plan: SweepPlan, rows: list[Row]) -> list[OverSeeds]:
    """Gives an entry for each point that has a run, in the order of the grid."""
    by_point = defaultdict[int, list[Row]](list)
    for row in rows:
        by_point[(row["run"] - 1) // plan["seeds"]].append(row)
    return [_of_one_point(own) for own in by_point.values()]


def _of_one_point(rows: list[Row]) -> OverSeeds:
    found: OverSeeds = {
        "settings": rows[0]["settings"],
        "mean": None,
        "spread": None,
        "worst": None,
        "bias": None,
        "scatter": None,
        "estimate": None,
    }
    ended = [row for row in rows if row["status"] not in (Status.DIVERGED, Status.FAILED)]
    key = "consensus_error" if ended and ended[0].get("optimum_kind") == "agreement" else "optimality_error"
    errors = [row[key] for row in ended if row[key] is not None]
    if len(errors) < 2:
        return found
    found["mean"], found["spread"], found["worst"] = float(np.mean(errors)), float(np.std(errors, ddof=1)), max(errors)
    offsets = np.array(
        [np.subtract(row["estimate"], row["optimum"]) for row in ended if row["estimate"] and row["optimum"]]
    )
    if len(offsets) > 1:
        found["bias"] = bias = float(np.linalg.norm(offsets.mean(axis=0)))
        found["scatter"] = scatter = math.sqrt(offsets.var(axis=0, ddof=1).sum())
        tolerance = max(row["tolerance"] for row in ended)
        moving = [row for row in ended if not _has_settled(row)]
        if not moving or _are_on_a_floor(ended):
            found["estimate"] = _in_a_word(bias, scatter, len(offsets), tolerance)
        else:
            found["estimate"] = "still approaching" if all(map(_is_still_approaching, moving)) else "not settled"
    return found


def _has_settled(row: Row) -> bool:
    """A run's distance from the optimum is evidence of a bias only once the run has settled."""
    is_over = row["status"] in (Status.CONVERGED, Status.LOCAL, Status.BIASED)
    return is_over or bool(row.get("at_rest")) or row.get("noise_floor") is not None


def _are_on_a_floor(rows: list[Row]) -> bool:
    return sum(row.get("noise_floor") is not None for row in rows) >= MOST_SEEDS * len(rows)


def _is_still_approaching(row: Row) -> bool:
    return (row.get("duration_needed") or math.inf) <= SOON * row["time"]


def _in_a_word(bias: float, scatter: float, seeds: int, tolerance: float) -> str:
    if scatter <= tolerance:
        return "biased" if bias > tolerance else "exact"
    from scipy.special import stdtrit  # slow to import

    by_chance = stdtrit(seeds - 1, CONFIDENCE) * scatter / math.sqrt(seeds)
    return "biased and scattered" if bias > max(by_chance, tolerance) else "scattered"
