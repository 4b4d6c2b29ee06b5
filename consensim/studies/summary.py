"""From the rows of a study's runs to its cells, and to its verdict."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from agent.errors import counted
from consensim.reports.wording import listed
from consensim.results.status import SUCCESSES, Status
from consensim.studies.cells import Cell
from consensim.studies.documents import CellSummary
from consensim.studies.measures import EFFORTS, Measure, heading_of
from consensim.studies.statistics import FEWEST_SEEDS, beats, median_with_interval
from consensim.sweeps.data import Row


def summarise_cell(cell: Cell, rows: Sequence[Row], measures: Sequence[Measure], command: str | None) -> CellSummary:
    statuses = Counter(row["status"] for row in rows)
    at_edge = [each.key for each in cell.intervals if cell.tuned and each.is_at_an_end(cell.tuned[each.key])]
    summary: CellSummary = {
        "method": cell.method.name,
        "condition": cell.condition.name,
        "algorithm": cell.example.spec.algorithm if cell.example else None,
        "refusal": cell.refusal,
        "tuned": cell.tuned,
        "at_edge": bool(at_edge),
        "keys_at_edge": at_edge,
        "runs": len(rows),
        "converged": statuses[Status.CONVERGED],
        "statuses": dict(statuses.most_common()),
        "measures": {},
        "command": command,
    }
    for measure in measures:
        penalties = np.array([measure.penalty_of(row) for row in rows] or [np.inf])
        better, median, worse = (measure.value_of(float(each)) for each in median_with_interval(penalties))
        low, high = (worse, better) if measure.is_higher_better else (better, worse)
        summary["measures"][measure.name] = {"median": median, "low": low, "high": high, "best": False}
    return summary


def mark_the_best(contest: Sequence[tuple[CellSummary, Sequence[Row]]], measure: Measure) -> None:
    """Marks the method that beats each other one in a condition, seed by seed, if there is such a method."""
    penalties = [np.array([measure.penalty_of(row) for row in rows]) for _, rows in contest]
    successes = [sum(row["status"] in SUCCESSES for row in rows) for _, rows in contest]
    for position, (cell, _) in enumerate(contest):
        rivals = penalties[:position] + penalties[position + 1 :]
        saves_by_failing = measure.name in EFFORTS and successes[position] < max(successes)
        if rivals and not saves_by_failing and cell["measures"][measure.name]["median"] is not None:
            cell["measures"][measure.name]["best"] = all(beats(penalties[position], rival) for rival in rivals)


def verdict_in_words(cells: Sequence[CellSummary], measure: str, seeds: int) -> str:
    methods, conditions = (len({cell[key] for cell in cells}) for key in ("method", "condition"))
    sentences = [f"{counted(methods, 'method')} met {counted(conditions, 'condition')}, on {counted(seeds, 'seed')}."]
    wins = Counter(cell["method"] for cell in cells if cell["measures"][measure]["best"])
    if wins:
        where = {name: f" in {counted(count, 'condition')}" * (conditions > 1) for name, count in wins.most_common()}
        winners = [f"{name} is best{words}" for name, words in where.items()]
        sentences.append(f"By {heading_of(measure, with_unit=False)}, {listed(winners)}.")
    elif methods > 1 and seeds < FEWEST_SEEDS:
        sentences.append(f"It takes {FEWEST_SEEDS} seeds to show that one is best.")
    elif methods > 1:
        sentences.append(f"By {heading_of(measure, with_unit=False)}, the seeds show none to be best.")
    if refused := sum(cell["refusal"] is not None for cell in cells):
        sentences.append(f"{counted(refused, 'pair')} cannot run.")
    return " ".join(sentences)
