"""The methods on running sums keep their precision through outages, and after far starts."""

from pathlib import Path

import pytest
from random_faults import schedule_for
from scipy.optimize import brentq
from support.expected import CASES, RING, assert_close, batch

import consensim


@pytest.mark.parametrize("algorithm", ["newton", "robust"])
@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 36))])
def test_random_outages_delays_and_crashes(seed, algorithm):
    scenario, optimum = schedule_for(seed)
    result = batch(scenario, algorithm=algorithm)
    assert result.status == "converged"
    assert_close(result.estimate, optimum, 1e-4)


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


@pytest.mark.parametrize(
    ("name", "patience", "events"),
    [
        ("regression", "inf", [("2", 0, 2), ("4 -> 2", 1, 3), ("5 -> 2", 1, 3)]),
        ("regression", 5, [("1", 0, 0.01), ("2 -> 1", 0, 1), ("5 -> 1", 0, 1)]),
        ("dispatch", 5, [("town -> hydro", 0, 10)]),
        ("dispatch", 5, [("town", 0, 10)]),
        pytest.param("rough-network", "inf", [("3", 0, 6)], marks=pytest.mark.slow),
        pytest.param("rough-network", 5, [("3", 0.2, 5.2)], marks=pytest.mark.slow),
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
