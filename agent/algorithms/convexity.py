"""Whether an agent's own cost is known to be convex, as some algorithms need."""

import numpy as np

from agent.constraints.region import bounds_of
from agent.costs import traits_of
from agent.costs.bank import CostBank, moves
from agent.costs.quadratic import HAS_A_MATRIX
from agent.costs.spec import EXPRESSION
from agent.spec import AgentSpec, RunSpec

HESSIAN_PRECISION = 1e-12  # of a Hessian, relative to its largest entry


def is_convex(agent: AgentSpec, spec: RunSpec) -> bool:
    cost = agent.cost
    is_quadratic = HAS_A_MATRIX.is_of(traits_of(cost.kind))
    if cost.kind == EXPRESSION:
        from agent.expressions.convexity import proven_form  # loads SymEngine

        bounds = bounds_of(spec.common_constraints + agent.own_constraints, len(agent.x0))
        form = proven_form(cost.text, cost.position, bounds, cost.variables)
        if form.convex:
            return True
        is_quadratic = form.degree <= 2 and not form.nonsmooth and not moves(cost, len(agent.x0))
    if not is_quadratic:
        return traits_of(cost.kind).convex
    eigenvalues = np.linalg.eigvalsh(CostBank([cost], len(agent.x0)).hessian(np.array([[agent.x0]]))[0, 0])
    return bool(eigenvalues[0] >= -HESSIAN_PRECISION * np.abs(eigenvalues).max())
