"""Why a run did not arrive, and what to try. A test follows each piece of advice."""

import math

import numpy as np

from agent.algorithms import BUILT_IN
from agent.algorithms.base import defines
from agent.algorithms.newton.settings import follows_barrier, suits_a_barrier
from agent.errors import name_agents
from agent.spec import DENSE_SAMPLES
from consensim.analysis.verdicts import link_advice
from consensim.analysis.verdicts.assessment import TRANSIT, Assessment
from consensim.analysis.verdicts.conditioning import bad_conditioning, roughly
from consensim.analysis.verdicts.durations import (
    MOST_STEPS,
    RATE_MARGIN,
    duration_needed,
    is_within_reason,
)
from consensim.analysis.verdicts.kinks import (
    DECAYS,
    has_falling_step,
    is_piecewise_linear,
    on_a_kink,
    piecewise_linear,
    short_on_the_barrier_path,
)
from consensim.analysis.verdicts.rivals import fault_tolerant_rival, second_order_rival
from consensim.results.distances import farthest
from consensim.results.status import Status
from consensim.solver.probing import Neighbourhood
from scenarios.method import has_patience

ERROR_AT_PRECISION = 1e-11  # of the optimum's size
FEWEST_STEPS = 300  # another algorithm takes one iteration a step, and needs about this many
SAFE_STRIDE = 0.2  # a discrete method's step, times the steepest curvature
WITHIN_THRESHOLDS = 10  # an error of up to this many times a trigger's threshold can be the threshold's doing
CHATTER_STEPS = 2  # an error of up to this many of the longest early steps can be chatter
CAME_NEAR = 0.1  # of the greatest error
STEP_CUTS = (0.01, 0.2)  # the least and the greatest share of the step that is advised against chatter
NO_PULL = 1e-4  # of the costs' slopes at the agents' mean. Agents that pull on one another stand on steeper ones.


def after_finishing(run: Assessment, status: Status) -> str:
    """Advises on a run that reached its end without converging. The first cause that fits is given."""
    setup = run.setup
    optimum = run.optimum
    cost = run.solution.cost
    if run.outcome.wall_clock and run.outcome.wall_clock.frames_late:
        return _transit_bias(run) if status == Status.BIASED else ""  # the engine's own note has the cure
    if unheard := link_advice.too_late(run) or link_advice.all_lost(run):
        return unheard
    if attack := under_attack(run):
        return attack
    if not setup.goal.needs_solving:
        return _without_an_optimum(run, status)
    if setup.algorithm.seeks != "optimum":
        return run.cause_of_bias or ""
    if status == Status.LOCAL:
        return "A descent stays in the basin that it starts in. Try other starts (x0), such as the optimum."
    if has_patience(setup.algorithm) and math.isinf(setup.patience) and run.survivors.dead_links:
        return (
            "Some links have fallen silent for good, and are still trusted. "
            f"Try --set algorithm.patience={link_advice.suggested_patience(run):g}."
        )
    if run.awaits_a_dead_link:
        longer = 2 * (setup.time_of(run.last_step) + setup.patience)
        return (
            f"Some links have fallen silent for good, and are dropped only after {setup.patience:g} s. "
            f"Try --duration {longer:g}."
        )
    if optimum.kind == "given" and run.solution.is_stationary(run.estimate, optimum, run.tolerance):
        return "They are at a stationary point of the summed cost. Check problem.optimum, or leave it out."
    if run.errors[-1] <= ERROR_AT_PRECISION * np.linalg.norm(optimum.point) and not run.cost_is_too_high:
        return "That is as near as rounding allows, for numbers of this size."
    if status == Status.TRACKING:
        return _while_tracking(run)
    if (
        on_the_links := link_advice.impatience(run)
        or link_advice.distortion(run, run.errors[-1])
        or coarse_trigger(run)
    ):
        return on_the_links

    duration = duration_needed(run)
    if particular := _each_on_its_own(run) or chatter(run, duration):
        return particular
    if swinging := _between_sets(run, duration):
        return swinging
    stuck = status == Status.BIASED or not (duration or setup.algorithm.exact_under_faults)
    rival = fault_tolerant_rival(setup)
    if run.survivors.dead_links and stuck and rival:
        return (
            "Some links have fallen silent for good, and their receivers go on using the last frames. "
            f"Try --algorithm {rival}."
        )
    if status == Status.BIASED:
        return f"{_transit_bias(run)} {_try([rival and f'--algorithm {rival}'])}"
    if follows_barrier(setup.spec):
        return short_on_the_barrier_path(run, duration)
    if (cost.nonsmooth or cost.opaque) and not has_falling_step(run) and Neighbourhood(cost, optimum.point).is_kink():
        return on_a_kink(run, duration)
    if run.at_rest and (constant_step := _constant_step(run)):
        return constant_step
    return _too_slow(run, duration)


def after_blowing_up(run: Assessment) -> str:
    setup = run.setup
    if not setup.goal.needs_solving:
        return _unstable_coupling(run)
    # To blow a run up, a distortion must be about as large as the problem, unless the algorithm sends running sums.
    size = np.nanmax([run.errors[0], np.linalg.norm(run.optimum.point), 1.0])
    explained = run.tolerance if setup.algorithm.exact_under_faults else size / link_advice.NOTICEABLE_DISTORTION
    if (
        on_the_links := link_advice.too_late(run)
        or link_advice.impatience(run)
        or link_advice.distortion(run, explained)
    ):
        return on_the_links
    if is_piecewise_linear(run) and not has_falling_step(run) and not follows_barrier(setup.spec):
        return piecewise_linear(run, None)
    if conditioning := bad_conditioning(setup, run.solution.cost, run.optimum):
        return conditioning
    rivals = [None if setup.algorithm.exact_under_faults else fault_tolerant_rival(setup), second_order_rival(setup)]
    shortest = FEWEST_STEPS * setup.spec.step_size
    longer = f" --duration {shortest:g}" if setup.checked.run.duration < shortest else ""
    return _try([_gentler_step(run), *(f"--algorithm {rival}{longer}" for rival in dict.fromkeys(rivals) if rival)])


def _without_an_optimum(run: Assessment, status: Status) -> str:
    if cause := link_advice.distortion(run, run.errors[-1]) or coarse_trigger(run):
        return cause
    if run.survivors.dead_links:
        return "Some links have fallen silent for good, and their receivers go on using the last frames."
    duration = duration_needed(run)
    if status != Status.TRACKING and (chattering := chatter(run, duration)):
        return chattering
    if status != Status.UNSETTLED or run.at_rest:
        return ""
    if duration:
        return f"The distance is still falling. Try --duration {duration:g}."
    return f"The distance is not falling. {_unstable_coupling(run)}"


def _unstable_coupling(run: Assessment) -> str:
    setup = run.setup
    if any(state.get("self_delay") for state in run.link_states) and setup.longest_delay:
        return "Under self-delay, a long delay makes agents overshoot one another. Try a smaller delay."
    degree = setup.graph.laplacian.diagonal().max()
    if setup.algorithm.seeks == "agreement" and setup.spec.step_size * degree >= 1:
        return f"The step is too long for weights that add up to {degree:g}. Try --step {0.5 / degree:.1g}."
    return ""


def under_attack(run: Assessment) -> str | None:
    setup = run.setup
    begun = {event.agent for event in setup.attacks if event.attack.window.first <= run.last_step}
    if not begun:
        return None
    if setup.algorithm.seeks == "resilience":
        return run.cause_of_bias if setup.goal.needs_solving else None
    cause = f"False values came from {name_agents([name for name in setup.graph.ids if name in begun])}."
    if setup.algorithm not in BUILT_IN or not (run.attackers or run.at_rest or run.outcome.ending == "diverged"):
        return cause if run.attackers else None
    return f"{cause} Of the built-in algorithms, only trimmed-mean withstands an attacker."


def coarse_trigger(run: Assessment) -> str | None:
    """The threshold is still large enough at the end to hide an error of this size."""
    trigger = run.setup.spec.trigger
    if trigger is None or not trigger.threshold or trigger.heartbeat or defines(run.setup.algorithm, "should_send"):
        return None
    duration = run.setup.time_of(run.last_step)
    last_threshold = trigger.threshold * math.exp(-trigger.decay * duration)
    if run.errors[-1] > WITHIN_THRESHOLDS * last_threshold:
        return None
    decay = math.log(WITHIN_THRESHOLDS * trigger.threshold / run.tolerance) * RATE_MARGIN / duration
    return (
        f"The trigger's threshold ends at {last_threshold:.2g}, and agents do not hear of smaller moves. "
        f"Try --set trigger.decay={decay:.2g}."
    )


def chatter(run: Assessment, duration: float | None) -> str | None:
    """A plugin whose agents came near, and stay no farther off than its first steps were long."""
    setup = run.setup
    if setup.algorithm in BUILT_IN or setup.algorithm.step_parameter or duration or run.last_step < DENSE_SAMPLES:
        return None
    first_moves = farthest(np.diff(run.x[:DENSE_SAMPLES], axis=0), np.zeros(1))
    error = run.errors[-1]
    if not error <= min(CHATTER_STEPS * np.fmax.reduce(first_moves), CAME_NEAR * np.fmax.reduce(run.errors)):
        return None
    step_size = setup.spec.step_size
    smaller = step_size * np.clip(run.tolerance / error / 2, *STEP_CUTS)
    return (
        f"That is no more than a step of {step_size:g} s can move an agent, so they may be chattering, as under a "
        f"sign or a root. Try a smaller step (--step {smaller:.1g})."
    )


def _each_on_its_own(run: Assessment) -> str | None:
    if run.disagreements[-1] <= run.tolerance:
        return None
    gradient = run.solution.cost.bank.gradient
    own_slopes = np.abs(gradient(run.x[-1:, run.alive])).max()
    slopes_together = np.abs(gradient(np.tile(run.estimate, (1, len(run.alive), 1)))).max()
    if not own_slopes < NO_PULL * slopes_together:
        return None
    return "Each agent is at the minimiser of its own cost, as if it heard nobody. Check that they use their links."


def _try(cures: list[str | None]) -> str:
    offered = list(filter(None, cures))
    return f"Try {', or '.join(offered)}." if offered else ""


def _transit_bias(run: Assessment) -> str:
    """The algorithm's own account of its bias, and first, if it applies, that no delay was set at all."""
    cause = run.cause_of_bias or ""
    if cause and run.outcome.wall_clock and TRANSIT in run.faults.names:
        longest = max(transit.largest for transit in run.outcome.wall_clock.transits)
        return f"No link is set to delay frames, but on the wall clock they took up to {longest:.2g} s. {cause}"
    return cause


def _too_slow(run: Assessment, duration: float | None) -> str:
    conditioning = bad_conditioning(run.setup, run.solution.cost, run.optimum)
    rival = None if is_piecewise_linear(run) and not suits_a_barrier(run.setup.brief) else second_order_rival(run.setup)
    other_method = rival and f"--algorithm {rival}"
    if duration is None:
        return f"The distance is not falling. {conditioning or _try([other_method])}"
    if not is_within_reason(run, duration):
        slowly = f"The distance falls so slowly that arriving would take about {roughly(duration)} s."
        return f"{slowly} {conditioning or _try([other_method])}"
    if conditioning:
        return f"The distance is still falling. Try --duration {duration:g}. {conditioning}"
    return f"The distance is still falling. {_try([f'--duration {duration:g}', other_method])}"


def _between_sets(run: Assessment, duration: float | None) -> str | None:
    setup = run.setup
    is_arriving = duration is not None and is_within_reason(run, duration)
    if not setup.spec.sets_differ or setup.algorithm.second_order or run.at_rest or is_arriving:
        return None
    rival = second_order_rival(setup)
    return (
        f"The agents' sets differ, and {setup.spec.algorithm} only projects each agent onto its own, so they "
        f"oscillate between the sets. {_try([rival and f'--algorithm {rival}'])}"
    )


def _while_tracking(run: Assessment) -> str:
    setup = run.setup
    if setup.algorithm.exact_under_faults and (rival := second_order_rival(setup)):
        return f"Try --algorithm {rival}, which lags less."
    if setup.algorithm.second_order and setup.longest_delay <= 1:
        return "Try a smaller --step, with which the lag shrinks."
    return "They lag by the time that they take to pool what they know."


def _constant_step(run: Assessment) -> str | None:
    """The fastest decay under which the steps still add up to as much as the agents needed to come to rest."""
    setup = run.setup
    parameter = setup.algorithm.decay_parameter
    if parameter is None or setup.parameters[parameter] != 0:
        return None
    cause = "Its step is constant, so each agent's own cost holds it away from the others."
    still_moving = np.flatnonzero(farthest(run.x, run.x[-1]) > 0.1 * run.errors[-1])
    steps_needed = RATE_MARGIN * run.outcome.steps[still_moving.max(initial=0)]
    is_two_way = all(pair[::-1] in setup.graph.pairs for pair in setup.graph.pairs)
    for decay in DECAYS if is_two_way else ():  # one-way links would leave a bias, whatever the step
        if run.last_step ** (1 - decay) / (1 - decay) >= steps_needed:
            return f"{cause} Try --set algorithm.{parameter}={decay:g}, which shrinks the step as the run goes on."
    rival = fault_tolerant_rival(setup)
    return f"{cause} {_try([rival and f'--algorithm {rival}'])}"


def _gentler_step(run: Assessment) -> str | None:
    """One that the costs' curvature and the coupling allow, where they explain the blow-up and the run stays short."""
    setup = run.setup
    parameter = setup.algorithm.step_parameter
    if setup.algorithm.exact_under_faults and not parameter:
        return None
    starts = run.starts
    hessians = run.solution.cost.bank.in_portions("hessian", starts)
    curvature = np.nan_to_num(max(np.abs(hessian).sum(axis=-1).max() for _, hessian in hessians))
    steepest = curvature * setup.parameters["gain"] / setup.graph.left_eigenvector.min()
    if parameter:
        smaller = min(setup.parameters[parameter] / 10, SAFE_STRIDE / steepest if steepest else math.inf)
        return f"a smaller algorithm.{parameter}, such as {smaller:.1g}"
    if setup.longest_delay:  # no step cures what delay does
        return None

    # The coupling gain σ + ρ grows with the square of the disagreement, which the way to go bounds.
    degree = max(sum(link.weight for link in agent.links) for agent in setup.agents)
    way_to_go = np.nan_to_num(np.linalg.norm(starts[0] - run.optimum.point, axis=1).max())
    disagreement = degree * max(way_to_go, np.ptp(starts, axis=1).max())
    stiffness = steepest + degree * (2 + disagreement**2)
    smaller = float(f"{min(setup.spec.step_size / 10, 1 / stiffness):.1g}")
    return f"a smaller step (--step {smaller:g})" if setup.checked.run.duration <= MOST_STEPS * smaller else None
