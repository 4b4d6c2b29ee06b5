"""What is known of why a run did not arrive, from its settings and its samples alone. It advises nothing.

What would cure the run is for a diagnosis to find, by trying.
"""

import math

import numpy as np

from agent.channel import Tally
from agent.errors import counted, name_agents
from agent.links.effects.bandwidth import airtime
from agent.links.effects.delay import Delay
from consensim.analysis.verdicts.assessment import TRANSIT, Assessment
from consensim.analysis.verdicts.conditioning import conditioning_in_words
from consensim.analysis.verdicts.durations import duration_needed
from consensim.results.status import Status
from consensim.solver.probing import Neighbourhood
from scenarios.method import has_patience

ERROR_AT_PRECISION = 1e-11  # of the optimum's size
NO_PULL = 1e-4  # of the costs' slopes at the agents' mean. Agents that pull on one another stand on steeper ones.


def after_finishing(run: Assessment, status: Status) -> list[str]:
    """Gives the sentences that are true of a run which reached its end without converging."""
    if run.outcome.wall_clock and run.outcome.wall_clock.frames_late and status != Status.BIASED:
        return []  # the engine's own note says more
    if outside := unheard(run) or under_attack(run) or _dead_links(run):
        return [outside]
    if run.setup.goal.needs_solving and (of_the_problem := _of_the_problem(run, status)):
        return [of_the_problem]
    if status == Status.BIASED and run.setup.goal.needs_solving:
        return [_bias(run)]
    if status != Status.UNSETTLED:
        return []
    trend = (
        _constant_step(run) if run.at_rest else f"The distance is {'still' if duration_needed(run) else 'not'} falling."
    )
    return [trend, _shape_of_the_cost(run)] if run.setup.goal.needs_solving else [trend]


def unheard(run: Assessment) -> str | None:
    """Says so if some link delivered nothing after the start, which the user can hardly have meant."""
    if not run.outcome.link_changes:
        too_late = run.setup.for_all_seeds(("too late", run.last_step), lambda: _too_late(run))
        if too_late:
            return too_late
    sent, lost = run.outcome.tallies[[Tally.SENT, Tally.LOST]]
    dead = int(((lost > 0) & (lost >= sent - 1)).sum())
    if run.outcome.ending != "finished" or run.survivors.dead_links or not dead:
        return None
    return f"Every frame after the first was lost on {dead:,} of the {counted(len(sent), 'link')}."


def under_attack(run: Assessment) -> str | None:
    setup = run.setup
    begun = {event.agent for event in setup.attacks if event.attack.window.first <= run.last_step}
    if not begun:
        return None
    if setup.algorithm.seeks == "resilience":
        return run.cause_of_bias if setup.goal.needs_solving else None
    if not (run.attackers or run.at_rest or run.outcome.ending == "diverged"):
        return None
    return f"False values came from {name_agents([name for name in setup.graph.ids if name in begun])}."


def _too_late(run: Assessment) -> str | None:
    duration = run.setup.time_of(run.setup.spec.steps)
    settings = [link.every_setting(0, run.last_step) for link, _ in run.setup.links]
    delays = [min(map(Delay.shortest_delay, own)) for own in settings]
    if late := [delay for delay in delays if delay >= duration]:
        return (
            f"No frame arrived on {counted(len(late), 'link')} after the start, because a delay of {min(late):g} s is "
            "longer than the run. Times are in seconds, unless they have a unit."
        )
    airtimes = [min(map(airtime, own)) for own in settings]
    if long := [seconds for seconds in airtimes if 2 * seconds >= duration]:  # frame 0 is the first to be busy
        return (
            f"No frame arrived on {counted(len(long), 'link')} after the start, because each takes {min(long):.3g} s "
            "to send. A bandwidth is in bits a second, unless it has a unit."
        )
    return None


def _dead_links(run: Assessment) -> str | None:
    setup = run.setup
    if not run.survivors.dead_links:
        return None
    silent = "Some links have fallen silent for good"
    if run.awaits_a_dead_link:
        return f"{silent}, and are dropped only after {setup.patience:g} s."
    if has_patience(setup.algorithm):
        return f"{silent}, and are still trusted." if math.isinf(setup.patience) else None
    return f"{silent}, and their receivers go on using the last frames."


def _of_the_problem(run: Assessment, status: Status) -> str | None:
    optimum = run.optimum
    if run.setup.algorithm.seeks != "optimum":
        return run.cause_of_bias
    if status == Status.LOCAL:
        return "A descent stays in the basin that it starts in."
    if optimum.kind == "given" and run.solution.is_stationary(run.estimate, optimum, run.tolerance):
        return "They are at a stationary point of the summed cost. Check problem.optimum, or leave it out."
    if run.errors[-1] <= ERROR_AT_PRECISION * np.linalg.norm(optimum.point) and not run.cost_is_too_high:
        return "That is as near as rounding allows, for numbers of this size."
    if run.disagreements[-1] <= run.tolerance:
        return None
    gradient = run.solution.cost.bank.gradient
    own_slopes = np.abs(gradient(run.x[-1:, run.alive])).max()
    slopes_together = np.abs(gradient(np.tile(run.estimate, (1, len(run.alive), 1)))).max()
    if own_slopes < NO_PULL * slopes_together:
        return "Each agent is at the minimiser of its own cost, as if it heard nobody."
    return None


def _bias(run: Assessment) -> str:
    """Gives the algorithm's own account of its bias, and first, if it applies, that no delay was set at all."""
    cause = run.cause_of_bias or ""
    if cause and run.outcome.wall_clock and TRANSIT in run.faults.names:
        longest = max(transit.largest for transit in run.outcome.wall_clock.transits)
        return f"No link is set to delay frames, but on the wall clock they took up to {longest:.2g} s. {cause}"
    return cause


def _constant_step(run: Assessment) -> str:
    parameter = run.setup.algorithm.decay_parameter
    if parameter is None or run.setup.parameters[parameter] != 0 or not run.setup.goal.needs_solving:
        return ""
    return "Its step is constant, so each agent's own cost holds it away from the others."


def _shape_of_the_cost(run: Assessment) -> str:
    cost = run.solution.cost
    if (cost.nonsmooth or cost.opaque) and Neighbourhood(cost, run.optimum.point).is_kink():
        return "The optimum lies on a kink of a cost, where the gradient jumps."
    return conditioning_in_words(run.setup, cost, run.optimum) or ""
