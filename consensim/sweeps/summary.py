"""A sweep's summary, and what the seeds of each point show together: whether it is biased, or only scattered."""

import math
from collections import defaultdict

import numpy as np

from consensim.results.documents import SWEEP_FORMAT
from consensim.results.status import Status
from consensim.sweeps.data import Row, count_statuses
from consensim.sweeps.documents import OverSeeds, SweepPlan, SweepSummary
from scenarios.goals import Agreement, goal_in

CONFIDENCE = 0.995  # one-sided, that the mean of the estimates is off the optimum by more than chance
MOST_SEEDS = 0.75  # the share of runs that must show a noise floor. In a few, it looks like a trend by chance.
SOON = 10  # times its duration. A run that would arrive by then is still approaching.


def grid_size(plan: SweepPlan) -> int:
    return math.prod(map(len, plan["vary"].values())) * plan["seeds"]


def summarise_sweep(plan: SweepPlan, rows: list[Row], wall_seconds: float | None) -> SweepSummary:
    not_run = {point for point, _ in plan.get("same_as", [])}
    # An earlier release made those runs too, and a sweep that it began keeps them.
    numbers = (number for number in range(grid_size(plan)) if number // plan["seeds"] not in not_run)
    size = len({*numbers, *(row["run"] - 1 for row in rows)})
    counts = count_statuses([row["status"] for row in rows])
    if len(rows) == size:
        status = Status.FINISHED
        message = f"{size:,} run{'s' if size > 1 else ''}: {counts}."
    else:
        status = Status.INTERRUPTED
        message = f"Interrupted after {len(rows):,} of {size:,} runs{counts and ': '}{counts}. Go on with --resume."
    return {
        "format": SWEEP_FORMAT,
        "version": plan["version"],
        "name": plan["name"],
        "vary": plan["vary"],
        "seeds": plan["seeds"],
        # The default tolerance follows each run's problem. The figures draw the widest.
        "tolerance": max((row["tolerance"] for row in rows if "tolerance" in row), default=plan["tolerance"]),
        "same_as": plan.get("same_as", []),
        "metrics": plan.get("metrics", []),
        "events": plan.get("events", []),
        "setup": plan.get("setup", []),
        "status": status.value,
        "message": message,
        "wall_seconds": wall_seconds,
        "runs": rows,
        "over_seeds": over_seeds(plan, rows) if plan["seeds"] > 1 else [],
    }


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
    key = "consensus_error" if ended and goal_in(ended[0]) is Agreement else "optimality_error"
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
