"""A node's agent, on links that the test decides. Optima come from closed forms, or from the central solver."""

import copy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.expected import ROOT, assert_close
from support.fleets import EDGES, LEVELS, Bench, hall, node_files, optimum_of

import consensim
from agent.costs.bank import CostBank
from agent.costs.readings import cost_at
from agent.errors import InputError
from agent.field import carrying
from agent.field.claims import Claims
from agent.field.files import NodeFile, ObserverFile, read_file
from agent.field.neighbours import LIVES_REMEMBERED, message_of, tag_of
from agent.field.stepper import Stepper
from agent.mqtt.frames import BadFrame, Frames

EXACT = pytest.mark.parametrize("algorithm", ["newton", "robust"])
STORED = ROOT / "tests/data/deployment-1"
YEAR_OF_STEPS = 100 * 365 * 24 * 3600  # at a hundred a second


@pytest.mark.parametrize("seed", range(2))
@EXACT
@pytest.mark.slow
def test_nodes_get_over_random_restarts_under_loss_and_delay(algorithm, seed):
    bench = Bench(hall({"algorithm.patience": 2}, algorithm=algorithm, step=0.05), seed=seed, loss=0.2, delay=3)
    random = bench.random
    for turns in (0, 1, 3, 30, 200, 0, 60):
        bench.run(turns)
        for name in random.choice(list(LEVELS), 2):
            bench.restart(str(name))
    assert bench.reaches(optimum_of(LEVELS))
    gone = str(random.choice(list(LEVELS)))
    del bench.nodes[gone]
    bench.nodes["2" if gone == "1" else "1"].take({"level": -40})
    levels = LEVELS | {"2" if gone == "1" else "1": -40}
    assert bench.reaches(optimum_of({name: levels[name] for name in bench.nodes}))
    assert max(node.disagreement(0) for node in bench.nodes.values()) < 1e-7


def test_a_quick_restart_is_recognised_and_a_long_one_does_not_raise_the_patience():
    bench = Bench(hall({"algorithm.patience": 0.5}))
    bench.run(100)
    epoch = bench.nodes["1"].cohort.now.state["epoch"].item()
    bench.restart("4")
    bench.run(8)
    assert len(epochs := {node.cohort.now.state["epoch"].item() for node in bench.nodes.values()}) == 1
    assert epochs.pop() > epoch
    del bench.nodes["4"]
    bench.run(50)
    bench.restart("4")
    bench.run(5)
    assert bench.nodes["3"].cohort.now.state["link_patience"].max() == 0.5


@pytest.mark.parametrize("trigger", [{}, {"trigger": {"threshold": 0.01, "heartbeat": 0.06}}], ids=["", "trigger"])
@EXACT
def test_carrying_moves_no_estimate_and_bounds_the_sums(algorithm, trigger, monkeypatch):
    def path_and_sums():
        bench = Bench(hall(trigger, algorithm=algorithm), loss=0.2, delay=2)
        bench.run(400)
        bench.nodes["2"].take({"level": 50})
        path = bench.run(300)
        node = bench.nodes["1"]
        return path, np.array([node.cohort.now.state[name].max() for name in node.cohort.algorithm.counts_of_sums])

    plain, grown = path_and_sums()
    monkeypatch.setattr(carrying, "STEPS_BETWEEN_CARRIES", 220)
    carried, bounded = path_and_sums()
    assert_close(carried, plain, 1e-9)
    assert (bounded < 0.5 * grown).all()


def age_by(bench, steps):
    """Puts the nodes, which are at rest on clean links, where so many further steps would have left them."""
    before = {name: node.cohort.now.state for name, node in bench.nodes.items()}
    bench.run(1)
    for name, node in bench.nodes.items():
        state = dict(node.cohort.now.state)
        for part in node.cohort.algorithm.counts_of_sums:
            node.carrying.carried[..., node.cohort.layout.columns[part]] += steps * (state[part] - before[name][part])
        state["epoch"] = state["epoch"] + steps
        node.cohort.resume(node.cohort.now._replace(step=node.cohort.now.step + steps, state=state))
        node.neighbours._heard_at += steps
        node.carrying._epoch += steps
    bench._in_flight.clear()
    for name, node in bench.nodes.items():
        node.neighbours.held[..., node.cohort.layout.columns["epoch"]] += steps
        node.neighbours._sent_at += steps
        for position, link in enumerate(bench.files[name].agent.links):
            source = bench.nodes[link.source]
            frames = Frames(0, source.neighbours.ids, source.carrying.carried[0])
            node.neighbours.carried[0, position] = node.neighbours.in_our_order(position, frames)[0]
        node.carrying._taken_up = node.neighbours.carried.copy()


@EXACT
def test_after_a_year_of_steps_nodes_follow_a_reading_and_a_restart(algorithm, monkeypatch):
    monkeypatch.setattr(carrying, "STEPS_BETWEEN_CARRIES", 500)  # so that they also carry onto a year's sums
    bench = Bench(hall(algorithm=algorithm, step=0.1))
    assert bench.reaches(optimum_of(LEVELS), 1e-6)
    age_by(bench, YEAR_OF_STEPS)
    node = bench.nodes["3"]
    epoch = node.cohort.now.state["epoch"].item()
    assert node.carrying.carried.max() > 1e7
    node.take({"level": 1234.5})
    assert bench.reaches(optimum_of(LEVELS | {"3": 1234.5}), 1e-8)
    assert node.cohort.now.state["epoch"].item() == epoch
    bench.restart("3")
    assert bench.reaches(optimum_of(LEVELS), 1e-8)


def test_a_wild_reading_leaves_no_trace():
    bench = Bench(hall())
    bench.nodes["2"].take({"level": 9e11})
    bench.run(300)
    bench.nodes["2"].take({"level": LEVELS["2"]})
    assert bench.reaches(optimum_of(LEVELS))


def test_a_node_that_blows_up_sends_nothing_and_starts_again():
    node = Stepper(node_files(hall({"algorithm.gain": 1000}, algorithm="adaptive"))["1"])
    life = node.life
    while not node.blow_ups:
        messages = node.step(0, 0)
    assert (messages, node.x.tolist()) == ([None], [0])
    assert node.life != life


def test_the_age_of_a_frame_counts_its_way_over_the_broker():
    files = node_files(hall())
    sender, listener = Stepper(files["2"]), Stepper(files["1"])
    listener.neighbours.receive(0, sender.step(7, round_trip=0.3)[0], now=100)
    hold = listener.neighbours.hold(1000, now=100.02, round_trip=0.1)
    assert hold.age.tolist() == [[11, 0]]  # 0.15 + 0.05 + 0.02 s, and nothing on the other link


def test_junk_repeated_and_oversized_frames_change_nothing():
    files = node_files(hall())
    sender, listener = Stepper(files["2"]), Stepper(files["1"])
    old_life = sender.step(0, 0)[0]
    sender.start()
    first, second, third = (sender.step(0, 0)[0] for _ in range(3))
    for message in (old_life, first, second):
        listener.neighbours.receive(0, message, 0)
    before = copy.deepcopy([listener.neighbours.held.tolist(), listener.neighbours.ids, listener.neighbours._links])
    width = listener.cohort.layout.width(1)

    def forged(ids=("2",), rows=None, tag=None):
        rows = np.ones((2, width)) if rows is None else rows
        return message_of(tag or tag_of(files["2"], "2"), sender.life, 0, 99, ids, rows)

    many = tuple(map(str, range(2000)))
    known = [
        *(old_life, first, second, third + bytes(2**21), Stepper(files["3"]).step(0, 0)[0]),
        *(forged(rows=np.full((2, width), np.nan)), forged(rows=np.ones((1, width))), forged(ids=("2", "9"))),
        forged(many, np.ones((2, listener.cohort.layout.width(len(many))))),
        forged(tag=tag_of(node_files(hall(step=0.05))["2"], "2")),
    ]
    places = st.integers(0, len(third) - 1)
    flipped = st.builds(
        lambda at, bit: third[:at] + bytes([third[at] ^ 1 << bit]) + third[at + 1 :], places, st.integers(0, 7)
    )

    def is_refused(message):
        with pytest.raises(BadFrame):
            listener.neighbours.receive(0, message, 1)
        assert [listener.neighbours.held.tolist(), listener.neighbours.ids, listener.neighbours._links] == before

    for message in known:
        is_refused(message)
    given(st.binary() | flipped | places.map(lambda at: third[:at]))(is_refused)()
    listener.neighbours.receive(0, third, 1)
    for life in range(500):
        listener.neighbours.receive(0, message_of(tag_of(files["2"], "2"), life, 0, 1, ("2",), np.ones((2, width))), 1)
    assert len(listener.neighbours._links[0].counts) == LIVES_REMEMBERED


GRID = "agent,demand (MW),a,b,min (MW),max (MW)\n" + "".join(f"{i},1,0.{i},{10 + i},0,5\n" for i in range(1, 6))
ROWS = "time,agent,Length (cm),width,kind\n" + "".join(
    f"0,{i},{i},{i * i % 3},{['yes', 'no'][i % 2]}\n" for i in range(1, 6)
)
# The cost, its readings, and those of them that node 1 gets later.
KINDS = {
    "an expression": (
        {"problem.cost": "k * (s - level)^2", "problem.dimension": 1},
        "time,agent,level,k\n" + "".join(f"0,{i},1,2\n" for i in range(1, 6)) + "1,1,3,\n2,1,,5\n",
        [{"Level": "3", "k": None}, {"k": 5, "battery": 97}],
    ),
    "a dispatch in other units": (
        {"problem.cost": {"kind": "dispatch", "data": "grid.csv"}},
        "time,agent,load (kW),max\n1,1,2500,\n2,1,,4000\n",
        [{"load": 2500}, {"max": 4000}],
    ),
    "a fit": (
        {
            "problem.cost": {
                "kind": "logistic",
                "target": "kind",
                "window": 2,
                "standardise": True,
                "intercept": True,
                "ridge": 1,
            }
        },
        ROWS + "1,1,7,2,Yes\n2,1,-1,0.5,no\n",
        [{"length": 7, "width": 2, "kind": "YES"}, {"length": -1, "width": 0.5, "kind": "no"}],
    ),
    "an average": (
        {"problem.cost": {"kind": "average"}, "problem.dimension": 2},
        "time,agent,centre1,centre2\n1,1,4,\n2,1,5,6\n",
        [{"centre1": 4}, {"centre1": 5, "centre2": 6}],
    ),
    "an allocation": (
        {"problem.cost": {"kind": "allocation", "cost": "i * norm(p)^2", "demand": [1, 2]}},
        "time,agent,demand2\n1,1,4\n2,1,6\n",
        [{"demand2": 4}, {"demand2": 6}],
    ),
}


def of_a_kind(kind, **common):
    settings, table, readings = KINDS[kind]
    Path("grid.csv").write_text(GRID)
    Path("log.csv").write_text(table)
    cost = settings["problem.cost"]
    keys = {"settings": {"problem.readings": "log.csv"}, "dimension": settings.get("problem.dimension")}
    return consensim.Scenario(EDGES, cost, **keys, **{"algorithm": "newton", "duration": 3} | common), readings


@pytest.mark.parametrize("kind", KINDS)
def test_a_reading_acts_as_it_does_in_a_simulation(kind):
    scenario, readings = of_a_kind(kind)
    setup = scenario._setup
    bench = Bench(scenario)
    points = np.random.default_rng(0).uniform(9, 13, (5, 1, setup.dimension))
    for time, reading in enumerate([None, *readings]):
        if reading:
            bench.nodes["1"].take(reading)
        simulated = CostBank([cost_at(setup.agents[0].cost, time)], setup.dimension)
        assert_close(bench.nodes["1"].cohort.algorithm.me.gradient(points), simulated.gradient(points), 1e-12)
    assert bench.reaches(consensim.run(scenario, engine="batch").optimum, 1e-7)


def test_admm_takes_readings_and_rejects_one_that_bends_its_cost():
    scenario, _ = of_a_kind("an expression")
    bench = Bench(scenario.replace({"graph.edges": EDGES[:-1]}, algorithm="admm"))
    bench.run(3)
    for node in bench.nodes.values():
        node.take({"level": -7})
    assert bench.reaches(-7, 1e-6)
    with pytest.raises(InputError, match="k is negative"):
        bench.nodes["1"].take({"k": -1})


def test_a_dispatch_without_readings_takes_its_demand_and_gives_its_output():
    Path("grid.csv").write_text(GRID)
    bench = Bench(consensim.Scenario(EDGES, {"kind": "dispatch", "data": "grid.csv"}, algorithm="newton"))
    bench.nodes["4"].take({"demand": 6})
    bench.run(600)
    assert_close(sum(node.outputs()["output"] for node in bench.nodes.values()), 10, 1e-6)


@pytest.mark.parametrize(
    ("kind", "reading", "cause"),
    [
        *(("an expression", {"level": bad}, "not a finite") for bad in (np.nan, "warm", True, [1], 10**400, "inf")),
        ("an expression", {"levle": 1}, "no value for k, level"),
        ("an expression", {"k": 3, "level": 1e30}, "beyond 1e"),
        ("an expression", {"level": 1, "LEVEL": 2}, "twice"),
        ("a dispatch in other units", {"max": -5}, "above its max"),
        ("a fit", {"length": 1, "width": 2, "kind": "maybe"}, "none of the labels"),
        ("a fit", {"length": 1, "kind": "no"}, "lacks width"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_reading_changes_nothing(kind, reading, cause):
    node = Stepper(node_files(of_a_kind(kind)[0])["1"])
    point = node.x[None, None] + 12
    before = node.cohort.algorithm.me.gradient(point)
    with pytest.raises(InputError, match=cause):
        node.take(reading)
    assert_close(node.cohort.algorithm.me.gradient(point), before, 0)


@pytest.mark.parametrize("seed", range(20))
def test_of_two_nodes_with_one_id_just_one_stays_however_slow_the_network(seed):
    random = np.random.default_rng(seed)
    first, late = Claims(), random.choice([0, 0.1, 5])
    starts = {first: 0, Claims(): late}
    delay = random.choice([0.01, 0.2, 3])
    messages = []
    for tick in range(300):
        now = tick / 10
        for node, start in list(starts.items()):
            if now >= start and round(10 * (now - start)) % 10 == 0:
                messages.append((now, node.claim(now)))
        for sent_at, message in [each for each in messages if now - 0.1 < each[0] + delay <= now]:
            for node in [node for node, start in starts.items() if start <= sent_at]:
                try:
                    messages += [(now, objection) for objection in [node.hear(message, now)] if objection]
                except InputError:
                    del starts[node]
    assert len(starts) == 1
    assert first in starts or late < 5 or delay == 3


def test_the_files_of_format_1_still_run():
    node = Stepper(read_file(STORED / "node.json", NodeFile))
    node.take({"level": 7})
    for _ in range(2000):
        node.step(0, 0)
    assert_close(node.x, [7], 1e-9)  # alone, it is at its own optimum
    observer = read_file(STORED / "observer.json", ObserverFile)
    assert (observer.in_neighbours["3"], observer.intakes["2"].first) == (("1", "2", "4"), ({"level": 20},))
