"""The digraph is the wiring: who subscribes to whom, and what the broker lets through."""

import asyncio
import json
import socket
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import aiomqtt
import numpy as np
import pytest
from support.brokers import client_for, messages_within
from support.expected import assert_close
from support.needs import needs

import consensim
from agent.mqtt.access import Access
from agent.mqtt.frames import decode, encode, sender_tag
from agent.mqtt.protocol import Topics
from agent.process.config import Timing
from broker.launch import LOOPBACK, running_broker
from consensim.engines.mqtt.launcher import make_configs

pytestmark = pytest.mark.slow

SETUP = consensim.Scenario.load("nonconvex")._setup


def test_a_config_holds_nothing_of_other_agents():
    config = make_configs(SETUP, "run", lambda _: Access(LOOPBACK, 1), Timing())[1].to_json()
    assert [agent.cost.text in config for agent in SETUP.agents] == [False, True, False, False, False]
    brief = json.loads(config)["agent"]
    assert [link["source"] for link in brief["links"]] == ["1"]
    assert brief["told"] == {}


async def test_an_agent_subscribes_to_its_in_neighbours_alone(own_broker):
    own_broker.start("log_type subscribe", "log_dest file log", "log_timestamp false")
    await asyncio.to_thread(consensim.run, "nonconvex", broker=own_broker.url, duration=0.1)
    topics = {}
    for line in (own_broker.folder / "log").read_text().splitlines():
        client, _, topic = line.split()
        topics.setdefault(client, set()).add(topic.split("/", 2)[2])
    heard = {"1": "35", "2": "1", "3": "2", "4": "3", "5": "24"}
    expected = [{"control", f"control/{me}", *(f"state/{name}" for name in names)} for me, names in heard.items()]
    expected.append({f"report/{name}" for name in heard})
    assert sorted(map(sorted, topics.values())) == sorted(map(sorted, expected))


async def test_the_broker_enforces_the_digraph(broker_kind):
    topics = Topics("run")
    with running_broker(broker_kind, "run", SETUP.agents) as broker:
        one, two, three, four, recorder = (client_for(broker.access(name)) for name in (*"1234", None))
        async with one, two, three, four, recorder:
            for listener in (one, four, recorder):
                await listener.subscribe("#")
            await two.publish(topics.state("2"), b"from 2", qos=1)
            await three.publish(topics.state("3"), b"from 3", qos=1)
            await one.publish(topics.state("3"), b"forged", qos=1)
            await one.publish(topics.control, b"forged", qos=1)
            heard = await asyncio.gather(*(messages_within(client, 0.7) for client in (one, four, recorder)))
        assert [[message.payload for message in messages] for messages in heard] == [[b"from 3"], [b"from 3"], []]
        for login in (broker.address, replace(broker.access("1"), password=broker.access("2").password)):
            with pytest.raises(aiomqtt.MqttError, match="uthori"):
                async with client_for(login):
                    pass


async def test_no_will_or_retained_message_gets_round_the_access_list(broker_kind):
    topics = Topics("run")
    with running_broker(broker_kind, "run", SETUP.agents) as broker:
        login = broker.access("1")
        will = aiomqtt.Will(topics.state("3"), b"forged")
        forger = aiomqtt.Client(login.host, login.port, username=login.username, password=login.password, will=will)
        async with client_for(broker.access("4")) as listener:
            await listener.subscribe(topics.state("3"))
            with suppress(aiomqtt.MqttError):
                async with forger:
                    forger._client.socket().shutdown(socket.SHUT_RDWR)  # as a crash would
            assert await messages_within(listener, 0.5) == []
        with suppress(aiomqtt.MqttError):
            async with client_for(broker.access("2")) as two:
                await two.publish(topics.state("2"), b"for 3 and 5 alone", retain=True)
        async with client_for(login) as one:
            await one.subscribe("#")
            assert await messages_within(one, 0.5) == []


def test_the_access_list_for_several_machines_limits_each_remote_agent_to_its_topics():
    logins = consensim.configure_broker("nonconvex", "lab", remote=["5"])
    assert sorted(logins) == ["agent-5", "host"]
    assert Path("lab/acl").read_text().split("\n\n")[1].splitlines() == [
        "user agent-5",
        *(f"topic read consensim/+/{topic}" for topic in ("control", "control/5", "state/2", "state/4")),
        *(f"topic write consensim/+/{topic}" for topic in ("state/5", "report/5")),
    ]


async def test_bad_frames_are_counted_and_change_nothing(own_broker):
    own_broker.start()
    async with client_for(Access(LOOPBACK, own_broker.port)) as client:
        await client.subscribe("consensim/+/state/1")
        run = asyncio.create_task(asyncio.to_thread(consensim.run, "nonconvex", broker=own_broker.url, duration=10))
        message = await asyncio.wait_for(anext(client.messages), 60)
        topics, good = Topics(message.topic.value.split("/")[1]), message.payload
        stranger = encode(sender_tag(topics.run, "4"), 900, ("4",), np.ones((1, 5)))
        for payload in (good, good[:-3], good + bytes(2**21), good[:2] + b"\x09" + good[3:], stranger):
            await client.publish(topics.state("1"), payload)
        await client.publish(topics.status("1"), b'{"step": "soon"}')
        await client.publish(topics.command("2"), b"[")
        result = await run
    dropped = result.summary["dropped_frames"]
    assert dropped.pop("repeated") >= 1
    assert dropped == {"truncated": 1, "oversized": 1, "wrong_version": 1, "foreign": 3, "overflow": 0}
    assert_close(result.x, consensim.run("nonconvex", engine="batch", duration=10).x, 1e-9)


async def test_under_delay_a_message_carries_many_steps(own_broker):
    own_broker.start()
    async with client_for(Access(LOOPBACK, own_broker.port)) as client:
        await client.subscribe("consensim/+/state/2")
        await asyncio.to_thread(consensim.run, "nonconvex", broker=own_broker.url, delay=0.2, duration=10)
        messages = await messages_within(client, 0.5)
    tag = sender_tag(messages[0].topic.value.split("/")[1], "2")
    sent = {frames.first: len(frames.rows) for frames in (decode(message.payload, tag) for message in messages)}
    assert sum(sent.values()) == 1000
    assert max(sent.values()) > 10


def test_ids_stay_text_in_topics_access_lists_and_tables():
    needs("mosquitto")
    ids = ["Zürich", "a/b #1", "+1", "=1+1", "$x: %u"]
    edges = list(zip(ids, ids[1:] + ids[:1], strict=True))
    scenario = consensim.Scenario(edges, "(s - i)^2", dimension=1, duration=1)
    result = consensim.run(scenario, broker="mosquitto", out="out", report=False)
    assert sorted(result.agents) == sorted(ids)
    assert_close(consensim.load_results("out").x, consensim.run("out", engine="batch").x, 1e-9)
    cells = {line.split(",")[1] for line in (result.folder / "trajectory.csv").read_text("utf-8-sig").splitlines()}
    assert cells == {"agent", "Zürich", "a/b #1", "'+1", "'=1+1", "$x: %u"}
