"""The methods on running sums keep their precision through outages, and after far starts."""

from pathlib import Path

import numpy as np
import pytest
from random_faults import schedule_for
from scipy.optimize import brentq
from support.expected import CASES, RING, assert_close, batch

import consensim


@pytest.mark.parametrize("algorithm", ["newton", "robust"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_random_outages_delays_and_crashes(seed, algorithm):
    scenario, optimum = schedule_for(seed)
    result = batch(scenario, algorithm=algorithm)
    assert result.status == "converged"
    assert_close(result.estimate, optimum, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("own", [{}, {"trace": "late"}, {"bandwidth": 300}], ids=str)
def test_a_link_that_comes_up_late(own):
    Path("late.csv").write_text("time,loss\n0,1\n2,0\n1000,0\n")
    own = {key: str(Path("late.csv").resolve()) if value == "late" else value for key, value in own.items()}
    instead = {"events": [], "graph.edges": [{"source": 1, "target": 2, **own}, *RING[1:]]} if own else {}
    result = batch(CASES / "faults/late-link.toml", instead, duration=200 if "bandwidth" in own else 20)
    assert result.status == "converged"
    assert_close(result.estimate, 7 / 3, 1e-8)


def test_an_agent_that_has_dropped_its_last_in_link_recovers():
    result = batch(CASES / "faults/cut-off.toml")
    assert result.status == "converged"
    assert_close(result.estimate, 2, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "power"), [("cubic", 3), ("quartic", 4), ("quartic", 10)])
def test_an_allocation_whose_costs_are_flat_at_the_start(name, power):
    result = batch(CASES / f"faults/allocation-{name}.toml", {"problem.cost.cost": f"i * p^{power}"}, duration=6)
    price = brentq(lambda s: sum((s / (power * i)) ** (1 / (power - 1)) for i in (1, 2, 3)) - 3, 0, 99, xtol=1e-12)
    assert result.status == "converged"
    assert_close(result.estimate, price, 1e-7)


@pytest.mark.parametrize(("cost", "start"), [("cosh(s - i)", 60), ("(s - i)^4", 1e5), ("(s - i)^6", -1e4)])
def test_newton_from_far_up_a_steep_cost(cost, start):
    result = batch(consensim.Scenario(RING, cost, x0=[start]), algorithm="newton", duration=12)
    assert_close(result.x[-1], 2, 1e-9)


def test_asy_sonata_does_not_drift_after_a_far_start():
    scenario = consensim.Scenario(RING, "i * (s - i)^2", x0=[1e9], settings={"algorithm.alpha": 0.02})
    assert_close(batch(scenario, algorithm="asy-sonata", duration=60).x[-1], 7 / 3, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "patience", "events"),
    [
        ("regression", "inf", [("2", 0, 2), ("4 -> 2", 1, 3), ("5 -> 2", 1, 3)]),
        ("regression", 5, [("1", 0, 0.01), ("2 -> 1", 0, 1), ("5 -> 1", 0, 1)]),
        ("dispatch", 5, [("town -> hydro", 0, 10)]),
        ("dispatch", 5, [("town", 0, 10)]),
        ("rough-network", "inf", [("3", 0, 6)]),
        ("rough-network", 5, [("3", 0.2, 5.2)]),
    ],
)
def test_newton_survives_hearing_nobody(name, patience, events):
    """A stress test found these. No held frame keeps the agent's x in place, and its model says nothing."""
    added = [
        ({"link": what, "down": True} if "->" in what else {"crash": what}) | {"at": at, "until": until}
        for what, at, until in events
    ]
    own = consensim.Scenario.load(name)._written.document.get("events", [])
    result = batch(
        name, {"events": own + added, "algorithm.patience": patience}, algorithm="newton", until_settled=True
    )
    assert result.status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("dispatch", {"crash": "gas"}),
        ("allocation", {"crash": "boiler"}),
        ("allocation", {"link": "campus -> boiler", "down": True}),
    ],
)
def test_newton_outlasts_a_split_that_leaves_a_group_short_of_its_demand(name, fault):
    """A stress test found these. The group's price has no bound meanwhile."""
    result = batch(name, {"events": [{**fault, "at": 1, "until": 21}], "algorithm.patience": 1}, until_settled=True)
    assert np.nanmax(result.x) > 1e5
    assert result.status == "converged"


@pytest.mark.slow
def test_newton_outlasts_the_absence_of_the_one_agent_that_bounds_a_valley():
    costs = {1: "(s1 - s2)^2 + s1", 2: "(s1 - s2)^2 + s2", 3: "norm(s)^2"}
    away = [{"crash": 3, "at": 1, "until": 21}]
    scenario = consensim.Scenario(["1 <-> 2", "2 <-> 3"], costs=costs, dimension=2, events=away, duration=40)
    assert_close(batch(scenario, {"algorithm.patience": 1}, algorithm="newton").x[-1], -0.5, 1e-6)


@pytest.mark.parametrize("cost", ["(s - 1e9 * i)^2", "sqrt(1e12 + (s - 1e7 * i)^2)"])
@pytest.mark.slow
def test_a_distant_optimum_is_still_found_after_a_crash(cost):
    scenario = consensim.Scenario(RING, cost, x0=[0], events=[{"crash": 2, "at": 0, "until": 0.1}], duration=100)
    assert batch(scenario, algorithm="newton", until_settled=True).status == "converged"


@pytest.mark.slow
def test_on_the_directed_ring_that_two_lost_links_leave_only_newton_solves_the_lasso():
    """A stress test found this. The manual states it as a limit of robust."""
    lost = {"events": [{"link": link, "down": True, "at": 1} for link in ("2 -> 5", "3 -> 1")], "algorithm.patience": 5}
    assert batch("lasso", lost, algorithm="newton").status == "converged"
    swinging = batch("lasso", lost, algorithm="robust")
    assert swinging.status == "unsettled"
