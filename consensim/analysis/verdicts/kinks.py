"""Advice where the optimum lies on a kink of a cost."""

import numpy as np

from agent.algorithms import BUILT_IN
from agent.algorithms.newton.settings import suits_a_barrier
from agent.costs.fitting import ROUNDS_KINKS
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.durations import is_within_reason
from consensim.analysis.verdicts.rivals import can_run, second_order_rival
from consensim.solver.whitening import Whitening

DECAYS = (0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
GENTLE_CHATTER = 0.1  # of the error: the most that one step of a first-order method may move an agent
COLLINEAR = 1e3  # the condition number of scaled columns, which pooling squares, and the kinks then multiply
NEARLY_THERE = 1e-3  # of 1 + the optimum's length
LONGER_RUN = 3  # times the present duration, where the error shows no rate to go by
TOLERANCE_MARGIN = 3  # the tolerance that is advised is this many times the error


def has_falling_step(run: Assessment) -> bool:
    parameter = run.setup.algorithm.decay_parameter
    return parameter is not None and run.setup.parameters[parameter] > 0


def short_on_the_barrier_path(run: Assessment, duration: float | None) -> str:
    """Far from the optimum the error need not fall, since the path may first lead away."""
    error = np.fmax.reduce(run.errors[run.sample_at(0.8) :])
    is_near = error <= NEARLY_THERE * (1 + np.linalg.norm(run.optimum.point))
    has_stalled = is_near and (duration is None or not is_within_reason(run, duration))
    rounding = "The curvature at the kinks is so great that rounding stops them short."
    fits = [each.data for each in run.solution.cost.able(ROUNDS_KINKS)]
    is_collinear = bool(fits) and run.setup.scaling is None and Whitening(np.vstack(fits)).condition > COLLINEAR
    if is_collinear and (has_stalled or run.at_rest or duration is None):
        return (
            f"{rounding} The columns are nearly collinear: try standardise = true and intercept = true in the "
            "cost's table."
        )
    if has_stalled:
        return f"{rounding} If that is near enough, try --set run.tolerance={TOLERANCE_MARGIN * error:.1g}."
    longer = duration if is_near and duration else LONGER_RUN * run.setup.time_of(run.last_step)
    return f"They are still sharpening the costs' kinks. Try --duration {longer:g}."


def rival_on_kinks(run: Assessment) -> str | None:
    rival = second_order_rival(run.setup)
    return f"Try --algorithm {rival}, which solves kinks." if rival and suits_a_barrier(run.setup.brief) else None


def on_a_kink(run: Assessment, duration: float | None) -> str:
    """A smaller step is no cure: with less chatter σ grows more slowly, and the swings last longer."""
    last_fifth = run.sample_at(0.8)
    on_their_way = run.errors[last_fifth:].min() > 2 * run.disagreements[last_fifth:].max()
    nearer = None
    if on_their_way and duration and is_within_reason(run, duration):
        nearer = f"They are still on their way: try --duration {duration:g}."
    elif parameter := run.setup.algorithm.decay_parameter:
        nearer = f"Try --set algorithm.{parameter}={DECAYS[0]:g}, which shrinks the step as the run goes on."
    elif run.setup.algorithm.solves_subproblems and not run.faults and _adaptive_chatters_less(run):
        nearer = "Try --algorithm adaptive, which chatters less."
    if is_piecewise_linear(run):
        return piecewise_linear(run, nearer)
    sentences = (
        "The optimum lies on a kink of a cost, where the gradient jumps, so agents chatter around it.",
        nearer,
        rival_on_kinks(run)
        or (
            "To arrive, write a penalty on ‖s‖₁ as problem.l1, or round the kink off, as in sqrt(u^2 + "
            "0.01) for abs(u)."
        ),
    )
    return " ".join(filter(None, sentences))


def piecewise_linear(run: Assessment, nearer: str | None) -> str:
    algorithm = run.setup.algorithm
    is_known_to_fail = algorithm in BUILT_IN and not (algorithm.decay_parameter or algorithm.needs_convex_costs)
    claim = f", which {algorithm.name} cannot solve" if is_known_to_fail else ""
    cause = (
        f"The summed cost is piecewise linear{claim}: it has no curvature, "
        "and its gradient jumps at the kink where the optimum lies."
    )
    return " ".join(filter(None, [cause, nearer, rival_on_kinks(run)]))


def is_piecewise_linear(run: Assessment) -> bool:
    """Whether the summed cost has kinks, and no curvature at the starts, nor between them and the optimum."""
    cost = run.solution.cost
    if not cost.nonsmooth or not np.isfinite(run.optimum.point).all():
        return False
    offset = np.sqrt(np.arange(2, cost.dimension + 2))  # irrational, so that the points lie on no kink
    points = (run.optimum.point + offset / 100, run.optimum.point - offset, cost.starts[0] + offset / 10)
    return not any(cost.hessian(point).any() for point in points)


def _adaptive_chatters_less(run: Assessment) -> bool:
    setup = run.setup
    slope = np.linalg.norm(run.solution.cost.bank.gradient(run.starts), axis=-1).max()
    stride = setup.spec.step_size * setup.parameters["gain"] * slope / setup.graph.left_eigenvector.min()
    return can_run(setup, "adaptive") and bool(stride <= GENTLE_CHATTER * min(run.errors[-1], run.errors[0]))
