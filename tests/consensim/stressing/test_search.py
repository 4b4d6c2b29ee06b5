"""What a stress test finds, and how far it shrinks that."""

import random

import networkx
import pytest
from scipy.stats import binom
from support.expected import CASES, batch

import consensim
from agent.algorithms.newton import method
from consensim.stressing.combinations import Combinations
from consensim.stressing.faults import Fault, Kind
from consensim.stressing.findings import failure_rate_bound
from consensim.stressing.subject import Subject
from scenarios.graphs import critical
from scenarios.graphs.digraph import Digraph
from scenarios.graphs.link_table import LinkTable
from scenarios.schema import Edge

EDGES = ["1 -> 2", "2 -> 3", "2 -> 5", "3 -> 1", "3 -> 4", "4 -> 5", "5 -> 1"]
BRIEF = {"stress.outage": 1, "stress.within": 1, "stress.delay": 0.05}


def agreement(settings=None, **common):
    starts = {agent: [agent] for agent in range(1, 6)}
    ids = {f"agents.{agent}.v0": [agent] for agent in starts}
    return consensim.Scenario(EDGES, x0=starts, settings={**ids, **(settings or {})}, **{"duration": 25, **common})


def planted(name, seed, runs):
    consensim.load_plugin(CASES / "planted.py")
    soon_settled = agreement({"run.tolerance": 0.05}, algorithm=name, seed=seed, duration=8)
    result = consensim.stress(soon_settled, runs=runs, workers=1)
    return [example["faults"] for example in result.counterexamples]


def is_one_late_link(faults):
    return faults == [{"link": "1 -> 2", "down": True, "at": 0, "until": 1}]


def is_one_crash(faults):
    return faults == [{"crash": faults[0].get("crash"), "at": 0, "until": 0.01}]


def are_two_outages_at_one_agent(faults):
    receivers = {fault["link"][-1] for fault in faults if fault.get("down")}
    return len(faults) == 2 and all("down" in fault for fault in faults) and len(receivers) == 1


WEAKNESSES = {"late-link": is_one_late_link, "crash": is_one_crash, "two-outages": are_two_outages_at_one_agent}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "runs"), [("late-link", 10), ("crash", 10), ("two-outages", 200)])
@pytest.mark.parametrize("seed", range(2))
def test_a_planted_weakness_is_found_and_shrunk(name, runs, seed):
    assert any(map(WEAKNESSES[name], planted(name, seed, runs)))


@pytest.mark.slow
def test_plain_consensus_survives():
    result = consensim.stress(agreement(), runs=60, workers=1)
    assert (result.survived, result.counterexamples) == (True, [])
    assert (result.search["survived"], result.search["random_runs"]) == (60, 30)
    assert result.search["failure_rate_bound"] == pytest.approx(1 - 0.05 ** (1 / 30))
    assert "no proof" in result.message


@pytest.mark.slow
def test_without_its_floors_newton_is_caught_on_a_late_link(monkeypatch):
    monkeypatch.setattr(method, "least_share", lambda ids, clock: 0 * clock)
    monkeypatch.setattr(method, "FAINT_MASS", 1e-300)
    ring = consensim.Scenario(["1 -> 2", "2 -> 3", "3 -> 1"], "i * (s - i)^2", dimension=1, algorithm="newton")
    result = consensim.stress(ring, runs=20, workers=1, duration=20)
    assert any(
        [fault.get("down"), fault["at"]] == [True, 0] for each in result.counterexamples for fault in each["faults"]
    )


def test_the_largest_delay_is_the_margin_of_the_closed_form():
    """A pair's difference obeys d⁺ = d − 2ha·d[k − τ], which is stable while 2ha < 2 sin(π / (4τ + 2))."""
    pair = consensim.Scenario([(1, 2, 10), (2, 1, 10)], x0={1: [0], 2: [1]}, self_delay=True, duration=30)
    result = consensim.stress(pair, settings={"stress": {"loss": 0, "outage": 0}}, runs=2, workers=1)
    assert result.summary["subjects"][0]["largest_delay"] == 0.07  # 2 sin(π / 30) = 0.209, and 2 sin(π / 34) = 0.185


def test_a_failing_baseline_ends_the_test():
    result = consensim.stress("delay-bias", workers=1)
    assert (result.survived, result.checks, result.summary["total_runs"]) == (False, [], 1)
    assert "Even with no added fault the run ends biased" in result.message


@pytest.mark.slow
def test_losses_for_good_count_only_when_asked_and_never_where_impossible():
    cost = {"problem.cost": "(s - i)^2", "stress": {"delay": 0, "loss": 0, "outage": 0.5, "within": 1}}
    scenario = agreement(cost, algorithm="newton", duration=5)
    lenient = consensim.stress(scenario, runs=4, workers=1)
    assert lenient.survived
    assert {check["link"] or check["agent"] for check in lenient.checks if check["outcome"] == "impossible"} == {
        *lenient.critical_links,
        *lenient.critical_agents,
    }
    strict = consensim.stress(
        scenario, {"algorithm.patience": ["inf", 0.7]}, {"stress.permanent": True}, runs=4, workers=1
    )
    assert [subject["survived"] for subject in strict.summary["subjects"]] == [False, True]
    assert all("until" not in example["faults"][-1] for example in strict.counterexamples)
    assert batch(scenario, strict.counterexamples[0]["overrides"]).status == strict.counterexamples[0]["status"]


def test_a_run_that_is_still_approaching_gets_four_times_as_long():
    budget = {"stress": {"delay": 2, "loss": 0, "outage": 0}}
    settled = batch(agreement()).settling_time
    result = consensim.stress(agreement(budget, duration=round(settled + 1)), runs=2, workers=1)
    assert result.survived
    on_all = [check for check in result.checks if check["link"] == "*"]
    assert on_all[-1]["outcome"] == "slow"
    assert any(check["outcome"] == "survived" and check["settling_time"] > settled + 1 for check in on_all)


def test_faults_are_added_to_the_scenarios_own():
    edges = [{"source": 1, "target": 2, "delay": 0.1, "loss": 0.5}, {"source": 2, "target": 1, "delay": "0.1 * t"}]
    own = {"crash": 1, "at": 1, "until": 2}
    subject = Subject(consensim.Scenario(edges, x0=[0], events=[own], duration=5)._written, {})
    schedule = (Fault(Kind.DELAY, 20), Fault(Kind.LOSS, 300), Fault(Kind.CRASH, 100, agent="2", at=200))
    setup = subject.setup_for(schedule)
    links = {link.source: link.faults_at(0) for link, _ in setup.links}
    assert (links["1"]["delay"], links["1"]["loss"], links["2"]["loss"]) == (0.3, 0.5, 0.3)
    assert (links["2"]["delay"].least, links["2"]["delay"].greatest) == pytest.approx((0.2, 1), abs=0.002)
    assert [agent.crashes for agent in setup.agents] == [((100, 200, 0),), ((200, 300, 0),)]
    assert setup.checked.run.duration == 8


@pytest.mark.parametrize("seed", range(10))
def test_every_draw_and_variation_keeps_within_the_budget(seed):
    draws = random.Random(seed)
    budget = {
        "delay": draws.choice([0, 0.01, 0.2]),
        "outage": draws.choice([0.01, 3]),
        "within": draws.choice([0.01, 2]),
    }
    budget |= {"outages": draws.randint(0, 3), "crashes": draws.randint(0, 2), "loss": 0.2}
    subject = Subject(agreement({"stress": budget}, seed=seed)._written, {})
    combinations = Combinations(subject, moving_until=500)
    schedules = [combinations.at_random() for _ in range(100)]
    for schedule in schedules + [combinations.variation(schedules, set()) for _ in range(100)]:
        events = subject.events(schedule)
        assert sum("down" in event for event in events) <= budget["outages"]
        assert sum("crash" in event for event in events) <= budget["crashes"]
        for event in events:
            assert event["at"] < budget["within"]
            assert event.get("until", 0) - event["at"] <= budget["outage"] + 1e-9
            assert (event.get("delay", 0), event.get("loss", 0)) <= (budget["delay"], 0.2)


@pytest.mark.parametrize(("failed", "runs"), [(0, 100), (3, 50), (49, 50)])
def test_the_bound_is_the_rate_at_which_so_few_failures_have_a_chance_of_five_percent(failed, runs):
    assert binom.cdf(failed, runs, failure_rate_bound(failed, runs)) == pytest.approx(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("most_to_try", [0, 1000], ids=["dominators", "trying"])
@pytest.mark.parametrize("may_be_led", [False, True])
def test_critical_parts_match_brute_force(may_be_led, most_to_try, monkeypatch):
    def holds(graph):
        parts = networkx.condensation(graph)
        return sum(degree == 0 for _, degree in parts.in_degree) == 1 if may_be_led else len(parts) == 1

    monkeypatch.setattr(critical, "MOST_LINKS_TO_TRY", most_to_try)
    graphs = (networkx.gnp_random_graph(2 + seed % 9, 0.3, seed, directed=True) for seed in range(600))
    connected = [networkx.relabel_nodes(graph, str) for graph in graphs if holds(graph)]
    assert len(connected) > 100
    for graph in connected:
        edges = [Edge(source=source, target=target) for source, target in graph.edges]
        found = critical.critical_parts(Digraph(LinkTable.of_edges(edges), may_be_led=may_be_led))
        assert set(found.links) == {
            link for link in graph.edges if not holds(networkx.restricted_view(graph, [], [link]))
        }
        assert set(found.agents) == {name for name in graph if not holds(networkx.restricted_view(graph, [name], []))}


@pytest.mark.slow
def test_a_large_network_is_sampled_and_says_so():
    graph = {"generator": "random", "size": 40, "degree": 3}
    scenario = consensim.Scenario(graph, x0={"uniform": [0, 1]}, dimension=1, step=0.05, duration=30, settings=BRIEF)
    result = consensim.stress(scenario, runs=2, workers=1)
    assert "24 of the 120 links and 12 of the 40 agents" in result.message
    assert set(result.critical_links) <= {check["link"] for check in result.checks}
    assert result.critical_links == consensim.check(scenario).critical_links
