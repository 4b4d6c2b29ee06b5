"""Making a sweep's summary, from its plan and its rows."""

import math

from consensim.analysis.status import Status
from consensim.results.documents import SWEEP_FORMAT, SweepPlan, SweepSummary
from consensim.results.sweep.data import Row, count_statuses
from consensim.results.sweep.over_seeds import over_seeds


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
