"""Why a run did not arrive, and what to try. A test follows each piece of advice."""

import math

import numpy as np

from agent.algorithms import BUILT_IN
from agent.algorithms.base import defines
from agent.algorithms.baselines.consensus import Consensus
from agent.algorithms.baselines.trimmed_mean import TrimmedMean
from agent.algorithms.newton import Newton
from agent.arrays import Array
from agent.brief import DENSE_SAMPLES
from agent.errors import name_agents
from consensim.analysis.distances import farthest
from consensim.analysis.outputs import allowed_supply_error
from consensim.analysis.status import Status
from consensim.analysis.verdicts import link_advice
from consensim.analysis.verdicts.assessment import TRANSIT, Assessment
from consensim.analysis.verdicts.conditioning import bad_conditioning, roughly
from consensim.analysis.verdicts.rivals import can_run, fault_tolerant_rival, second_order_rival
from consensim.solver.probing import Neighbourhood

ROUNDING = 1e-11  # of the optimum's size
# A longer run is advised if it is at most A_LITTLE_LONGER times as long. It is also advised if it is at most
# MUCH_LONGER times as long, counting a short run as one of USUAL_STEPS, and has at most MOST_STEPS.
A_LITTLE_LONGER = 3
MUCH_LONGER = 30
USUAL_STEPS = 6000
MOST_STEPS = 10**6
FEWEST_STEPS = 300  # another algorithm takes one iteration a step, and needs about this many
CLEAR_FALL = 0.9  # the error's peaks must fall to this share from one fifth of the run to the next, or fall steadily
RATE_MARGIN = 1.5  # on the time that the measured rate says is needed
DURATION_MARGIN = 1.1  # against rounding the duration to two digits
SAFE_STRIDE = 0.2  # a discrete method's step, times the steepest curvature
DECAYS = (0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
WITHIN_THRESHOLDS = 10  # an error of up to this many times a trigger's threshold can be the threshold's doing
CHATTER_STEPS = 2  # an error of up to this many of the longest early steps can be chatter
CAME_NEAR = 0.1  # of the greatest error
STEP_CUTS = (0.01, 0.2)  # the least and the greatest share of the step that is advised against chatter
NO_PULL = 1e-4  # of the costs' slopes at the agents' mean. Agents that pull on one another stand on steeper ones.
GENTLE_CHATTER = 0.1  # of the error: the most that one step of a first-order method may move an agent


def after_finishing(run: Assessment, status: Status) -> str:
    """For a run that reached its end without converging. The first cause that fits is given."""
    setup = run.setup
    optimum = run.optimum
    cost = run.solution.cost
    if run.outcome.wall_clock and run.outcome.wall_clock.frames_late:
        return _transit_bias(run) if status == Status.BIASED else ""  # the engine's own note has the cure
    if unheard := link_advice.too_late(run) or link_advice.all_lost(run):
        return unheard
    if attack := under_attack(run):
        return attack
    if setup.algorithm in (Consensus, TrimmedMean):  # neither is meant to reach the optimum
        return run.cause_of_bias or ""
    if status == Status.LOCAL:
        return "A descent stays in the basin that it starts in. Try other starts (x0), such as the optimum."
    if math.isinf(setup.common.parameters.get("patience", 0)) and run.survivors.dead_links:
        return (
            "Some links have fallen silent for good, and are still trusted. "
            f"Try --set algorithm.patience={link_advice.suggested_patience(run):g}."
        )
    if optimum.kind == "given" and run.solution.is_stationary(run.estimate, optimum, run.tolerance):
        return "They are at a stationary point of the summed cost. Check problem.optimum, or leave it out."
    if run.errors[-1] <= ROUNDING * np.linalg.norm(optimum.point) and not run.cost_is_too_high:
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
    if particular := _near_tie(run) or _each_on_its_own(run) or chatter(run, duration):
        return particular
    if swinging := _between_sets(run, duration):
        return swinging
    stuck = status == Status.BIASED or not (duration or setup.algorithm.exact_under_faults)
    rival = fault_tolerant_rival(setup)
    if run.survivors.dead_links and stuck and rival:
        return (
            "Some links have fallen silent for good, and their receivers go on using the last frames. "
            f"Try --algorithm {rival} --set algorithm.patience={link_advice.suggested_patience(run):g}."
        )
    if status == Status.BIASED:
        return f"{_transit_bias(run)} {_try([rival and f'--algorithm {rival}'])}"
    if (cost.kinked or cost.opaque) and not _has_falling_step(run) and Neighbourhood(cost, optimum.point).is_kink():
        return _on_a_kink(run, duration)
    if run.at_rest and (constant_step := _constant_step(run)):
        return constant_step
    return _too_slow(run, duration)


def after_blowing_up(run: Assessment) -> str:
    setup = run.setup
    # To blow a run up, a distortion must be about as large as the problem, unless the algorithm sends running sums.
    size = np.nanmax([run.errors[0], np.linalg.norm(run.optimum.point), 1.0])
    explained = run.tolerance if setup.algorithm.exact_under_faults else size / link_advice.NOTICEABLE_DISTORTION
    if (
        on_the_links := link_advice.too_late(run)
        or link_advice.impatience(run)
        or link_advice.distortion(run, explained)
    ):
        return on_the_links
    if _is_piecewise_linear(run) and not _has_falling_step(run):
        return _piecewise_linear(run, None)
    if conditioning := bad_conditioning(setup, run.solution.cost, run.optimum):
        return conditioning
    rivals = [None if setup.algorithm.exact_under_faults else fault_tolerant_rival(setup), second_order_rival(setup)]
    shortest = FEWEST_STEPS * setup.common.step_size
    longer = f" --duration {shortest:g}" if setup.checked.run.duration < shortest else ""
    return _try([_gentler_step(run), *(f"--algorithm {rival}{longer}" for rival in dict.fromkeys(rivals) if rival)])


def under_attack(run: Assessment) -> str | None:
    setup = run.setup
    begun = {attack.agent for attack in setup.attacks if attack.lie.window.first <= run.last_step}
    if not begun:
        return None
    if setup.algorithm is TrimmedMean:
        return None if setup.goal != "optimum" else run.cause_of_bias
    cause = f"False values came from {name_agents([name for name in setup.graph.ids if name in begun])}."
    if setup.algorithm not in BUILT_IN or not (run.attackers or run.at_rest or run.outcome.ending == "diverged"):
        return cause if run.attackers else None
    return f"{cause} Of the built-in algorithms, only trimmed-mean withstands an attacker."


def coarse_trigger(run: Assessment) -> str | None:
    """The threshold is still large enough at the end to hide an error of this size."""
    trigger = run.setup.common.trigger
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
    step_size = setup.common.step_size
    smaller = step_size * np.clip(run.tolerance / error / 2, *STEP_CUTS)
    return (
        f"That is no more than a step of {step_size:g} s can move an agent, so they may be chattering, as under a "
        f"sign or a root. Try a smaller step (--step {smaller:.1g})."
    )


def _near_tie(run: Assessment) -> str | None:
    """Eased outputs move at a steady rate, in proportion to the gap between their generators' costs."""
    if not run.setup.common.eases_outputs or not run.optimal_outputs:
        return None
    agents = list(run.optimal_outputs)
    best = np.array([run.optimal_outputs[agent].sum() for agent in agents])
    since = run.sample_at(0.8)
    earlier, latest = np.abs(run.outcome.samples[[since, -1]][:, agents, run.setup.dimension] - best).sum(axis=1)
    if latest <= allowed_supply_error(run.solution.cost) or run.supply_is_off or not latest < earlier:
        return None
    more_steps = RATE_MARGIN * latest / (earlier - latest) * (run.last_step - run.outcome.steps[since])
    duration = DURATION_MARGIN * run.setup.time_of(run.last_step + FEWEST_STEPS + round(more_steps))
    return (
        "Some generators' costs nearly tie, so output passes only slowly from the dearer to the cheaper. "
        f"Try --duration {float(f'{duration:.2g}'):g}."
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


def _has_falling_step(run: Assessment) -> bool:
    parameter = run.setup.algorithm.decay_parameter
    return parameter is not None and run.setup.common.parameters[parameter] > 0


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
    rival = None if _is_piecewise_linear(run) else second_order_rival(run.setup)
    other_method = rival and f"--algorithm {rival}"
    if duration is None:
        return f"The distance is not falling. {conditioning or _try([other_method])}"
    if not _is_within_reason(run, duration):
        slowly = f"The distance falls so slowly that arriving would take about {roughly(duration)} s."
        return f"{slowly} {conditioning or _try([other_method])}"
    if conditioning:
        return f"The distance is still falling. Try --duration {duration:g}. {conditioning}"
    return f"The distance is still falling. {_try([f'--duration {duration:g}', other_method])}"


def _between_sets(run: Assessment, duration: float | None) -> str | None:
    setup = run.setup
    is_arriving = duration is not None and _is_within_reason(run, duration)
    if not setup.common.sets_differ or setup.algorithm.second_order or run.at_rest or is_arriving:
        return None
    rival = second_order_rival(setup)
    patience = f" --set algorithm.patience={link_advice.suggested_patience(run):g}" if run.survivors.dead_links else ""
    return (
        f"The agents' sets differ, and {setup.common.algorithm} only projects each agent onto its own, so they "
        f"oscillate between the sets. {_try([rival and f'--algorithm {rival}{patience}'])}"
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
    if parameter is None or setup.common.parameters[parameter] != 0:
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


def _on_a_kink(run: Assessment, duration: float | None) -> str:
    """A smaller step is no cure: with less chatter σ grows more slowly, and the swings last longer."""
    last_fifth = run.sample_at(0.8)
    on_their_way = run.errors[last_fifth:].min() > 2 * run.disagreements[last_fifth:].max()
    nearer = None
    if on_their_way and duration and _is_within_reason(run, duration):
        nearer = f"They are still on their way: try --duration {duration:g}."
    elif parameter := run.setup.algorithm.decay_parameter:
        nearer = f"Try --set algorithm.{parameter}={DECAYS[0]:g}, which shrinks the step as the run goes on."
    elif run.setup.algorithm is Newton and not run.faults and _adaptive_chatters_less(run):
        nearer = "Try --algorithm adaptive, which chatters less."
    if _is_piecewise_linear(run):
        return _piecewise_linear(run, nearer)
    sentences = (
        "The optimum lies on a kink of a cost, where the gradient jumps, so agents chatter around it.",
        nearer,
        "To arrive, write a penalty on ‖s‖₁ as problem.l1, or round the kink off, as in sqrt(u^2 + 0.01) for abs(u).",
    )
    return " ".join(filter(None, sentences))


def _piecewise_linear(run: Assessment, nearer: str | None) -> str:
    algorithm = run.setup.algorithm
    is_known_to_fail = algorithm in BUILT_IN and not algorithm.decay_parameter
    claim = f", which {algorithm.name} cannot solve" if is_known_to_fail else ""
    cause = (
        f"The summed cost is piecewise linear{claim}: it has no curvature, "
        "and its gradient jumps at the kink where the optimum lies."
    )
    return f"{cause} {nearer or ''}"


def _is_piecewise_linear(run: Assessment) -> bool:
    """Whether the summed cost has kinks, and no curvature at the starts, nor between them and the optimum."""
    cost = run.solution.cost
    if not cost.kinked or not np.isfinite(run.optimum.point).all():
        return False
    offset = np.sqrt(np.arange(2, cost.dimension + 2))  # irrational, so that the points lie on no kink
    points = (run.optimum.point + offset / 100, run.optimum.point - offset, cost.starts[0] + offset / 10)
    return not any(cost.hessian(point).any() for point in points)


def _adaptive_chatters_less(run: Assessment) -> bool:
    setup = run.setup
    slope = np.linalg.norm(run.solution.cost.bank.gradient(_starts(run)), axis=-1).max()
    stride = setup.common.step_size * setup.common.parameters["gain"] * slope / setup.graph.left_eigenvector.min()
    return can_run(setup, "adaptive") and bool(stride <= GENTLE_CHATTER * min(run.errors[-1], run.errors[0]))


def duration_needed(run: Assessment) -> float | None:
    """From the rate at which the error's peaks fall, with some to spare. None where they do not."""
    errors = np.fmax(run.errors, run.disagreements) if run.targets is None else run.errors
    fourth_fifth = run.sample_at(0.6)
    last_fifth = run.sample_at(0.8)
    earlier_peak = np.fmax.reduce(errors[fourth_fifth : last_fifth + 1])
    later_peak = np.fmax.reduce(errors[last_fifth:])
    falls_steadily = later_peak < earlier_peak and (np.diff(errors[fourth_fifth:]) <= 0).all()
    if not (later_peak < CLEAR_FALL * earlier_peak or falls_steadily):
        return None
    goal = run.tolerance
    if run.cost_is_too_high:  # the gap falls with the square of the distance
        goal = min(goal, errors[-1] * math.sqrt(run.scale.allowed_gap / run.cost_gap))
    steps = run.outcome.steps
    rate = np.log(earlier_peak / later_peak) / max(1, steps[last_fifth] - steps[fourth_fifth])
    more_steps = RATE_MARGIN * max(0, np.log(later_peak / goal)) / rate
    return float(f"{DURATION_MARGIN * (run.last_step + more_steps) * run.setup.common.step_size:.2g}")


def _is_within_reason(run: Assessment, duration: float) -> bool:
    steps = duration / run.setup.common.step_size
    much_longer = min(MOST_STEPS, MUCH_LONGER * max(run.last_step, USUAL_STEPS))
    return steps <= max(A_LITTLE_LONGER * run.last_step, much_longer)


def _gentler_step(run: Assessment) -> str | None:
    """One that the costs' curvature and the coupling allow, where they explain the blow-up and the run stays short."""
    setup = run.setup
    parameter = setup.algorithm.step_parameter
    if setup.algorithm.exact_under_faults and not parameter:
        return None
    starts = _starts(run)
    hessians = run.solution.cost.bank.in_portions("hessian", starts)
    curvature = np.nan_to_num(max(np.abs(hessian).sum(axis=-1).max() for _, hessian in hessians))
    steepest = curvature * setup.common.parameters["gain"] / setup.graph.left_eigenvector.min()
    if parameter:
        smaller = min(setup.common.parameters[parameter] / 10, SAFE_STRIDE / steepest if steepest else math.inf)
        return f"a smaller algorithm.{parameter}, such as {smaller:.1g}"
    if setup.longest_delay:  # no step cures what delay does
        return None

    # The coupling gain σ + ρ grows with the square of the disagreement, which the way to go bounds.
    degree = max(sum(link.weight for link in brief.links) for brief in setup.briefs)
    way_to_go = np.nan_to_num(np.linalg.norm(starts[0] - run.optimum.point, axis=1).max())
    disagreement = degree * max(way_to_go, np.ptp(starts, axis=1).max())
    stiffness = steepest + degree * (2 + disagreement**2)
    smaller = float(f"{min(setup.common.step_size / 10, 1 / stiffness):.1g}")
    return f"a smaller step (--step {smaller:g})" if setup.checked.run.duration <= MOST_STEPS * smaller else None


def _starts(run: Assessment) -> Array:
    """Of the surviving agents, as (1, agents, n)."""
    return np.array([[run.setup.briefs[position].x0 for position in run.alive]])
