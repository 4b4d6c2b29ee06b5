"""A study from start to end."""

import math
import platform
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from agent.errors import InputError
from consensim.engines.interrupts import stop_on_signals
from consensim.engines.progress import Meter
from consensim.results.documents import STUDY_FORMAT, VERSION
from consensim.results.folder import KINDS_IN_WORDS, MANIFEST, Folder, claim
from consensim.results.output import Output
from consensim.results.status import Status
from consensim.runs.description import describe_problem
from consensim.studies import bands, tables
from consensim.studies.cells import Cell, plan_cells
from consensim.studies.copies import Copies
from consensim.studies.design import Design
from consensim.studies.documents import Curves, StudyContext, StudySummary, TuningRules
from consensim.studies.ledger import JOURNAL, Ledger
from consensim.studies.measures import RATE
from consensim.studies.result import StudyResult
from consensim.studies.runs import Request, Runs, Stopped
from consensim.studies.statistics import interval_of
from consensim.studies.summary import mark_the_best, summarise_cell, verdict_in_words
from consensim.studies.tuning import Search
from consensim.sweeps.data import EVALUATIONS, Row
from consensim.sweeps.jobs import JobRunner
from consensim.sweeps.pool import open_pool

LIBRARIES = ("NumPy", "SciPy", "SymEngine")
UNFINISHED = "The study did not finish. Give the same --out again, and it makes only the runs that are lacking."


def execute_study(
    design: Design, output: Output, scheduler: str | None, workers: int | None
) -> tuple[StudyResult, bool]:
    """Also says whether a signal came, which may have been too late to cut the study short."""
    began = time.perf_counter()
    cells = plan_cells(design)
    examples = [cell.example for cell in cells if cell.example]
    summary = _opening_summary(design, cells)
    context: StudyContext = {"setup": describe_problem(design.scenario_of(design.base, {})), "curves": [], "varied": {}}
    files = {}
    with ExitStack() as stack:
        runner = JobRunner(design.blank, bands.POINTS, [EVALUATIONS], with_own_metrics=True)
        pool = stack.enter_context(open_pool(runner, examples, scheduler, workers))
        stop = stack.enter_context(stop_on_signals())
        copies = Copies(design, cells)
        folder = None
        if path := output.path_for(f"{design.name}-study"):
            summary["folder"] = str(path)
            folder = stack.enter_context(_claimed(path, copies, summary, force=output.force))
            _store(folder, summary, context)
        ledger = stack.enter_context(_open_ledger(folder))
        opening = f"{design.name}: at most {design.most_runs:,} runs to do"
        runs = Runs(ledger, pool, stop, stack.enter_context(Meter(design.most_runs, opening, shown=output.progress)))
        study = _Study(design, cells, runs)
        try:
            study.tune()
            study.fill_the_table()
        except Stopped:
            pass
        else:
            study.conclude(summary, context, copies, path)
            files = tables.table_files(summary) | {
                tables.RUNS: tables.runs_table(study.listed_runs(copies, path), summary)
            }
        summary["runs_made"], summary["runs_reused"] = len(runs.made), len(runs.reused)
        summary["wall_seconds"] = time.perf_counter() - began
        if folder:
            for name, content in files.items():
                folder.write(name, content)
            _store(folder, summary, context)
    return StudyResult(summary, context, path), stop.is_set()


class _Study:
    """Its phases, which are called in turn."""

    def __init__(self, design: Design, cells: list[Cell], runs: Runs) -> None:
        self._design = design
        self._cells = cells
        self._runs = runs
        self._searches = {
            cell: Search(cell.intervals, design.objective, design.keys.tuning.trials)
            for cell in cells
            if cell.intervals and not cell.refusal and design.tuned_on in (None, cell.condition)
        }
        self._trials: list[tuple[Request, list[str]]] = []  # each with the keys of its runs
        self._table: dict[Cell, list[str]] = {}

    def tune(self) -> None:
        """All searches take their rounds together, so that the runs of one round fill batches and cores."""
        design = self._design
        with_rate = design.objective.name == RATE
        while requests := [
            Request(cell, settings, design.tuning_seeds, with_rate, with_curves=False)
            for cell, search in self._searches.items()
            for settings in search.next_round()
        ]:
            for request, keys in zip(requests, self._runs.keys_for(requests), strict=True):
                self._searches[request.cell].record(dict(request.tuned), self._runs.rows_of(keys))
                self._trials.append((request, keys))

        found = {(cell.method.name, cell.condition.name): search.best for cell, search in self._searches.items()}
        for cell in (cell for cell in self._cells if cell.intervals and not cell.refusal):
            tuned_on = (design.tuned_on or cell.condition).name
            cell.tuned = found.get((cell.method.name, tuned_on), {})
            if not cell.tuned:
                cell.refusal = f"it is to be tuned under {tuned_on}, where it cannot run."

    def fill_the_table(self) -> None:
        with_rate = any(measure.name == RATE for measure in self._design.measures)
        able = [cell for cell in self._cells if not cell.refusal]
        requests = [Request(cell, cell.tuned, self._design.seeds, with_rate, with_curves=True) for cell in able]
        self._table = dict(zip(able, self._runs.keys_for(requests), strict=True))

    def conclude(self, summary: StudySummary, context: StudyContext, copies: Copies, path: Path | None) -> None:
        """Fills in the summary and the context."""
        design = self._design
        rows = {cell: self._runs.rows_of(self._table.get(cell, [])) for cell in self._cells}
        summaries = {}
        for cell in self._cells:
            invocation = None if cell.refusal else copies.invocation_of(cell, path)
            command = invocation.command("run", {**cell.tuned, "seed": design.seeds[0]}) if invocation else None
            summaries[cell] = summarise_cell(cell, rows[cell], design.measures, command)
        for condition in design.conditions:
            contest = [(summaries[cell], rows[cell]) for cell in self._table if cell.condition is condition]
            for measure in design.measures:
                mark_the_best(contest, measure)

        summary["cells"] = list(summaries.values())
        summary["tunings"] = [
            {
                "method": cell.method.name,
                "condition": cell.condition.name,
                "ranges": {each.key: [each.low, each.high] for each in search.intervals},
                "trials": search.trials,
                "best": search.best,
            }
            for cell, search in self._searches.items()
        ]
        of_runs = (text for own in rows.values() for row in own for text in row.get("warnings", ()))
        summary["warnings"] = list(dict.fromkeys([*summary["warnings"], *of_runs, *_failures(rows)]))
        summary["status"] = Status.FINISHED.value
        summary["message"] = verdict_in_words(summary["cells"], design.measures[0].name, len(design.seeds))
        context["curves"] = [self._curves_of(cell) for cell in self._cells]
        context["varied"] = _the_number_that_varies(design)

    def listed_runs(self, copies: Copies, path: Path | None) -> Iterator[tables.ListedRun]:
        of_the_table = [(cell, "table", cell.tuned, keys) for cell, keys in self._table.items()]
        of_trials = [(request.cell, "tuning", request.tuned, keys) for request, keys in self._trials]
        for cell, purpose, tuned, keys in (*of_the_table, *of_trials):
            invocation = copies.invocation_of(cell, path)
            without_seed = invocation.command("run", tuned) if invocation else None
            for row in self._runs.rows_of(keys):
                command = without_seed and f"{without_seed} --seed {row['seed']}"
                yield tables.ListedRun(cell.method.name, cell.condition.name, purpose, tuned, row, command)

    def _curves_of(self, cell: Cell) -> dict[str, Curves]:
        if cell not in self._table or cell.example is None:
            return {}
        keys = self._table[cell]
        curves = [self._runs.ledger.curve_of(key) for key in keys]
        measured = list(dict.fromkeys(each.metric for each in self._design.measures if each.metric))
        return bands.curves_over_seeds(self._runs.rows_of(keys), curves, [EVALUATIONS, *cell.example.metrics], measured)


def _failures(rows: dict[Cell, list[Row]]) -> Iterator[str]:
    for cell, own in rows.items():
        if failed := [row for row in own if row["status"] == Status.FAILED]:
            yield f"{cell.method.name} failed under {cell.condition.name}: {failed[0]['message']}"


def _the_number_that_varies(design: Design) -> dict[str, list[Any]]:
    settings = [design.keys_of(condition.table, condition.base) for condition in design.conditions]
    keys = {key for each in settings for key in each}
    if len(keys) != 1 or any(condition.base is not design.base for condition in design.conditions):
        return {}
    values: list[Any] = [each.get(key) for each in settings for key in keys]
    are_numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    return dict.fromkeys(keys, values) if are_numbers and len(set(values)) == len(values) > 2 else {}


def _opening_summary(design: Design, cells: list[Cell]) -> StudySummary:
    """Gives that of a study which has not finished, as a kill would leave it."""
    rules: TuningRules = {
        "trials": design.keys.tuning.trials,
        "measure": design.objective.name,
        "maximises": design.objective.is_higher_better,
        "on": design.keys.tuning.on,
    }
    warnings = (text for cell in cells if cell.example for text in cell.example.warnings)
    return {
        "format": STUDY_FORMAT,
        "version": VERSION,
        "name": design.name,
        "status": Status.INTERRUPTED.value,
        "message": UNFINISHED,
        "methods": [method.name for method in design.methods],
        "conditions": [condition.name for condition in design.conditions],
        "measures": [measure.name for measure in design.measures],
        "higher_is_better": [measure.name for measure in design.measures if measure.is_higher_better],
        "seeds": design.seeds,
        "tuning_seeds": design.tuning_seeds,
        "confidence": interval_of(len(design.seeds))[1],
        "tuning": rules if design.tuning_seeds else None,
        "cells": [],
        "tunings": [],
        "runs_made": 0,
        "runs_reused": 0,
        "versions": {"Python": platform.python_version(), **{name: version(name.lower()) for name in LIBRARIES}},
        "warnings": list(dict.fromkeys(warnings)),
        "wall_seconds": 0.0,
        "folder": None,
    }


@contextmanager
def _claimed(path: Path, copies: Copies, summary: StudySummary, *, force: bool) -> Iterator[Folder]:
    """A folder of the same study keeps its runs, unless `force` asks for all of them afresh."""
    earlier = Folder.open(path) if (path / MANIFEST).is_file() else None
    if earlier and earlier.kind != "study":
        raise InputError(f"{path} holds {KINDS_IN_WORDS[earlier.kind]}, and not a study. Choose another --out.")
    goes_on = earlier is not None and not force
    if earlier and goes_on and (path / "summary.json").exists():
        stored = earlier.read_checked("summary.json", StudySummary)
        if stored["name"] != summary["name"] and set(stored["methods"]).isdisjoint(summary["methods"]):
            raise InputError(
                f"{path} holds another study, {stored['name']}. Choose another --out, or replace it with --force."
            )
    (earlier or Folder(path, "study")).refuse_foreign(*tables.FILES)
    mode = copies.mode(path)
    with claim(path, "study", copies.files, force=force, resume=goes_on, mode=mode) as folder:
        if goes_on:
            folder.start_over(kept=JOURNAL, mode=mode)
            for name, content in copies.files.items():
                folder.write(name, content)
        folder.started()
        yield folder


@contextmanager
def _open_ledger(folder: Folder | None) -> Iterator[Ledger]:
    if folder:
        with folder.append_to(JOURNAL):  # which makes it, with the folder's mode
            path = folder.path / JOURNAL
    with path.open("a+b") if folder else tempfile.TemporaryFile() as file:
        yield Ledger(file, path if folder else Path(tempfile.gettempdir()))


def _store(folder: Folder, summary: StudySummary, context: StudyContext) -> None:
    folder.write("context.json", msgspec.json.encode(context))
    folder.write_json("summary.json", summary)
