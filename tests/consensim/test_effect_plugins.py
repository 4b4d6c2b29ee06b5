"""Link effects that users register."""

from pathlib import Path

import numpy as np
import pytest
from support.commands import cli_json, consensim_cli
from support.expected import RING

import consensim

DETOUR = """
import consensim

@consensim.register_effect
class Detour(consensim.Effect):
    name = "a detour"
    settings = (
        consensim.Setting("detour_time", "Seconds on top of the delay.", consensim.Range(0, unit="seconds")),
        consensim.Setting("route", "Which way.", default="open", choices=("open", "closed")),
    )

    @staticmethod
    def longest_delay(faults):
        return faults["detour_time"]

    def transmit(self, frames):
        frames.delay_by(frames.settings["detour_time"])
        frames.lose(frames.settings["route"] == "closed")
"""


@pytest.fixture
def ring():
    Path("detour.py").write_text(DETOUR)
    consensim.load_plugin("detour.py")
    return consensim.Scenario(RING, "(s - i)^2", dimension=1, duration=2)


@pytest.mark.parametrize("engine", ["batch", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_ten_steps_of_delay_add_to_the_links_own(ring, engine):
    added = consensim.run(ring, delay=0.05, detour_time=0.1, engine=engine)
    summed = consensim.run(ring, delay=0.15, engine="batch")
    np.testing.assert_allclose(added.x, summed.x, rtol=0, atol=1e-12)
    # The held frame is k steps old at each step k up to 15, and 15 steps old from then on.
    mean_age = (sum(range(15)) + 15 * 185) / 200 * 0.01
    assert [link["mean_age"] for link in added.summary["links"]] == pytest.approx([mean_age] * 3)


def test_its_settings_stand_in_events_in_graph_files_and_in_sweeps(ring):
    closed = [{"link": "1 -> 2", "route": "Closed", "at": 1, "until": 1.5}]
    result = consensim.run(ring, {"events": closed}, engine="batch")
    assert {link["source"]: link["lost"] for link in result.summary["links"]} == {"1": 50, "2": 0, "3": 0}

    Path("links.csv").write_text("source,target,Detour time (ms)\n1,2,30\n2,3,0\n3,1,0\n")
    links = consensim.check(ring, graph="links.csv").link_settings
    assert {link["source"]: link["detour_time"] for link in links} == {"1": 0.03, "2": 0, "3": 0}

    by_detour = consensim.sweep(ring, {"detour_time": [0, "100 ms"]}, workers=2)
    by_delay = consensim.sweep(ring, {"delay": [0, 0.1]}, workers=1)
    np.testing.assert_allclose(by_detour.array(), by_delay.array(), rtol=0, atol=1e-12)


@pytest.mark.slow
def test_its_folder_is_drawn_without_the_plugin_and_repeats_with_the_copy(ring):
    result = consensim.run(ring, detour_time=0.1, engine="batch", out="out", report=False)
    assert consensim_cli("report", "out").returncode == 0
    assert "detour_time" in Path("out/report.html").read_text()
    again = cli_json("run", "out", "--plugin", "out/plugins/detour.py", "--engine", "batch", "--no-report")
    assert again["estimate"] == result.summary["estimate"]
    checked = consensim_cli("check", "out", "--plugin", "out/plugins/detour.py", "--set", "route=closed")
    assert 'detour_time 0.1, route "closed"' in checked.stdout


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"links.detour_time": -1}, "links: detour_time: -1 is negative"),
        ({"links.route": "clossed"}, "links: route: 'clossed' will not do. Did you mean 'closed'"),
        ({"links.route": 3}, "links: route: this must be text"),
        ({"links.detour_tim": 1}, "unknown key 'detour_tim'. Did you mean 'detour_time'"),
    ],
)
def test_bad_values_are_refused(ring, settings, message):
    with pytest.raises(consensim.InputError, match=message):
        ring.replace(settings)


def test_a_delay_that_was_not_declared_is_named():
    @consensim.register_effect
    class Undeclared(consensim.Effect):
        name = "undeclared"
        settings = (consensim.Setting("slow", "Adds a second."),)

        def transmit(self, frames):
            frames.delay_by(frames.settings["slow"] * 1.0)

    result = consensim.run("nonconvex", slow=True, engine="batch")
    assert (result.status, "Define longest_delay(faults)" in result.message) == ("failed", True)


@pytest.mark.parametrize("name", ["delay", "weight", "until", "Two words"])
def test_a_setting_may_not_take_another_keys_name(name):
    class Clash(consensim.Effect):
        settings = (consensim.Setting(name, "Clashes."),)

    Clash.name = "clash"
    with pytest.raises(consensim.InputError, match=f"a setting cannot be called '{name}'"):
        consensim.register_effect(Clash)
