"""A Mosquitto that starts, but knows none of our logins, as those before 2.0 do."""

import os

import pytest
from support.expected import RING
from support.needs import needs

import consensim


@pytest.mark.slow
def test_the_run_falls_back_on_the_embedded_broker(tmp_path, monkeypatch):
    forgetful = tmp_path / "mosquitto"
    forgetful.write_text(f'#!/bin/sh\n: > passwords\nexec {needs("mosquitto")} "$@"\n')
    forgetful.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    scenario = consensim.Scenario(RING, x0=[0], duration=0.1)
    assert consensim.run(scenario).summary["broker"] == "embedded"
    with pytest.raises(consensim.BrokerError, match="refused the login that was made for it"):
        consensim.run(scenario, broker="mosquitto")
