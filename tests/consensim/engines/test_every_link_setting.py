"""The batch engine against agents that step one by one, under every setting that the schema gives a link."""

from pathlib import Path

import numpy as np
import pytest
from support.expected import CASES, assert_close, batch
from support.one_by_one import step_one_by_one

import consensim
from agent.channel import Tally
from agent.links.effects import BUILT_IN_SETTINGS
from agent.randomness import stream_key, uniform
from scenarios.schema import Event, LinkSettings

pytestmark = pytest.mark.slow
RANGE = 4
SETTINGS = [name for name in Event.model_fields if name in BUILT_IN_SETTINGS]
# The greatest that each number is drawn with. A new setting fails the test until it has an entry here.
GREATEST = {
    "delay": 0.06, "jitter": 0.03, "loss": 0.4, "burst": 4, "dropout": 0.7, "noise": 0.01, "quantum": 0.01,
    "bandwidth": 6e4, "bits": 32,
}  # fmt: skip
# These do nothing unless another setting is there too.
NEEDS = {"burst": "loss", "distribution": "jitter", "bits": "bandwidth", "self_delay": "delay"}
FORMS = {"constant": "{}", "in t": "{} * (0.6 + 0.4 * sin(9 * t))", "in d": f"{{}} * d / {RANGE}"}
PLACES = ("fixed", "paths", "bodies")
DRAWS = [
    (name, form, places)
    for name in SETTINGS
    for form in (FORMS if BUILT_IN_SETTINGS[name].varies else ["constant"])
    for places in PLACES
]


def value_of(name, form, random):
    setting = BUILT_IN_SETTINGS[name]
    if name == "trace":
        Path("trace.csv").write_text("time,delay,loss\n0,0.01,0.3\n0.2,0.04,0\n0.4,0.02,0.1\n")
        return str(Path("trace.csv").absolute())
    if setting.choices:
        return str(random.choice(setting.choices[1:]))
    if setting.range is None:
        return True
    number = GREATEST[name] * random.uniform(0.5, 1)
    return FORMS[form].format(number) if setting.varies and form != "constant" else number


def scenario_with(name, form, places):
    """That setting, and others at random. Each stands on all links, or in an event."""
    seed = DRAWS.index((name, form, places))
    random = np.random.default_rng(seed)
    forms = {other: str(random.choice(list(FORMS))) for other in SETTINGS if random.random() < 0.2}
    forms |= {NEEDS.get(name, name): "constant", name: form}
    links = {}
    events = [{"crash": 2, "at": random.choice([0, 0.2]), "until": 0.35}] * (random.random() < 0.3)
    for key, own_form in forms.items():
        value = value_of(key, own_form, random)
        if key in LinkSettings.model_fields and random.random() < 0.7:
            links[key] = value
        else:
            start = random.choice([0, random.uniform(0, 0.2)])
            which = random.choice(["1 -> 2", "2 <-> 3"]) if key in ("down", "absent") else "*"
            events.append({"link": str(which), key: value, "at": start, "until": start + 0.2, "every": 0.3})

    corners = {1: [0, 0], 2: [2.5, 0], 3: [2, 2], 4: [-0.5, 3]}
    settings = {"links": links, "events": events}
    for agent, (east, north) in corners.items():
        if places == "paths" and agent > 2:
            settings[f"agents.{agent}.position"] = [f"{east} + sin({3 * agent} * t)", f"{north} + t"]
        elif places == "bodies" and agent > 1:
            settings[f"agents.{agent}.plant"] = {"kind": "integrator", "gain": 5}
        else:
            settings[f"agents.{agent}.position"] = [east, north]
    if random.random() < 0.3:
        settings["trigger"] = {"threshold": 0.05, "heartbeat": 0.05}
    algorithm = str(random.choice(["adaptive", "robust", "newton", "dgd", "admm", "push-pull"]))
    return consensim.Scenario(
        {"range": RANGE},
        "norm(s - [i, 1])^2 / 4",
        x0={agent: np.divide(corner, 2) for agent, corner in corners.items()},
        settings=settings,
        algorithm=algorithm,
        seed=seed,
        duration=0.6,
    )


@pytest.mark.parametrize(("name", "form", "places"), DRAWS)
def test_a_batch_gives_the_numbers_of_agents_that_step_one_by_one(name, form, places):
    scenario = scenario_with(name, form, places)
    together = batch(scenario)
    samples, tallies = step_one_by_one(scenario)
    assert together.summary["steps"] == 60
    assert_close(np.concatenate(list(together.states.values()), axis=-1), samples, 1e-8)
    assert [link["sent"] for link in together.summary["links"]] == tallies[Tally.SENT].tolist()
    assert [link["lost"] for link in together.summary["links"]] == tallies[Tally.LOST].tolist()


@pytest.mark.parametrize("name", ["dropout", "loss", "noise", "delay"])
def test_runs_on_moving_links_end_in_a_sweep_as_they_do_alone(name):
    scenario = scenario_with(name, "in d", "bodies")
    for row in consensim.sweep(scenario, seeds=2, workers=1).runs:
        alone = batch(scenario, seed=row["seed"]).summary
        assert_close(row["estimate"], alone["estimate"], 1e-10)
        assert row["numbers_sent"] == alone["numbers_sent"]


@pytest.mark.parametrize("engine", ["batch", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_dropout_acts_on_a_link_that_moves(engine):
    result = consensim.run(CASES / "answers/moving-dropout.toml", engine=engine)
    assert [link["sent"] for link in result.summary["links"]] == [167, 167]


def test_dropout_goes_by_the_present_distance_for_sender_and_receiver_alike():
    """The link shrinks from 9 m to 1 m. The expected course is consensus by hand, on the link's own draws."""
    settings = {"agents.1.position": [0], "agents.2.position": ["9 - 8 * t"], "links.dropout": "d / 10"}
    result = batch(consensim.Scenario({"range": 10}, x0={1: [0], 2: [1]}, settings=settings, duration=1))
    steps = np.arange(100)
    draws = uniform(np.array([stream_key(0, "1", "2", "dropout")], dtype=np.uint64), steps.astype(np.uint64))
    is_present = draws >= (9 - 8 * steps / 100) / 10
    assert result.summary["links"][0]["sent"] == 1 + is_present[1:].sum()  # frame 0 is always sent
    assert_close(np.ptp(result.x[-1]), 0.98 ** is_present.sum(), 1e-12)
