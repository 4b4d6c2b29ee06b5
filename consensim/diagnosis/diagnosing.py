"""A diagnosis from start to end: which changes are tried in which order, and which of them names the cause."""

import threading

from agent.errors import name_agents
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.durations import duration_needed
from consensim.analysis.verdicts.feature import Change
from consensim.analysis.verdicts.noise_floor import noise_floor
from consensim.analysis.verdicts.verdict import Verdict, left_its_domain
from consensim.diagnosis import changes
from consensim.diagnosis.bench import Attempt, Bench, Stopped
from consensim.diagnosis.findings import Evidence, conclude
from consensim.diagnosis.not_a_number import first_not_a_number
from consensim.dynamics.flow import Stepping, stepping_of
from consensim.dynamics.steadiness import is_clean
from consensim.engines.progress import Meter
from consensim.results.commands import Invocation
from consensim.results.documents import Diagnosis
from consensim.results.status import FAILURES, Status
from consensim.solver.solutions import Solutions
from scenarios.setup import RunSetup

# The shares of what is left of the budget, which these trials may use:
FOR_THE_SAME_STEP = 0.5  # after a divergence, so that shorter steps get their turn
FOR_SHORTER_STEPS = 0.85
FOR_THE_FLOW = 0.6
FOR_A_GUESS_AT_THE_DURATION = 0.4
# How many shorter steps are tried:
STEPS_BEFORE_THE_FLOW = 3
STEPS_AGAINST_CHATTER = 2
# A longer run goes on until it has settled, but at most for the longest of these:
TIMES_AS_LONG = 4
USUAL_STEPS = 6000
TIMES_THE_NEED = 2  # that the fall of the error suggests
LEAST_LONGER = 1.5  # times the duration. Less would show nothing new.


def diagnose(
    failure: Verdict, solutions: Solutions, invocation: Invocation | None, stop: threading.Event, *, shown: bool
) -> Diagnosis | None:
    """Gives None for a run that succeeded or never came to its end, and if `stop` is set meanwhile."""
    if failure.status not in FAILURES or stop.is_set():
        return None
    opening = f"It ended {failure.status}. Trying changes to find the cause, which Ctrl-C skips."
    with Meter(Bench.budget_for(failure.run.setup), opening, shown=shown) as meter:
        bench = Bench(failure, solutions, stop, meter)
        try:
            evidence = _investigate(failure, bench)
        except Stopped:
            return None
    return conclude(evidence, invocation, is_complete=bench.is_complete)


def _investigate(failure: Verdict, bench: Bench) -> Evidence:
    run = failure.run
    evidence = Evidence(left_out=_left_out(run))
    if evidence.left_out:
        evidence.unchanged = next(iter(bench.attempt([Change("", None, "", {})])), None)
        if evidence.unchanged and evidence.unchanged.status != failure.status:
            return evidence
    evidence.birth = first_not_a_number(run)
    if evidence.birth and not left_its_domain(run):
        return evidence

    if failure.status == Status.DIVERGED:
        _after_diverging(run, bench, evidence)
    else:
        _after_finishing(failure, bench, evidence)
    return evidence


def _after_diverging(run: Assessment, bench: Bench, evidence: Evidence) -> None:
    """A shorter step that cures names the cause, since the network is then not to blame."""
    evidence.attempts = bench.attempt(_at_the_same_step(run.setup), share=FOR_THE_SAME_STEP)
    evidence.first = _shorter_steps(run.setup, bench)
    if run.outcome.ending == "finished" and not evidence.cure:
        evidence.attempts += _longer(run, bench)  # a swing may grow only for a while
    evidence.remedies = _remedies(run.setup, bench)


def _after_finishing(failure: Verdict, bench: Bench, evidence: Evidence) -> None:
    """More time that cures names the cause, since any fault has then only slowed the agents down."""
    setup = failure.run.setup
    is_unsettled = failure.status == Status.UNSETTLED
    if is_unsettled and noise_floor(failure.run) is None:
        evidence.first = _longer(failure.run, bench)
    evidence.attempts = bench.attempt(_at_the_same_step(setup))
    evidence.remedies = _remedies(setup, bench)
    if not evidence.cure:
        evidence.attempts += _shorter_steps(setup, bench, most=STEPS_AGAINST_CHATTER if is_unsettled else 1)


def _at_the_same_step(setup: RunSetup) -> list[Change]:
    return [*changes.without_a_fault(setup), *changes.other_parameters(setup), *changes.without_several_faults(setup)]


def _remedies(setup: RunSetup, bench: Bench) -> list[Attempt]:
    return bench.attempt(changes.remedies(setup), ends_early=True) if setup.goal.needs_solving else []


def _shorter_steps(setup: RunSetup, bench: Bench, most: int | None = None) -> list[Attempt]:
    """Goes down until one cures. For an iterative method, a shorter step would only be a longer run."""
    stepping = stepping_of(setup)
    if stepping is Stepping.ITERATION:
        return []
    attempts: list[Attempt] = []
    has_a_flow = stepping is Stepping.FLOW and is_clean(setup) and most is None
    for change in changes.shorter_steps(setup)[: STEPS_BEFORE_THE_FLOW if has_a_flow else most]:
        made = bench.attempt([change], share=FOR_SHORTER_STEPS, ends_early=True)
        attempts += made
        if not made or made[0].cures:
            break
    if has_a_flow and not any(attempt.cures for attempt in attempts):
        attempts += filter(None, [bench.attempt_the_flow(share=FOR_THE_FLOW)])
    return attempts


def _longer(run: Assessment, bench: Bench) -> list[Attempt]:
    """The duration that it gives is the one after which the trial had arrived and stayed."""
    setup = run.setup
    present = setup.time_of(run.last_step)
    needed = duration_needed(run) or (present + setup.patience if run.awaits_a_dead_link else 0.0)
    wanted = max(TIMES_AS_LONG * present, setup.time_of(USUAL_STEPS), TIMES_THE_NEED * needed)
    is_within_reach = 0 < needed <= TIMES_THE_NEED * bench.affordable_duration(1.0)
    affordable = bench.affordable_duration(1.0 if is_within_reach else FOR_A_GUESS_AT_THE_DURATION)
    if (duration := min(wanted, affordable)) < LEAST_LONGER * present:
        bench.is_complete = False
        return []
    attempts = bench.attempt([changes.longer_duration(duration)], ends_early=True)
    bench.is_complete &= needed <= duration or any(attempt.cures for attempt in attempts)
    return [
        Attempt(changes.longer_duration(each.time), each.status, each.cures, each.time) if each.time > present else each
        for each in attempts
    ]


def _left_out(run: Assessment) -> list[str]:
    """Names what the batch engine cannot repeat."""
    outcome = run.outcome
    parts = {
        f"the external program of {name_agents(list(outcome.programs))}": outcome.programs,
        "the wall clock": outcome.wall_clock,
        "the changes made by hand": outcome.link_changes or outcome.interventions,
    }
    return [words for words, was_there in parts.items() if was_there]
