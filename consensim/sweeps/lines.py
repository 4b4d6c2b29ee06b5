"""A sweep as text, the same on the terminal and in a report."""

import itertools
from typing import Any

import numpy as np

from consensim.reports.wording import ShownTable, first_rows, label, number
from consensim.sweeps.data import SweepData, count_statuses
from consensim.sweeps.documents import OverSeeds
from scenarios.metrics import TAIL_MEAN

OVER_SEEDS = ("mean error", "spread", "worst", "the estimate is")


def sweep_in_words(result: SweepData) -> str:
    """Gives what the command prints."""
    parts = [result.summary["message"], first_rows(sweep_table(result), str.ljust)]
    if command := next((row["command"] for row in result.runs if "command" in row), None):
        parts.append(f"To find why the first of the failures came about:\n  {command}")
    return "\n\n".join(parts)


def sweep_table(result: SweepData) -> ShownTable:
    """It has a row for each point of the grid. Errors leave out the runs that did not end."""
    seeds = result.summary["seeds"]
    statuses, errors, times = (
        result.array(measure).reshape(-1, seeds) for measure in ("status", result.error_name, "settling_time")
    )
    errors = np.where(np.isin(statuses, ("diverged", "failed")), np.nan, errors)
    median = "median " if seeds > 1 else ""
    tails = {name: result.array(name + TAIL_MEAN).reshape(-1, seeds) for name in result.metrics}
    together = {repr(each["settings"]): each for each in result.summary.get("over_seeds", ())}
    header = [*result.vary, "outcome", f"{median}error", f"{median}settling time"]
    margins = result.array("least_margin").reshape(-1, seeds)
    has_margins = any("requirements" in row for row in result.runs)
    header += ["least margin"] * has_margins
    header += [*(OVER_SEEDS if together else ()), *(f"{name} (last fifth)" for name in tails)]
    rows = []
    not_run = {point for point, _ in result.summary.get("same_as", ())}
    as_run = {(row["run"] - 1) // seeds: row["settings"] for row in result.runs}
    for point, values in enumerate(itertools.product(*result.vary.values())):
        if point in not_run:
            continue
        settings = as_run.get(point, dict(zip(result.vary, values, strict=True)))
        outcome = count_statuses(statuses[point].tolist()) if seeds > 1 else statuses[point, 0]
        measures = [number(_median(errors[point])), number(_median(times[point]), ".4g")]
        if has_margins:
            measures.append(number(np.fmin.reduce(margins[point])))
        if together:
            measures += _over_seeds_in_words(together.get(repr(settings)))
        measures += [_mean_and_spread(tail[point][~np.isnan(errors[point])]) for tail in tails.values()]
        labels = ["–" if settings[key] is None else label(settings[key]) for key in result.vary]
        rows.append([*labels, outcome or "not run", *measures])
    return ShownTable("Outcomes", "sweep.csv", header, rows)


def _over_seeds_in_words(found: OverSeeds | None) -> list[str]:
    if found is None:
        return ["–"] * len(OVER_SEEDS)
    sizes = {
        "biased": f"biased by {number(found['bias'], '.2g')}",
        "scattered": f"scattered by {number(found['scatter'], '.2g')}",
    }
    estimate = ", ".join(sizes.get(word, word) for word in (found["estimate"] or "–").split(" and "))
    return [number(found["mean"]), number(found["spread"], ".2g"), number(found["worst"]), estimate]


def _mean_and_spread(values: Any) -> str:
    known = values[~np.isnan(values)]
    if len(known) < 2:
        return number(known[0] if len(known) else None)
    return f"{known.mean():.3g} ± {known.std(ddof=1):.2g}"


def _median(values: Any) -> float | None:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else None
