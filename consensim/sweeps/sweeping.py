"""A sweep from start to end."""

import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from consensim.analysis.scale import USUAL_TOLERANCE
from consensim.engines.interrupts import stop_on_signals
from consensim.engines.progress import Meter
from consensim.engines.shipping import digest_of, mode_of_results, stand_alone_files
from consensim.results.commands import Invocation
from consensim.results.documents import SWEEP_FORMAT, VERSION
from consensim.results.folder import Folder, claim
from consensim.results.output import Output
from consensim.results.repeating import as_it_ran
from consensim.results.status import FAILURES
from consensim.runs.context import describe_events
from consensim.runs.description import describe_problem
from consensim.sweeps.curves import points_for, read_curves
from consensim.sweeps.data import CURVE_COLUMNS, Row
from consensim.sweeps.documents import SweepPlan
from consensim.sweeps.grid import CheckedGrid, Grid
from consensim.sweeps.jobs import JobRunner
from consensim.sweeps.pool import open_pool
from consensim.sweeps.result import SweepResult
from consensim.sweeps.summary import summarise_sweep
from consensim.sweeps.table import SweepTable, read_rows
from scenarios.export import files_read, names_of_copies


def execute_sweep(
    grid: Grid, output: Output, *, scheduler: str | None = None, workers: int | None = None, resume: bool = False
) -> tuple[SweepResult, bool]:
    """Also says whether a signal came, which may have been too late to cut the sweep short."""
    began = time.perf_counter()
    if resume and output.folder is None:
        raise InputError("--resume needs the folder of the interrupted sweep. Give it with --out.")
    as_given = grid.written
    if resume and output.folder:
        grid = replace(grid, written=as_it_ran(as_given, Folder.open(output.folder)))
    checked = CheckedGrid(grid)
    name = checked.examples[0].name
    metrics = list(checked.metrics)
    events_differ = any(key.startswith("events") for key in grid.vary)
    plan: SweepPlan = {
        "format": SWEEP_FORMAT,
        "version": VERSION,
        "name": name,
        "vary": {key: list(values) for key, values in grid.vary.items()},
        "seeds": grid.seeds,
        "tolerance": checked.examples[0].checked.run.tolerance or USUAL_TOLERANCE,
        "metrics": metrics,
        "events": [] if events_differ else describe_events(checked.examples[0]),
        "setup": describe_problem(grid.written),
        "same_as": [list(pair) for pair in checked.same_as.items()],
        "digest": digest_of(stand_alone_files(checked.examples, as_given, whole_tables=True)),
        "copies": names_of_copies(as_given.document, files_read(checked.examples)),
    }
    with ExitStack() as stack:
        runner = JobRunner(grid.written, points_for(checked.size), metrics)
        pool = stack.enter_context(open_pool(runner, checked.examples, scheduler, workers))
        stop = stack.enter_context(stop_on_signals())
        rows: list[Row] = []
        curves = [_take_curves([], metrics)]
        folder = None
        table = None
        if path := output.path_for(f"{name}-sweep"):
            files = stand_alone_files(checked.examples, as_given)
            mode = mode_of_results(checked.examples, path)
            folder = stack.enter_context(claim(path, "sweep", files, force=output.force, resume=resume, mode=mode))
            rows = _rows_so_far(folder, plan) if resume else []
            folder.write_manifest()  # a resumed sweep may be of an earlier format
            folder.write_json("context.json", plan)
            table = SweepTable(folder, grid.vary, metrics)
            curves = [read_curves(folder, [row["run"] for row in rows], metrics)]
            table.rewrite(rows, curves[0])

        invocation = Invocation.of(grid.written, checked.examples, path)
        jobs = checked.jobs({row["run"] for row in rows}, pool.workers)
        size = len(rows) + sum(map(len, jobs))
        work = [float(len(rows))]  # appended to by several threads
        with Meter(size, f"{name}: {size - len(rows):,} runs to do", shown=output.progress) as meter:
            for fresh in pool.carry_out(jobs, stop, work.append):
                _add_commands(fresh, invocation)
                rows += fresh
                if folder and (rows or len(work) > 1):
                    folder.started()
                if fresh:
                    curves.append(_take_curves(fresh, metrics))
                if table and fresh:
                    table.add(fresh, curves[-1])
                if meter.is_due():
                    meter.update(sum(work), f"{sum(work) / size:4.0%}   {len(rows):,} runs finished")

        if folder and folder.earlier_results_wait:
            raise KeyboardInterrupt  # it was stopped before it got going, so they stay
        rows.sort(key=lambda row: row["run"])
        in_order = np.concatenate(curves)
        in_order = in_order[np.argsort(in_order[:, 0], kind="stable")]
        summary = summarise_sweep(plan, rows, time.perf_counter() - began)
        warnings = dict.fromkeys([*checked.warnings, *(text for row in rows for text in row.get("warnings", ()))])
        summary["warnings"] = list(warnings)
        summary["folder"] = str(path) if path else None
        result = SweepResult(summary, path, _curves=in_order)
        if folder and table:
            table.rewrite(rows, in_order)
            folder.write_json("summary.json", result.summary)
    return result, stop.is_set()


def _add_commands(rows: list[Row], invocation: Invocation | None) -> None:
    """Gives each run that failed the command that repeats it alone, and so diagnoses it."""
    for row in rows:
        if invocation and row["status"] in FAILURES:
            settings = {key: value for key, value in row["settings"].items() if value is not None}
            row["command"] = invocation.command("run", {**settings, "seed": row["seed"]})


def _take_curves(rows: list[Row], metrics: list[str]) -> Array:
    """Takes them out of the rows, and gives them as one table."""
    numbers = [row["run"] for row in rows if "curve" in row]
    curves = [row.pop("curve") for row in rows if "curve" in row]
    points = np.concatenate([np.empty((0, len(CURVE_COLUMNS) - 1 + len(metrics))), *curves])
    return np.column_stack([np.repeat(numbers, list(map(len, curves))), points])


def _rows_so_far(folder: Folder, plan: SweepPlan) -> list[Row]:
    stored = folder.read_checked("context.json", SweepPlan) if folder.kind == "sweep" else None
    same_plan = stored and all(stored.get(key) == plan.get(key) for key in ("name", "vary", "seeds", "digest"))
    if not (stored and same_plan) or list(stored["vary"]) != list(plan["vary"]):
        raise InputError(
            f"{folder.path} holds another sweep: its scenario, --vary or --seeds differs. "
            "Resume with the very same command, or choose another --out."
        )
    return read_rows(folder)
