"""A stress test from start to end."""

import time
from contextlib import ExitStack

from agent.errors import InputError
from consensim.engines.interrupts import stop_on_signals
from consensim.engines.progress import Meter
from consensim.engines.shipping import digest_of, mode_of_results, stand_alone_files
from consensim.reports.wording import settings_in_words
from consensim.results.documents import STRESS_FORMAT, VERSION
from consensim.results.folder import Folder, claim
from consensim.results.output import Output
from consensim.results.status import SUCCESSES, Status
from consensim.runs.description import describe_problem
from consensim.stressing import findings
from consensim.stressing.campaign import Campaign
from consensim.stressing.counterexamples import diagnosis_of, written_out
from consensim.stressing.dispatcher import Dispatcher
from consensim.stressing.documents import Counterexample, StressPlan, StressSummary
from consensim.stressing.result import StressResult
from consensim.stressing.shrinking import complexity
from consensim.stressing.singles import single_faults
from consensim.stressing.subject import Subject
from consensim.stressing.trials import together
from consensim.sweeps.curves import MOST_POINTS
from consensim.sweeps.grid import CheckedGrid, Grid
from consensim.sweeps.jobs import JobRunner
from consensim.sweeps.pool import open_pool
from scenarios import limits
from scenarios.export import files_read, names_of_copies

ALWAYS_ACCEPTED = frozenset(status.value for status in SUCCESSES)


def execute_stress(
    grid: Grid,
    runs: int,
    also_accepted: frozenset[str],
    output: Output,
    *,
    scheduler: str | None,
    workers: int | None,
    resume: bool,
    diagnoses: bool,
) -> tuple[StressResult, bool]:
    """Also says whether a signal came, which may have been too late to cut the test short."""
    began = time.perf_counter()
    if resume and output.folder is None:
        raise InputError("--resume needs the folder of the interrupted stress test. Give it with --out.")
    limits.at_most(runs * grid.size, limits.SWEEP_RUNS, "runs in a stress test", "Use fewer --runs or values.")
    checked = CheckedGrid(grid)
    accepted = ALWAYS_ACCEPTED | also_accepted
    points = ({key: value for key, value in each.items() if value is not None} for each in checked.settings.values())
    campaigns = [Campaign(Subject(grid.written, point), runs, accepted) for point in points]
    plan: StressPlan = {
        "format": STRESS_FORMAT,
        "version": VERSION,
        "name": checked.examples[0].name,
        "vary": {key: list(values) for key, values in grid.vary.items()},
        "runs_asked": runs,
        "accepted": sorted(accepted),
        "digest": digest_of(stand_alone_files(checked.examples, grid.written, whole_tables=True)),
        "copies": names_of_copies(grid.written.document, files_read(checked.examples)),
    }
    with ExitStack() as stack:
        pool = stack.enter_context(
            open_pool(JobRunner(grid.written, MOST_POINTS), checked.examples, scheduler, workers)
        )
        stop = stack.enter_context(stop_on_signals())
        folder = None
        if path := output.path_for(f"{plan['name']}-stress"):
            files = stand_alone_files(checked.examples, grid.written)
            mode = mode_of_results(checked.examples, path)
            folder = stack.enter_context(claim(path, "stress", files, force=output.force, resume=resume, mode=mode))
            if resume:
                _check_it_is_the_same(folder, plan)
            folder.write_json("context.json", plan)
        dispatcher = Dispatcher(pool, stop, folder, resume=resume)
        pool.hire(2)  # it gets ready while the baseline runs
        planned = sum(runs + len(single_faults(each.subject, 0)) for each in campaigns)
        with Meter(planned, f"{plan['name']}: about {planned:,} runs to do", shown=output.progress) as meter:
            dispatcher.answer(together(*(each.carry_out() for each in campaigns)), meter)

        if folder and folder.earlier_results_wait:
            raise KeyboardInterrupt  # it was stopped before it got going, so they stay
        failures = [trial for each in campaigns for trial in each.counterexamples]
        failures.sort(key=lambda trial: complexity(trial.subject, trial.schedule))
        examples = [written_out(trial, number, folder) for number, trial in enumerate(failures, start=1)]
        for trial, example in zip(failures, examples, strict=True) if diagnoses else ():
            example["diagnosis"] = diagnosis_of(trial, example, stop, shown=output.progress)
        summary = _summarise(plan, campaigns, examples, folder)
        summary["setup"] = describe_problem(grid.written)
        summary["warnings"] = list(dict.fromkeys([*checked.warnings, *summary["warnings"]]))
        summary["total_runs"] = len(dispatcher.rows)
        summary["wall_seconds"] = time.perf_counter() - began
        if folder:
            folder.write_json("summary.json", summary)
    return StressResult(summary, path), stop.is_set()


def _check_it_is_the_same(folder: Folder, plan: StressPlan) -> None:
    if folder.kind != "stress" or folder.read_checked("context.json", StressPlan) != plan:
        raise InputError(
            f"{folder.path} holds other work: its scenario, --vary, --runs, --expect or release differs. "
            "Resume with the very same command, or choose another --out."
        )


def _summarise(
    plan: StressPlan, campaigns: list[Campaign], examples: list[Counterexample], folder: Folder | None
) -> StressSummary:
    subjects = [findings.describe_subject(each) for each in campaigns]
    is_finished = all(each.is_finished for each in campaigns)
    paragraphs = [] if is_finished else ["The test was interrupted, and this is only a part. Go on with --resume."]
    for subject in subjects:
        verdict = "survived" if subject["survived"] else "did not survive" if is_finished else "so far"
        paragraphs.append(
            f"{settings_in_words(subject['settings']) or subject['algorithm']} {verdict}.\n{subject['message']}"
        )
    return {
        **plan,
        "status": (Status.FINISHED if is_finished else Status.INTERRUPTED).value,
        "survived": all(each.survived for each in campaigns),
        "message": "\n\n".join(paragraphs),
        "subjects": subjects,
        "checks": [findings.describe_check(trial) for each in campaigns for trial in each.checks],
        "search": findings.count_search(campaigns),
        "counterexamples": examples,
        "critical_links": list(dict.fromkeys(name for each in subjects for name in each["critical_links"])),
        "critical_agents": list(dict.fromkeys(name for each in subjects for name in each["critical_agents"])),
        "setup": [],
        "total_runs": 0,
        "wall_seconds": 0.0,
        "warnings": [warning for each in campaigns for warning in each.subject.warnings],
        "folder": str(folder.path) if folder else None,
    }
