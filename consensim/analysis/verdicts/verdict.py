"""A run's status, and its verdict in plain words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agent.errors import name_agents
from agent.usercode import blaming_user_code
from consensim.analysis.verdicts import known_causes
from consensim.analysis.verdicts.assessing import assess
from consensim.analysis.verdicts.assessment import BETTER_THAN_STANDING, Assessment
from consensim.analysis.verdicts.durations import duration_needed
from consensim.analysis.verdicts.feature import Ruling, features_of, subject_of
from consensim.analysis.verdicts.growth import growth_rate, is_diverging
from consensim.analysis.verdicts.noise_floor import noise_floor, sources_of_noise
from consensim.analysis.verdicts.observing import FAILURE
from consensim.analysis.verdicts.survivors import Survivors
from consensim.analysis.verdicts.trends import LAST_STRETCH
from consensim.engines.outcome import Outcome
from consensim.results.distances import farthest
from consensim.results.status import Status
from consensim.solver.solutions import Solutions
from scenarios.setup import RunSetup

ANOTHER_POINT = 10  # tolerances away from the optimum
OVERFLOW_FROM = 1e6  # beyond this size of x, a cost that is no number has overflowed, and has not left its domain


class Verdict(NamedTuple):
    run: Assessment
    status: Status
    message: str


def judge(setup: RunSetup, outcome: Outcome, solutions: Solutions) -> Verdict:
    return judge_all([setup], [outcome], solutions)[0]


def judge_all(setups: Sequence[RunSetup], outcomes: Sequence[Outcome], solutions: Solutions) -> list[Verdict]:
    """Judges runs that differ in their seeds alone, and have the same steps as samples."""
    with np.errstate(all="ignore"), blaming_user_code():
        return [_verdict_on(run) for run in assess(setups, outcomes, solutions)]


def _verdict_on(run: Assessment) -> Verdict:
    setup, outcome = run.setup, run.outcome
    failure = outcome.observed.get(FAILURE) or run.metrics.failure
    if failure and outcome.ending in ("finished", "diverged"):
        return Verdict(run, Status.FAILED, f"{failure}")
    status = _status_at_the_end(run) if outcome.ending == "finished" else Status(outcome.ending)
    ruling = Ruling(status, _headline(run, status))
    for feature in features_of(setup) if outcome.ending == "finished" else ():
        ruling = feature.overrule(run, ruling)
        status = status if ruling.status == Status.VIOLATED else ruling.status  # which says nothing of the end
    remarks = [remark for feature in features_of(setup) for remark in feature.remarks(run, status)]
    explanation = [*_what_counts(run), *remarks, *_why(run, status)]
    sentences = [ruling.headline, *explanation, run.optimum.warning, *outcome.notes]
    return Verdict(run, ruling.status, " ".join(filter(None, map(str.strip, sentences))))


def _status_at_the_end(run: Assessment) -> Status:
    if is_diverging(run) and run.settling_step is None:
        return Status.DIVERGED
    if run.setup.judge:
        return Status.UNSETTLED if run.settling_step is None else Status.CONVERGED
    if run.settling_step is not None:
        moves_until = run.settling_step if run.setup.drifts else run.setup.change_steps.max(initial=0)
        goal_is_passing_by = min(moves_until, run.settling_step) > (1 - LAST_STRETCH) * run.last_step
        if not goal_is_passing_by:
            return Status.CONVERGED
    if _is_tracking(run):
        return Status.TRACKING
    if not run.setup.goal.needs_solving:
        is_beside_it = run.setup.goal.is_a_place and not run.setup.moves and run.at_rest
        return Status.BIASED if is_beside_it else Status.UNSETTLED
    if run.settling_step is not None or run.disagreements[-1] > run.tolerance or run.optimum.kind == "unverified":
        return Status.UNSETTLED
    error = run.errors[-1]
    may_be_another_basin = not run.solution.cost.convex and not error <= ANOTHER_POINT * run.tolerance
    if may_be_another_basin and run.solution.is_stationary(run.estimate, run.optimum, run.tolerance):
        return Status.LOCAL
    if has_come_to_rest(run):
        return Status.BIASED
    return Status.UNSETTLED


def _is_tracking(run: Assessment) -> bool:
    if not (run.setup.moves and run.optimum.trusted):
        return False
    optimum = run.optimum.point if run.path is None else run.path
    places = run.setup.goal.places(run.x, run.setup.times_of(run.outcome.steps), optimum)
    second_half = np.broadcast_to(places, run.x.shape)[run.sample_at(0.5) :, run.alive]
    error_of_standing_still = farthest(second_half, second_half.mean(axis=0)).max()
    return bool((run.tracking_error or 0) < BETTER_THAN_STANDING * error_of_standing_still)


def has_come_to_rest(run: Assessment) -> bool:
    """Whether the agents are where they will stay, whether or not they agree."""
    return not np.isnan(run.errors[-1]) and run.at_rest and _can_be_biased(run)


def _can_be_biased(run: Assessment) -> bool:
    """Whether agents that seem to be at rest may truly be, and are not crawling along a valley."""
    cost = run.solution.cost
    if run.awaits_a_dead_link and not cost.unserved.any():
        return False
    if (
        run.survivors.dead_links
        or any(feature.can_bias(run.setup) for feature in features_of(run.setup))
        or run.setup.algorithm.seeks == "agreement"
        or (run.optimum.kind == "given" and cost.convex)
    ):
        return True
    if run.cause_of_bias is None:
        return False
    # No stable gradient method crosses a valley in fewer steps than its walls are steeper than its floor.
    way = run.estimate - run.optimum.point
    floor = way @ (cost.gradient(run.estimate) - cost.gradient(run.optimum.point)) / (way @ way)
    walls = np.abs(cost.hessian(run.estimate).diagonal()).max()
    is_valley = cost.convex or floor > 0
    return not is_valley or bool(floor * run.last_step >= walls)


def _headline(run: Assessment, status: Status) -> str:
    time = run.setup.time_of(run.last_step)
    goal = run.setup.goal
    subject = subject_of(features_of(run.setup))
    error = run.errors[-1]
    apart = run.disagreements[-1]
    distance = None if math.isnan(error) else f"{error:.3g} from the optimum"
    if status == Status.DIVERGED and run.outcome.ending == "finished":
        return (
            f"The {subject} swing ever more widely: their error grows at the rate {growth_rate(run):.2g} a second. "
            f"At t = {time:g} they are {goal.missed(error, apart)}."
        )
    if run.setup.judge and run.outcome.ending == "finished":
        return (
            f"Over the last fifth of the run, {run.setup.judge} has the mean size {run.judged_size:.3g}, "
            f"which is {'' if status == Status.CONVERGED else 'not '}within {run.tolerance:.3g}. "
            f"At t = {time:g} the agents are {goal.missed(error, apart)}."
        )
    match status:
        case Status.FAILED:
            return f"The run failed at t = {time:g}. {run.outcome.cause}"
        case Status.INTERRUPTED:
            return f"The run was interrupted at t = {time:g}. The samples so far are kept."
        case Status.DIVERGED if left_its_domain(run):
            return f"Agent {run.outcome.cause} left the domain of its cost at t = {time:g}, so the run ended there."
        case Status.DIVERGED:
            return f"The state of agent {run.outcome.cause} blew up at t = {run.setup.time_of(run.last_step + 1):g}."
        case Status.CONVERGED:
            who = f"{len(run.alive):,} {'honest ' * bool(run.attackers)}{subject}"
            return (
                f"All {who} {goal.arrived(error)}, and have been within "
                f"{run.tolerance:.3g} since t = {run.setup.time_of(run.settling_step or 0):g}."
            )
        case Status.TRACKING:
            moving_goal = goal.name.replace(" ", " moving ")
            return f"The agents follow {moving_goal}, to within {run.tracking_error:.3g} over the second half."
        case Status.LOCAL if distance:
            return f"The agents agree on another stationary point of the summed cost, {distance}."
        case Status.LOCAL:
            return "The agents agree on a stationary point of the summed cost."
        case Status.BIASED if goal.needs_solving:
            return f"The agents agree to within {apart:.2g} and are at rest, but {distance}."
    where = goal.missed(error, apart)
    if (floor := noise_floor(run)) is not None:
        causes = " and ".join(sources_of_noise(run))
        return f"Under {causes}, the agents have reached a noise floor, {floor:.3g} from {goal.name}."
    if run.optimum.kind == "unverified":
        return f"At t = {time:g} the agents are {where}."
    if run.settling_step is not None and goal.needs_solving:
        return f"At t = {time:g} the moving optimum is only passing by the agents, which are {where}."
    # On a kink agents can jump to and fro, and be in the same place at every sample.
    if run.at_rest and (not goal.needs_solving or (apart > run.tolerance and not run.solution.cost.nonsmooth)):
        return f"At t = {time:g} the agents are at rest, but {where}."
    return f"At t = {time:g} the {subject} have not settled: they are {where}."


def _what_counts(run: Assessment) -> list[str]:
    """Says what a finished run's distances are of, where that is not as one would think."""
    if run.outcome.ending != "finished":
        return []
    sentences = []
    if run.errors[-1] <= run.tolerance and run.cost_is_too_high:
        sentences.append(
            f"That is near, but the summed cost there is still {run.cost_gap:.3g} above its minimum, "
            f"against {run.scale.start_gap:.3g} at the start."
        )
    if run.survivors.away:
        judged = "The optimum is that of" if run.setup.goal.needs_solving else "That is among"
        sentences.append(f"{judged} the survivors, without {name_agents(run.survivors.away)}.")
    if run.optimum.unique is False:
        sentences.append("Other points are as good, so the distance is to the nearest minimiser.")
    return sentences


def _why(run: Assessment, status: Status) -> list[str]:
    if status == Status.DIVERGED:
        return [_after_diverging(run)]
    if run.outcome.ending != "finished":
        return []
    split = [_split_network(run.survivors)] if run.survivors.gap else []
    if status == Status.CONVERGED:
        return split
    causes = (feature.cause(run, status) for feature in features_of(run.setup))
    if known := [*(cause for cause in causes if cause is not None), *split]:
        return known
    if status == Status.UNSETTLED and noise_floor(run) is not None:
        return ["A longer run will not lower it."]
    if status == Status.UNSETTLED and run.setup.judge:
        return ["It is still falling." if duration_needed(run) else "It is not falling."]
    return known_causes.after_finishing(run, status) if run.optimum.trusted else []


def _after_diverging(run: Assessment) -> str:
    setup = run.setup
    planned_end = setup.spec.steps
    splits_for_good = Survivors(setup, setup.alive_at(planned_end), planned_end, run.outcome.link_changes).gap
    if run.survivors.gap and splits_for_good:
        return _split_network(run.survivors)
    return known_causes.under_attack(run) or known_causes.unheard(run) or ""


def _split_network(survivors: Survivors) -> str:
    return f"The surviving network {survivors.loss_of_connection}: {survivors.gap}."


def left_its_domain(run: Assessment) -> bool:
    if run.outcome.ending != "diverged":
        return False
    culprit = run.setup.graph.index[run.outcome.cause]
    if culprit not in run.alive:
        return False
    last_values = run.solution.cost.bank.value(run.x[-1:, run.alive])[0]
    is_undefined = np.isnan(last_values[run.alive.index(culprit)])
    return bool(is_undefined and np.abs(run.x[-1, culprit]).max() < OVERFLOW_FROM)
