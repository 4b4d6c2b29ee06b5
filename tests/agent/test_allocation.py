"""The cost `allocation`."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support.expected import RING, assert_close, batch, final

import consensim


def allocation(cost, **keys):
    return {"kind": "allocation", "cost": cost, **keys}


@pytest.mark.parametrize("algorithm", ["newton", "robust"])
def test_quadratic_costs_have_a_closed_form(algorithm):
    # Agent i makes price / 2i of each resource, and 1/2 + 1/4 + 1/6 = 11/12.
    scenario = consensim.Scenario(RING, allocation("i * norm(p)^2", demand=[11, 22]))
    result = batch(scenario, algorithm=algorithm, step=0.1, duration=400, until_settled=True)
    assert result.status == "converged"
    assert_close(result.estimate, [36, 72], 1e-3)
    assert_close(final(result.summary, "output"), [[18, 36], [9, 18], [6, 12]], 1e-3)
    assert_close(final(result.summary, "optimal_output"), [[18, 36], [9, 18], [6, 12]], 1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_coupled_costs_with_limits_against_an_independent_solver(seed):
    random = np.random.default_rng(seed)
    agents, resources = 8, 3
    steepness, slopes = random.uniform(0.2, 1.5, (2, agents, resources))
    demand = random.uniform(1, 3, (agents, resources))
    upper = random.uniform(1.5, 5, (agents, resources))
    costs = {
        agent + 1: allocation(
            f"dot({steepness[agent].tolist()}, p^2) + dot({slopes[agent].tolist()}, p) + exp(sum(p) / 5)",
            demand=demand[agent],
            lower=0,
            upper=upper[agent],
        )
        for agent in range(agents)
    }

    def summed_cost(flat):
        outputs = flat.reshape(agents, resources)
        coupling = np.exp(outputs.sum(axis=1, keepdims=True) / 5)
        value = (steepness * outputs**2 + slopes * outputs).sum() + coupling.sum()
        return value, (2 * steepness * outputs + slopes + coupling / 5).ravel()

    balance = {"type": "eq", "fun": lambda flat: (flat.reshape(agents, resources) - demand).sum(axis=0)}
    bounds = [(0, most) for most in upper.ravel()]
    options = {"ftol": 1e-15, "maxiter": 500}
    reference = minimize(summed_cost, demand.ravel(), jac=True, bounds=bounds, constraints=balance, options=options).x
    assert np.isclose(reference, upper.ravel()).any()

    scenario = consensim.Scenario({"generator": "random", "size": agents, "degree": 2}, costs=costs, seed=seed)
    result = batch(scenario, algorithm="newton", loss=0.2 * seed, until_settled=True)
    assert result.status == "converged"
    for key in ("output", "optimal_output"):
        assert_close(final(result.summary, key).ravel(), reference, 1e-6)


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (allocation("p^2", demand=5, upper=4), "cannot meet the demand of 15 for resource 1: .* to 12"),
        (allocation("p1^2 + p2", demand=[1, 1]), "is not strictly convex"),
        (allocation("(p1 + p2)^2", demand=[1, 1]), "is not strictly convex"),
        (allocation("p^3", demand=1), "is not strictly convex at p = \\[-"),
        (allocation("abs(p) + p^2", demand=1), "has a kink"),
        (allocation("p * log(p)", demand=1), "Set lower and upper to where it is defined"),
        (allocation("s^2", demand=1), "unknown name 's'. Write it in the outputs"),
        (allocation("norm(p)^2", demand=[1, 1, 1], upper=[4, 4]), "upper has 2 coordinates"),
        (allocation("p^2", lower=2, upper=1), "the limits leave no output"),
    ],
)
def test_bad_allocations(cost, words):
    with pytest.raises(consensim.InputError, match=f"problem.cost.*{words}"):
        consensim.Scenario(RING, cost)
