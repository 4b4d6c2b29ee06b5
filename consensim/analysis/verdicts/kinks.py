"""Advice where the optimum lies on a kink of a cost."""

import numpy as np

from agent.algorithms import BUILT_IN
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.durations import is_within_reason
from consensim.analysis.verdicts.rivals import can_run

DECAYS = (0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
GENTLE_CHATTER = 0.1  # of the error: the most that one step of a first-order method may move an agent


def has_falling_step(run: Assessment) -> bool:
    parameter = run.setup.algorithm.decay_parameter
    return parameter is not None and run.setup.parameters[parameter] > 0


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
        "To arrive, write a penalty on ‖s‖₁ as problem.l1, or round the kink off, as in sqrt(u^2 + 0.01) for abs(u).",
    )
    return " ".join(filter(None, sentences))


def piecewise_linear(run: Assessment, nearer: str | None) -> str:
    algorithm = run.setup.algorithm
    is_known_to_fail = algorithm in BUILT_IN and not algorithm.decay_parameter
    claim = f", which {algorithm.name} cannot solve" if is_known_to_fail else ""
    cause = (
        f"The summed cost is piecewise linear{claim}: it has no curvature, "
        "and its gradient jumps at the kink where the optimum lies."
    )
    return f"{cause} {nearer or ''}"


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
