"""The status and the words of a run that reached its end, where the goal is agreement or a target for each agent."""

from consensim.analysis.distances import farthest
from consensim.analysis.status import Status
from consensim.analysis.verdicts import advice, link_advice
from consensim.analysis.verdicts.assessment import BETTER_THAN_STANDING, LAST_STRETCH, Assessment


def status_of(run: Assessment) -> Status:
    if run.settling_step is not None:
        targets_are_passing_by = run.setup.moves and run.settling_step > (1 - LAST_STRETCH) * run.last_step
        if not targets_are_passing_by:
            return Status.CONVERGED
    if run.targets is None:
        return Status.UNSETTLED
    if run.setup.moves:
        second_half = run.targets[run.sample_at(0.5) :, run.alive]
        error_of_standing_still = farthest(second_half, second_half.mean(axis=0)).max()
        is_tracking = (run.tracking_error or 0) < BETTER_THAN_STANDING * error_of_standing_still
        return Status.TRACKING if is_tracking else Status.UNSETTLED
    return Status.BIASED if run.at_rest else Status.UNSETTLED


def headline(run: Assessment, status: Status) -> str:
    time = run.setup.time_of(run.last_step)
    error = run.errors[-1]
    if status == Status.CONVERGED:
        ended = f"agree to within {error:.2g}" if run.targets is None else f"ended within {error:.2g} of their targets"
        since = run.setup.time_of(run.settling_step or 0)
        return f"All {run.who} {ended}, and have been within {run.tolerance:.3g} since t = {since:g}."
    if status == Status.TRACKING:
        return f"The agents follow their moving targets, to within {run.tracking_error:.3g} over the second half."
    where = f"{error:.2g} apart" if run.targets is None else f"up to {error:.3g} from their targets"
    if run.at_rest:
        return f"At t = {time:g} the agents are at rest, but {where}."
    return f"At t = {time:g} the agents have not settled: they are {where}."


def after_finishing(run: Assessment, status: Status) -> str:
    on_the_links = link_advice.too_late(run) or link_advice.all_lost(run) or link_advice.distortion(run, run.errors[-1])
    if cause := on_the_links or advice.under_attack(run) or advice.coarse_trigger(run):
        return cause
    if run.survivors.dead_links:
        return "Some links have fallen silent for good, and their receivers go on using the last frames."
    duration = advice.duration_needed(run)
    if status != Status.TRACKING and (chatter := advice.chatter(run, duration)):
        return chatter
    if status != Status.UNSETTLED or run.at_rest:
        return ""
    if duration:
        return f"The distance is still falling. Try --duration {duration:g}."
    return f"The distance is not falling. {after_blowing_up(run)}"


def after_blowing_up(run: Assessment) -> str:
    """What makes the coupling of the agents unstable."""
    setup = run.setup
    if any(state.get("self_delay") for state in run.link_states) and setup.longest_delay:
        return "Under self-delay, a long delay makes agents overshoot one another. Try a smaller delay."
    degree = setup.graph.laplacian.diagonal().max()
    if setup.common.algorithm == "consensus" and setup.common.step_size * degree >= 1:
        return f"The step is too long for weights that add up to {degree:g}. Try --step {0.5 / degree:.1g}."
    return ""
