"""The batch engine's short cuts leave the numbers as they are."""

import pytest
from support.expected import assert_close, batch

import consensim
from consensim.engines import batch as batch_engine
from consensim.engines import network as history

NEVER = 10**9


@pytest.mark.parametrize(
    "faults",
    [
        {"loss": 0.5, "events": [{"crash": "3", "at": 0.2, "until": 0.6}]},
        {"noise": 0.01},
        {"self_delay": True},
        {"events": [{"attack": "3", "sends": "5", "at": 0}]},
        {"trigger": {"threshold": 0.05, "heartbeat": 0.2}},
    ],
    ids=["loss and a crash", "noise", "self-delay", "an attack", "a trigger"],
)
@pytest.mark.slow
def test_reading_wide_frames_in_place(faults, monkeypatch):
    graph = {"generator": "random", "size": 210, "degree": 3}
    scenario = consensim.Scenario(graph, "(s - i / 100)^2", dimension=1, algorithm="robust", duration=1, delay=0.03)
    in_place = batch(scenario, faults)
    monkeypatch.setattr(history, "WIDE", NEVER)
    assert_close(in_place.x, batch(scenario, faults).x, 0)


@pytest.mark.parametrize("setting", [{"absent": True}, {"noise": 0.01}, {"down": True}, {"delay": 0.3}], ids=str)
def test_tracing_a_run_whose_links_change_later(setting, monkeypatch):
    events = [{"link": "2 -> 5", "at": 12, "until": 18, **setting}]
    traced = batch("nonconvex", duration=20, events=events)
    monkeypatch.setattr(batch_engine, "FEWEST_STEPS_TO_TRACE", NEVER)
    assert_close(traced.x, batch("nonconvex", duration=20, events=events).x, 1e-10)
