"""What an agent makes of the recorder's messages, and what it uses of its MQTT client."""

import asyncio
import contextlib
import inspect
import json
import socket
import subprocess
import sys

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

import consensim
from agent.mqtt.access import Access
from agent.mqtt.protocol import BadMessage, Command, Control, Topics, read_command, read_control, to_json
from agent.process.config import AgentConfig, Timing
from agent.process.session import Session
from broker.launch import LOOPBACK, free_port

JSON = st.recursive(st.none() | st.integers() | st.floats() | st.text(max_size=3), lambda inner: st.lists(inner))


@given(st.dictionaries(st.sampled_from([*vars(Control()), *vars(Command())]), JSON, max_size=2))
def test_any_json_is_a_sound_message_or_a_bad_one(fields):
    with contextlib.suppress(BadMessage):
        assert read_control(json.dumps(fields).encode()).horizon >= 0
    with contextlib.suppress(BadMessage):
        assert not read_command(json.dumps(fields).encode()).orders


async def test_a_bug_in_a_handler_ends_the_agent_and_is_not_counted_as_foreign(monkeypatch):
    setup = consensim.Scenario.load("nonconvex")._setup
    session = Session(AgentConfig("run", setup.spec, setup.agents[0], Access(LOOPBACK, free_port()), Timing()))
    monkeypatch.setattr(session._node.outgoing[0], "forget_before", lambda _: {}["our bug"])
    session._deliver(Topics("run").control, b"[")
    session._deliver(Topics("run").control, to_json(Control()))
    with pytest.raises(KeyError, match="our bug"):
        await asyncio.wait_for(session.run(), 60)
    assert session._node.received.dropped["foreign"] == 1


async def test_aiomqtt_still_has_the_private_names_that_we_use():
    advice = "aiomqtt has changed: mend agent/mqtt/direct_client.py, and then its pin in pyproject.toml"
    client = aiomqtt.Client(LOOPBACK)
    assert hasattr(client, "_client") and hasattr(client, "_on_socket_register_write"), advice
    assert len(inspect.signature(client._on_socket_register_write).parameters) == 3, advice
    assert client._client.on_socket_register_write == client._on_socket_register_write, advice


STOPPED_WHILE_CONNECTING = """
import asyncio, socket, sys, threading
from agent.mqtt.access import Access
from agent.mqtt.connection import Connection, run_loop

connect = socket.create_connection
connecting, stopped = threading.Event(), threading.Event()

def connect_slowly(*given, **options):
    connecting.set()
    stopped.wait()
    return connect(*given, **options)

socket.create_connection = connect_slowly

async def main():
    task = asyncio.create_task(Connection(Access("127.0.0.1", int(sys.argv[1])), [], print, 30).maintain())
    await asyncio.to_thread(connecting.wait)
    task.cancel()
    asyncio.get_running_loop().call_soon(stopped.set)

run_loop(main())
"""


def test_an_agent_that_is_stopped_while_it_connects_ends_quietly():
    with socket.create_server((LOOPBACK, 0)) as listener:
        command = [sys.executable, "-c", STOPPED_WHILE_CONNECTING, str(listener.getsockname()[1])]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
