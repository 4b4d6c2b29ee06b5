"""The live page's one-click experiments."""

from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest

import consensim
from consensim.engines.mqtt.link_requests import LinkRequests
from consensim.live.controls import EXPERIMENTS

FAULTY = {"delay": 1, "jitter": 0.1, "loss": 0.1, "burst": 2, "noise": 0.1, "quantum": 0.1, "bandwidth": 9600}
FAULTLESS = {"delay": 0, "jitter": 0, "loss": 0, "burst": 1, "noise": 0, "quantum": 0, "bandwidth": 0}


@pytest.mark.parametrize(
    ("label", "left"),
    [
        ("Add delay and start again", {"delay": 0.3}),
        ("Lose frames and start again", {"loss": 0.8}),
        ("Add noise and start again", {"noise": 0.01}),
        ("Clean the links and start again", {}),
    ],
)
def test_an_experiment_leaves_only_its_own_fault(label, left):
    setup = consensim.Scenario.load("nonconvex", **FAULTY)._setup
    requests = LinkRequests(setup, Path())
    changes = EXPERIMENTS[label].changes_to([link.faults for link, _ in setup.links])
    with ThreadPoolExecutor(1) as page:
        reply = page.submit(consensim.change_link, "*", ".", **changes)
        while wait([reply], timeout=0.01).not_done:
            requests.serve(step=1, notice=0, barriers={})
    assert reply.result()["links"] == 7
    assert {key: reply.result()[key] for key in FAULTLESS} == FAULTLESS | left
