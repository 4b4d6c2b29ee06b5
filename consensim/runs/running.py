"""One run from start to end: checks, engine, verdict, folder."""

import math
import threading
import time
from collections.abc import Callable, Container
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from agent.arrays import Array
from agent.errors import InputError, suggest
from agent.process.children import make_room_for
from agent.process.clocks import CLOCKS
from agent.process.config import Timing
from agent.usercode import blaming_user_code
from broker.choice import choose_broker, read_choice
from consensim.analysis.scale import blow_up_limit, distance_to_goal, honest
from consensim.analysis.settling import settled_check
from consensim.analysis.verdicts.feature import check_features, features_of
from consensim.analysis.verdicts.observing import observer_of
from consensim.analysis.verdicts.verdict import judge
from consensim.arguments import as_number
from consensim.engines import preflight
from consensim.engines.batch import Batch
from consensim.engines.comparison import compare_with_batch, fallen_silent
from consensim.engines.interrupts import stop_on_signals
from consensim.engines.mqtt.link_requests import LinkRequests
from consensim.engines.outcome import Outcome, Settled, StepObserver, Watch
from consensim.engines.progress import RunProgress
from consensim.engines.shipping import code_for, mode_of_results, stand_alone_files
from consensim.results.commands import Invocation
from consensim.results.distances import consensus_error
from consensim.results.folder import Folder, claim
from consensim.results.output import Output
from consensim.results.status import Status
from consensim.results.trajectory import TRAJECTORY, TrajectoryWriter
from consensim.runs.context import describe_run
from consensim.runs.result import Result
from consensim.runs.running_note import SurvivorsOptimum, noting_start
from consensim.runs.summary import heading, summarise_run
from consensim.solver.solutions import Solutions
from scenarios.links.trial import first_sample
from scenarios.setup import RunSetup
from scenarios.tables.quantities import SECONDS

if TYPE_CHECKING:
    from consensim.engines.mqtt.guests import Ids


@dataclass(frozen=True)
class Hooks:
    """What an engine is given beside the scenario."""

    watch: Watch
    settled: Settled | None
    observer: StepObserver | None
    requests: LinkRequests | None
    stop: threading.Event
    blow_up_limit: float
    fields: dict[str, int]  # the width of each in a sample
    folder: Folder | None
    talks: bool  # it may say what it does, on standard error


@dataclass(frozen=True)
class Engine:
    name: str
    timing: Timing
    drive: Callable[[Hooks], Outcome]
    needs_a_folder: bool = False  # for logins or invitations
    warm_up: Callable[[ExitStack], None] = lambda _: None  # starts what can get ready during the checks


def choose_timing(clock: str, speed: float | str | None, timeout: float | str) -> Timing:
    clock = str(clock).lower()
    speed = None if speed is None else as_number("--speed", speed)
    timeout = as_number("--timeout", timeout, SECONDS)
    if clock not in CLOCKS:
        raise InputError(f"--clock: unknown clock '{clock}'. {suggest(clock, CLOCKS)}")
    if speed is not None and clock == "lockstep":
        raise InputError("--speed applies to the realtime clock only. Add --clock realtime, or leave it out.")
    for option, value in (("--speed", speed), ("--timeout", timeout)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option}: {value:g} is out of range. Give a value above 0.")
    return Timing("lockstep" if clock == "lockstep" else "realtime", speed or 1.0, timeout)


def choose_engine(
    setup: RunSetup,
    name: str,
    timing: Timing,
    broker: str | None,
    ca_file: str | Path | None,
    external: "Ids" = None,
    remote: "Ids" = None,
    run_id: str | None = None,
) -> Engine:
    name = str(name).lower()
    broker = str(broker or "auto")
    if name not in ("mqtt", "batch"):
        raise InputError(f"--engine: unknown engine '{name}'. {suggest(name, ('mqtt', 'batch'))}")
    preflight.check_size(setup, name)
    if name == "batch":
        read_choice(broker, ca_file)  # it needs none, but a slip must not pass unseen
        for option, given in (("--external", external), ("--remote", remote), ("--run-id", run_id)):
            if given not in (None, (), []):
                raise InputError(f"{option} needs a broker, and --engine batch has none. Use --engine mqtt.")
        if timing.clock == "realtime":
            raise InputError("--engine batch runs in virtual time, so it has no --clock realtime. Use --engine mqtt.")

        def drive_batch(hooks: Hooks) -> Outcome:
            return Batch([setup], hooks.watch, hooks.stop, [hooks.settled], hooks.blow_up_limit, hooks.observer).run()[
                0
            ]

        return Engine(name, timing, drive_batch)

    # The batch engine needs no MQTT client.
    from agent.mqtt.connection import probe
    from consensim.engines.mqtt.guests import Guests
    from consensim.engines.mqtt.launcher import opened_nursery, run_processes
    from consensim.engines.mqtt.telemetry import Telemetry

    guests = Guests.read(setup, external, remote, run_id)
    code_for([setup.brief])
    make_room_for(len(setup.agents))
    choice = choose_broker(broker, ca_file)
    if not isinstance(choice, str):
        probe(choice, timing.timeout)

    nursery = None

    def warm_up(stack: ExitStack) -> None:
        nonlocal nursery
        nursery = stack.enter_context(opened_nursery(setup))

    def drive(hooks: Hooks) -> Outcome:
        telemetry = Telemetry(setup, hooks.fields, hooks.watch, hooks.settled, hooks.observer)
        limit = hooks.blow_up_limit
        outcome = run_processes(
            setup,
            choice,
            timing,
            telemetry,
            hooks.requests,
            hooks.stop,
            limit,
            guests,
            hooks.folder,
            nursery,
            talks=hooks.talks,
        )
        if outcome.programs and outcome.steps and timing.clock == "lockstep" and outcome.ending != "interrupted":
            outcome.comparison = compare_with_batch(setup, outcome, limit)
        if outcome.ending == "finished" and (silent := fallen_silent(outcome)):
            outcome.ending = "failed"
            outcome.cause = silent
        return outcome

    return Engine(name, timing, drive, needs_a_folder=guests.any, warm_up=warm_up)


def execute(setup: RunSetup, engine: Engine, output: Output, diagnosed: Container[Status]) -> tuple[Result, bool]:
    """Diagnoses the run if it ends with one of the statuses in `diagnosed`.

    Also says whether a signal came, which may have been too late to cut the run short.
    """
    with ExitStack() as stack:
        engine.warm_up(stack)
        return _execute(setup, engine, output, diagnosed)


def _execute(setup: RunSetup, engine: Engine, output: Output, diagnosed: Container[Status]) -> tuple[Result, bool]:
    began = time.perf_counter()
    if engine.needs_a_folder and not (output.folder or output.under):
        raise InputError("external and remote agents find their logins in the results folder. Give one, with out=.")
    preflight.check_starts(setup)
    fields = preflight.try_one_step(setup)
    solutions = Solutions()
    with np.errstate(all="ignore"), blaming_user_code():
        solutions.of(setup).at(0)  # now, so that a problem too hard to follow is refused before anything is written
        blow_up_limit(setup, solutions.of(setup))  # and likewise a target that fails at some time

    check_features(setup, fields, solutions)
    opening = heading(setup, engine.name, engine.timing.clock)
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        folder = None
        if path := output.path_for(setup.name):
            mode = mode_of_results([setup], path)
            folder = stack.enter_context(claim(path, "run", stand_alone_files([setup]), force=output.force, mode=mode))
            stack.enter_context(noting_start(folder, setup, opening, fields, solutions))
            if output.on_start:
                output.on_start(path)
        outcome = _record(setup, engine, fields, solutions, folder, stop, show=output.progress)
        if folder and folder.earlier_results_wait and outcome.ending in ("failed", "interrupted"):
            folder.take_back()
            outcome.notes.append(f"It never got going, so {path} keeps its earlier results, and nothing of this run.")
            folder = path = None
        verdict = judge(setup, outcome, solutions)
        summary = summarise_run(opening, verdict, fields, time.perf_counter() - began, str(path) if path else None)
        if folder:
            folder.write_json("summary.json", summary)
        context = describe_run(verdict.run, fields)
        times = np.array([setup.time_of(step) for step in outcome.steps])
        metrics = verdict.run.metrics.values
        result = Result(summary, times, outcome.states, context, path, metrics=metrics)
        if folder:
            for feature in features_of(setup):
                for name, content in feature.files(verdict.run).items():
                    folder.write(name, content)
            folder.write_json("context.json", context)
        if verdict.status in diagnosed:  # last, so that the results are safe whatever becomes of it
            from consensim.diagnosis.diagnosing import diagnose  # a run that succeeds does not even load it

            if folder:
                folder.started()
            invocation = Invocation.of(setup.written, [setup], path)
            summary["diagnosis"] = diagnose(verdict, solutions, invocation, stop, shown=output.progress)
            if folder:
                folder.write_json("summary.json", summary)
    return result, stop.is_set()


def _record(
    setup: RunSetup,
    engine: Engine,
    fields: dict[str, int],
    solutions: Solutions,
    folder: Folder | None,
    stop: threading.Event,
    *,
    show: bool,
) -> Outcome:
    with ExitStack() as stack:
        writer = requests = follower = progress = None
        offered = (feature.watching(setup, fields, solutions, folder) for feature in features_of(setup))
        watchers = list(filter(None, [stack.enter_context(each) for each in offered]))
        if folder:
            writer = TrajectoryWriter(stack.enter_context(folder.append_to(TRAJECTORY)), setup.graph.ids, fields)
            if engine.timing.clock == "realtime":
                requests = LinkRequests(setup, folder.path)
                stack.callback(requests.close)
                follower = stack.enter_context(SurvivorsOptimum(folder, setup, solutions))
        if show:
            progress = stack.enter_context(
                RunProgress(setup, engine.name, engine.timing.clock, folder.path if folder else None)
            )

        def watch(step: int, rows: Array) -> None:
            if folder and step > 0:
                folder.started()
            if follower:
                follower.see(step, rows)
            if writer:
                writer.add(setup.time_of(step), rows)
            for watcher in watchers:
                watcher.see(step, rows)
            if progress and (progress.is_due() or step == setup.spec.steps):
                x = honest(setup, setup.judged_in(rows), setup.spec.steps)
                last_regular_sample = step - step % setup.spec.sample_every
                best = solutions.of(setup).at(last_regular_sample)
                progress.show(step, float(consensus_error(x)), distance_to_goal(setup, step, x, best))

        limit = blow_up_limit(setup, solutions.of(setup))
        settled = settled_check(setup, solutions)

        def is_over(step: int, rows: Array) -> bool:
            return any(watcher.failure for watcher in watchers) or bool(settled and settled(step, rows))

        ends_early = is_over if watchers else settled
        observer = observer_of([setup], solutions, folder)
        outcome = engine.drive(Hooks(watch, ends_early, observer, requests, stop, limit, fields, folder, talks=show))
        if outcome.ending == "finished" and (failures := [watcher.failure for watcher in watchers if watcher.failure]):
            outcome.ending = "failed"
            outcome.cause = str(failures[0])
        if not outcome.steps:  # it ended before step 0, so only the starts are known
            outcome.steps = [0]
            outcome.samples = first_sample(setup.brief)[None]
            watch(0, outcome.samples[0])
    return outcome
