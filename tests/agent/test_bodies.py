"""Bodies, and links that come and go."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.expected import CASES, assert_close, batch

import consensim

UNICYCLE = {"kind": "unicycle", "max_speed": 1}
MEETING = [12.190476, 1.428571]


def pair(plant, settings=None, **common):
    return consensim.Scenario(["1 <-> 2"], "(s1 - i)^2", **{"x0": [0], "plant": plant, "settings": settings, **common})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bodies", "y", "settled"),
    [
        ("nonconvex", {"plant": "double-integrator"}, [0.85498455, 1.74795672], 28.9),
        ("nonconvex", {"plant": UNICYCLE}, [0.40034060, 1.09764211], 30.3),
        ("linear-bodies", {}, [1.61503493, 4.02215161], 30.4),
    ],
)
def test_example_1_on_bodies_is_the_reference(name, bodies, y, settled):
    result = batch(name, {"run.samples": 4000}, duration=40, **bodies)
    assert_close(result.y[500, 0], y, 1e-7)
    assert result.settling_time == pytest.approx(settled, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["robust", "newton"])
@pytest.mark.parametrize("faults", [{}, {"delay": 0.05, "loss": 0.2}])
def test_the_rendezvous(algorithm, faults):
    result = batch("rendezvous", algorithm=algorithm, duration=24, **faults)
    assert result.settling_time <= 21
    assert_close(result.y[-1], [MEETING] * 6, 1e-5)
    assert [result.links_present(sample).sum() for sample in (0, -1)] == [10, 30]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["adaptive", "robust", "newton", "asy-sonata"])
def test_robots_that_are_out_of_reach_learn_nothing(algorithm):
    result, other = (
        batch("rendezvous", {"agents.6.cost": cost}, range=4, algorithm=algorithm, duration=3)
        for cost in ("6 * norm(s - [16, 4])^2", "norm(s - [17, 3])^2")
    )
    assert result.links_present(0).sum() == 2
    assert_close(result.x[:, :3], other.x[:, :3], 0)
    assert_close(result.x[-1, :3], [[0, 0], [4, 1], [8, 0]], 1e-12)
    assert not any(link["sent"] for link in result.summary["links"] if link["target"] in "123")
    assert "apart from the start, and ends in the groups {1}, {2}, {3}, {4" in result.message


@pytest.mark.slow
def test_a_robot_that_is_down_while_the_others_leave_is_lost_unless_the_range_is_longer():
    """A stress test found this. No algorithm here keeps the robots within range."""
    down = {"events": [{"crash": 1, "at": 0, "until": 0.2}]}
    assert "The network came apart" in batch("rendezvous", down, algorithm="newton", duration=30).message
    assert batch("rendezvous", down, algorithm="newton", duration=30, range=20).status == "converged"


def test_a_delay_follows_the_distance_at_which_each_frame_is_sent():
    common = {"x0": {1: [0], 2: [1]}, "duration": 3, "range": 10}
    places = {"agents.1.position": [0], "agents.2.position": ["1 + t"]}
    by_distance = consensim.Scenario(
        ["1 <-> 2"], settings=places, delay="0.03 * d", loss="d / 20", noise="d / 100", burst=2, **common
    )
    by_time = by_distance.replace(delay="0.03 * (1 + t)", loss="(1 + t) / 20", noise="(1 + t) / 100")
    assert_close(batch(by_distance).x, batch(by_time).x, 1e-12)


def test_a_crashed_robot_does_not_jump_and_starts_again_where_it_is():
    settings = {"agents.1.formation": [2], "events": [{"crash": 1, "at": 1, "until": 2}]}
    result = batch(pair("double-integrator", settings, duration=3))
    place, speed = result.states["body"][99, 0] + 0.01 * np.array(
        [result.states["body"][99, 0, 1], result.states["u"][99, 0, 0]]
    )
    assert speed > 0.1
    assert result.y[200, 0, 0] == pytest.approx(place + speed * 1)
    assert result.x[200, 0, 0] == pytest.approx(result.y[200, 0, 0] - 2)


def test_unlike_bodies_and_none_in_a_formation_that_ends_early():
    settings = {
        "agents.1": {"plant": {"kind": "unicycle", "heading": 2}, "formation": [1, 0]},
        "agents.2.plant": {"kind": "double-integrator", "max_force": 0.5},
    }
    scenario = consensim.Scenario(["1 -> 2", "2 -> 3", "3 -> 1"], "norm(s - i)^2", x0=[0, 0], settings=settings)
    result = batch(scenario, until_settled=True, out="out", report=False)
    assert (result.status, result.times[-1] < 60) == ("converged", True)
    assert_close(result.y[-1], [[3, 2], [2, 2], [2, 2]], 1e-4)
    assert np.linalg.norm(result.states["u"][:, 1], axis=-1).max() == pytest.approx(0.5)
    assert_close(consensim.load_results("out").optimality_errors[-1], result.optimality_error, 1e-15)
    assert Path("out/trajectory.csv").read_text().startswith("time,agent,x1,x2,y1,y2,u1,u2,")


def test_the_verdict_says_when_only_the_bodies_are_late():
    result = batch(pair({"kind": "integrator", "max_speed": 0.01}))
    assert result.status == "unsettled"
    assert "The estimates have arrived, but the bodies have not" in result.message
    assert_close(result.estimate, 1.5, 1e-4)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ("unicycle", "moves in the plane"),
        ("integrater", "unknown kind"),
        ({"kind": "integrator", "gain": 200}, "run.step below 0.01"),
        ({"kind": "integrator", "max_speed": -1}, "max_speed"),
        ({"kind": "integrator", "max_force": 1}, "no key 'max_force'"),
        ({"kind": "linear", "A": [[0]], "B": [[1]]}, "needs the key C"),
        ({"kind": "linear", "A": [[0, 1]], "B": [[1]], "C": [[1]]}, "A is 1 × 2, and must be 1 × 1"),
        ({"kind": "linear", "A": np.eye(2), "B": np.eye(2), "C": np.eye(2)}, "C is 2 × 2, and must be 1 × 2"),
        ({"kind": "linear", "A": np.eye(2), "B": [[1], [0]], "C": [[1, 0]]}, "cannot be stabilised"),
        (
            {"kind": "linear", "A": [[0, 1], [-1, -1]], "B": [[0], [1]], "C": [[0, 1]]},
            "cannot hold every constant output",
        ),
        ({"kind": "linear", "A": [[1]], "B": [[1]], "C": [[1]], "K": [[0.5]]}, "K does not stabilise"),
        ({"kind": "linear", "A": [[0]], "B": [[400]], "C": [[1]]}, "run.step below 0.005"),
    ],
)
def test_bad_bodies(plant, words):
    with pytest.raises(consensim.InputError, match=f"problem.plant: .*{words}"):
        pair(plant)


@pytest.mark.slow
def test_the_engines_agree_with_bodies_a_range_and_faults():
    events = {"events": [{"crash": 3, "at": 1, "until": 2}], "agents.1.plant": "double-integrator"}
    scenario = consensim.Scenario.load("rendezvous", events, delay="0.01 * d", loss=0.2, duration=4, algorithm="robust")
    processes, arrays = consensim.run(scenario), batch(scenario)
    for name, part in arrays.states.items():
        assert_close(processes.states[name], part, 1e-8)
    assert processes.summary["links"] == arrays.summary["links"]
    swept = consensim.sweep(scenario, {"range": [4.2, 6]}, workers=2)
    assert swept.runs[0]["optimality_error"] == pytest.approx(arrays.optimality_error, abs=1e-12)


@pytest.mark.slow
def test_bodies_and_a_range_on_the_wall_clock():
    scenario = consensim.Scenario({"range": 2}, x0={1: [0], 2: [1], 3: [9]}, plant="integrator", step=0.05, duration=6)
    result = consensim.run(scenario, clock="realtime", speed=2, delay="0.01 * d")
    assert "ends in the groups {1, 2}, {3}" in result.message
    assert result.y[-1, 2] == 9
    assert abs(result.y[-1, 0] - result.y[-1, 1]) < 0.2


@pytest.mark.slow
def test_the_margin_of_a_moving_range_and_a_stress_test():
    margin = consensim.margin("rendezvous", "range", 4.1, 4.3, algorithm="robust", duration=25, resolution=0.1)
    assert margin.bracket == (4.2, 4.1)  # neighbours start √17 = 4.12 apart
    budget = {"stress": {"loss": 0, "delay": 0, "outages": 0, "outage": 1, "within": 1}}
    assert consensim.stress("rendezvous", None, budget, range=20, duration=25, until_settled=True, runs=2).survived


@pytest.mark.slow
def test_the_film_and_the_maps():
    result = batch("rendezvous", duration=15, out="out", animate=True)
    assert {"map", "moments", "links", "u"} <= set(result.figures)
    assert Image.open("out/motion.gif").n_frames > 50
    with pytest.raises(consensim.InputError, match="only a run in which agents move"):
        batch("nonconvex", out="still", animate=True)


def test_a_stiff_body_that_can_be_steered_runs():
    result = batch(CASES / "answers/stiff-body.toml")
    assert (result.status, result.summary["steps"]) == ("unsettled", 1000)


def test_a_flat_b_is_asked_for_as_a_column():
    plant = {"kind": "linear", "A": [[0, 1], [0, 0]], "B": [0, 1], "C": [[1, 0]]}
    with pytest.raises(consensim.InputError, match=r"write it as a column: B = \[\[0\.?0?\], \[1\.?0?\]\]"):
        consensim.Scenario(["1 <-> 2"], "(s - i)^2", dimension=1, settings={"problem.plant": plant})
