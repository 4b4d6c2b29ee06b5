"""What follows from a scenario in closed form: the delays on its links, and where `adaptive` and `consensus` end."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.link_model import CELLS_PER_BLOCK, FEWEST_STEPS_PER_BLOCK, LinkModel
from agent.links.effects.bandwidth import taken_when_free
from agent.links.effects.delay import Delay, SelfDelay
from agent.links.settings import effects_on
from agent.links.timing import to_steps
from consensim.analysis.verdicts.rivals import can_run
from consensim.solver.objective import SummedCost
from consensim.solver.solutions import solve
from scenarios.setup import RunSetup

BALANCE_SLACK = 1e-12
MOST_BLOCKS = 64  # that `check` looks at: some four million frames over all links


def limiting_weights(setup: RunSetup) -> Array | None:
    """The limit of each w_k[k]: (ξ_k + m_k) / (1 + Σ m), where m_k = Σ_i ξ_i a_ik τ_ik is in flight from k.

    None unless every delay is constant. Delays count in whole steps, as the links apply them.
    """
    if setup.spec.links_move:
        return None
    step_size = setup.spec.step_size
    index = setup.graph.index
    xi = setup.graph.left_eigenvector
    in_flight = np.zeros_like(xi)
    for link, target in setup.links:
        if link.varies or link.faults["jitter"] or effects_on([link]) not in ([], [Delay]):
            return None
        steps = to_steps(link.faults["delay"], step_size)
        in_flight[index[link.source]] += xi[index[target]] * link.weight * steps * step_size
    return (xi + in_flight) / (1 + in_flight.sum())


def consensus_limit(setup: RunSetup) -> Array | None:
    """A weighted mean of the starts. `adaptive` finds its weights by consensus, so they are the same ones."""
    if (
        any(agent.crashes or agent.pace < 1 for agent in setup.agents)
        or setup.spec.most_inequalities
        or setup.spec.links_move
    ):
        return None
    weights = setup.graph.left_eigenvector if _keeps_its_mean(setup) else None
    if weights is None and setup.spec.trigger is None:
        weights = limiting_weights(setup)
    return None if weights is None else weights @ np.array([agent.x0 for agent in setup.agents])


def _keeps_its_mean(setup: RunSetup) -> bool:
    """Σ ξ_i x_i is kept if each agent compares values of the same age, and those of each age cancel in the sum."""
    index = setup.graph.index
    xi = setup.graph.left_eigenvector
    flows = defaultdict[int, Array](lambda: np.zeros_like(xi))
    for link, target in setup.links:
        if link.varies or link.faults["jitter"] or not set(effects_on([link])) <= {Delay, SelfDelay}:
            return False
        steps = to_steps(link.faults["delay"], setup.spec.step_size)
        if steps and not link.faults["self_delay"]:
            return False
        flows[steps][[index[link.source], index[target]]] += xi[index[target]] * link.weight * np.array([1, -1])
    return bool(np.abs(list(flows.values())).max() <= BALANCE_SLACK * setup.graph.in_weights.max())


def predicted_limit(setup: RunSetup, optimum: Array) -> Array | None:
    """The solution of Σ (ξ_i / w_i[i]) ∇f_i(s) = 0 that lies downhill from the optimum."""
    weights = limiting_weights(setup)
    if (
        weights is None
        or setup.spec.trigger
        or np.isnan(optimum).any()
        or setup.moves
        or any(agent.pace < 1 for agent in setup.agents)
    ):
        return None
    if setup.spec.sets_differ or not can_run(setup, "adaptive"):  # it may oscillate, or is refused
        return None
    ratios = setup.graph.left_eigenvector / weights
    if np.ptp(ratios) <= BALANCE_SLACK * ratios.max():  # as on clean links
        return optimum
    limit = solve(SummedCost(setup, range(len(weights)), ratios), optimum)
    if limit.flat is not None:
        return np.asarray(limit.point + (optimum - limit.point) @ limit.flat.T @ limit.flat)
    return limit.point if limit.trusted else None


def link_delays(setup: RunSetup) -> tuple[list[dict[str, Any]], bool]:
    """Each link's least, mean and greatest delay, and whether those are from a sample of its frames.

    They are in seconds, before the rounding to steps, and over the frames that are neither skipped nor lost.
    """
    links = setup.links
    steps = setup.spec.steps
    size = min(steps, max(FEWEST_STEPS_PER_BLOCK, CELLS_PER_BLOCK // len(links)))
    model = LinkModel([setup.brief], size)
    blocks = math.ceil(steps / size)
    stride = 1 if model.needs_order else math.ceil(blocks / MOST_BLOCKS)
    least = np.full(len(links), np.inf)
    greatest, total, count = np.zeros((3, len(links)))
    free_at = np.zeros(len(links), dtype=np.int64)
    for index in range(0, blocks, stride)[:MOST_BLOCKS]:
        frames = model.block(index)
        sent = frames.sent
        if frames.busy_steps is not None:
            sent = taken_when_free(sent, frames.first, frames.busy_steps, free_at)
        arrives = sent & ~frames.lost & (frames.numbers > 0) & (frames.numbers < steps)
        least = np.minimum(least, np.where(arrives, frames.seconds, np.inf).min(axis=0))
        seconds = np.where(arrives, frames.seconds, 0)
        greatest = np.maximum(greatest, seconds.max(axis=0))
        total += seconds.sum(axis=0)
        count += arrives.sum(axis=0)
    mean = np.clip(total / np.maximum(count, 1), least, greatest)  # so that a constant is its own mean
    measured = np.where(count > 0, np.array([least, mean, greatest]), None).T.tolist()  # type: ignore[call-overload]
    delays = [
        {"source": link.source, "target": target, **dict(zip(("least", "mean", "greatest"), own, strict=True))}
        for (link, target), own in zip(links, measured, strict=True)
    ]
    return delays, blocks > MOST_BLOCKS
