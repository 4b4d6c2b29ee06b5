"""The compose file that `deploy` writes, in real containers."""

import asyncio
from pathlib import Path

import pytest
from support.commands import wait_for
from support.expected import RING

import consensim
from broker.launch import free_port
from consensim.live.fleet import Fleet, read_observer

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("containers")]


def test_a_deployment_comes_up_and_its_nodes_reach_the_optimum(projects):
    scenario = consensim.Scenario(RING, "i * (s - i)^2", dimension=1, algorithm="newton", step=0.05)
    consensim.deploy(scenario, "fleet", broker=f"mqtts://localhost:{free_port()}")
    project = projects("fleet", 2)
    fleet = Fleet(read_observer(Path("fleet"), None, None))

    async def listen():
        listening = asyncio.create_task(fleet.connection.maintain())
        try:
            await asyncio.to_thread(
                wait_for, lambda: [abs(line.x[0] - 14 / 6) < 1e-6 for line in fleet.running.values()] == [True] * 3
            )
        finally:
            listening.cancel()

    try:
        project.compose("build", "node1")  # the others then find its layers
        project.compose("up", "--detach")
        asyncio.run(listen())
        assert "Traceback" not in project.compose("logs")
    finally:
        project.down()
