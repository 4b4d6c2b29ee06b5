"""Real nodes, against the Mosquitto configuration that `deploy` wrote."""

import asyncio
import csv
import json
import os
import random
import signal
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest
import trustme
from support.brokers import client_for, messages_within
from support.browsers import browsing
from support.commands import COMMAND, wait_for
from support.expected import RING, assert_close, batch
from support.fleets import LEVELS, Fleet, hall, optimum_of
from support.needs import missing
from support.proxy import Proxy

import consensim
from agent.field.files import ObserverFile, read_file

pytestmark = pytest.mark.slow


def with_a_clock_file():
    """The environment of a process whose date is set by the file `clock`. Its monotonic clock stays true."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None) or missing("libfaketime is missing")
    settings = {"TIMESTAMP_FILE": Path("clock").resolve(), "NO_CACHE": 1, "DONT_FAKE_MONOTONIC": 1}
    return (
        os.environ | {"LD_PRELOAD": str(library)} | {f"FAKETIME_{key}": str(value) for key, value in settings.items()}
    )


def test_a_fleet_gets_over_whatever_befalls_it():
    levels = dict(LEVELS)
    Path("clock").write_text("+0")
    environment = with_a_clock_file()
    with Fleet(hall({"algorithm.patience": 3}), "mqtts") as fleet:
        order = random.Random(1).sample([*levels, "the broker"], 6)
        assert order[0] != "the broker"
        for name in order:
            if name in levels:
                fleet.start(name, env=environment if name == "3" else None).next_line()
            else:
                fleet.start_broker()
        fleet.settles_at(optimum_of(levels))
        assert sum("Waiting for the broker" in line for line in fleet.nodes[order[0]].log) == 1

        levels |= {"1": 30.5, "2": -4}
        fleet.nodes["1"].tell('junk\n{"level": NaN}\n' + "9" * 200_000 + '\n\n{"level": 30.5}')
        fleet.publish("2", fleet.topics.readings("2"), '{"level": -4}', "--retain")
        fleet.publish("2", fleet.topics.state("2"), "junk")
        fleet.settles_at(optimum_of(levels))
        assert [fleet.nodes["1"].lines[-1][key] for key in ("readings", "rejected_readings", "dropped_frames")] == [
            1,
            3,
            1,
        ]

        levels["1"] = LEVELS["1"]  # its reading is forgotten, while that of node 2 is retained
        for name in "12":
            fleet.nodes[name].kill()
            fleet.start(name)
        fleet.settles_at(optimum_of(levels))

        Path("clock").write_text("@1970-01-02 00:00:00")
        fleet.kill_broker()
        levels["3"] = 40
        fleet.nodes["3"].tell('{"level": 40}')
        fleet.start_broker()
        fleet.settles_at(optimum_of(levels))

        levels["3"] = LEVELS["3"]
        fleet.nodes["3"].kill()
        fleet.start("3", env=environment)
        fleet.settles_at(optimum_of(levels))
        assert subprocess.check_output(["date", "+%Y"], env=environment) == b"1970\n"

        fleet.nodes["4"].process.terminate()
        assert fleet.nodes.pop("4").status() == 0
        del levels["4"]
        fleet.settles_at(optimum_of(levels))
        line = fleet.nodes["5"].lines[-1]
        assert line["neighbours"]["4"] > 3
        assert line["disagreement"] < 1e-5


async def test_a_login_reads_only_its_links_and_readings_and_writes_only_its_own():
    with Fleet(hall(), share_readings=True) as fleet:
        fleet.start_broker()
        topics = fleet.topics
        kinds = (topics.state, topics.readings, topics.claims, topics.estimate, topics.shared)
        observer = read_file(Path("fleet/observer.json"), ObserverFile).access
        logins = {"observer": observer, **{name: fleet.access(name) for name in LEVELS}}
        async with client_for(logins["3"]) as three, client_for(observer) as watching:
            for client in (three, watching):
                await client.subscribe("#")
            for user, access in logins.items():
                async with client_for(access) as client:
                    for topic in (kind(name) for kind in kinds for name in LEVELS):
                        await client.publish(topic, user, qos=1)
            heard = [
                {(message.topic.value, message.payload.decode()) for message in await messages_within(client, 1)}
                for client in (three, watching)
            ]
    assert heard[0] == {(topics.readings("3"), "3"), (topics.claims("3"), "3"), *((topics.state(n), n) for n in "124")}
    assert heard[1] == {(kind(name), name) for kind in (topics.estimate, topics.shared) for name in LEVELS}


async def test_a_node_in_python_follows_readings_and_leaves_its_line_and_its_farewell():
    async def retained():
        async with client_for(read_file(Path("fleet/observer.json"), ObserverFile).access) as client:
            await client.subscribe("#")
            message = await anext(client.messages)
            return json.loads(message.payload) if message.retain else await retained()

    with Fleet(hall({"algorithm.patience": 0.2})) as fleet:
        fleet.start_broker()
        async with asyncio.timeout(90), consensim.Node(fleet.made.nodes["1"]) as node:
            assert (node.read(level=7), node.read(level="warm")) == (True, False)
            async for estimate in node:
                if abs(estimate[0] - 7) < 1e-9:
                    break
            assert_close(node.x, [7], 1e-9)
            line = await retained()
            assert (line["id"], line["neighbours"], line["disagreement"]) == ("1", {"2": None, "5": None}, None)
            with pytest.raises(consensim.InputError, match="another node with this id"):
                async with consensim.Node(fleet.made.nodes["1"]) as twin:
                    async for _ in twin:
                        pass
            assert "gone" not in await retained()
        assert (await retained())["gone"]


async def test_a_retained_reading_acts_once_however_often_the_node_reconnects():
    async def reconnect(node):
        connection = node._service._connection
        count = connection.reconnections
        connection._client._client.socket().shutdown(2)
        while connection.reconnections == count or node._service._awaits_the_retained:
            await asyncio.sleep(0.01)

    with Fleet(hall()) as fleet:
        fleet.start_broker()
        topic = fleet.topics.readings("1")
        fleet.publish("1", topic, '{"level": 1}', "--retain")
        async with asyncio.timeout(90), consensim.Node(fleet.made.nodes["1"]) as node:
            fleet.publish("1", topic, '{"level": 2}', "--retain")
            fleet.publish("1", topic, '{"level": 3}')
            while node._service.stepper.in_force != {"level": 3}:
                await asyncio.sleep(0.01)
            await reconnect(node)
            assert (node.line["readings"], node._service.stepper.in_force) == (3, {"level": 3})


def test_a_refused_login_and_an_untrusted_certificate_end_a_node():
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")

    def certified(**dates):
        leaf = authority.issue_cert("localhost", **dates)
        leaf.cert_chain_pems[0].write_to_path("own.crt")
        leaf.private_key_pem.write_to_path("own.key")
        return {"cert": "own.crt", "key": "own.key", "ca_file": "ca.pem"}

    def refusal(fleet, file, *arguments):
        node = fleet.process(file, *arguments)
        assert node.status() == 2
        return node.log[-1]

    with Fleet(hall(), "mqtts", **certified()) as fleet:
        fleet.start_broker()
        url = fleet.made.broker
        same_ca = consensim.deploy(hall(), "same", broker=url, **certified())
        assert "refused the password of user 'node-1'" in refusal(fleet, same_ca.nodes["1"])
        own_ca = consensim.deploy(hall(), "other", broker=url)
        assert "could not be verified" in refusal(fleet, own_ca.nodes["1"])
        assert "mismatch" in refusal(fleet, fleet.made.nodes["1"], "--broker", url.replace("localhost", "127.0.0.1"))
        assert "must not go out without" in refusal(
            fleet, fleet.made.nodes["1"], "--broker", url.replace("mqtts", "mqtt")
        )
        node = fleet.start("1")
        wait_for(lambda: node.next_line()["connected"])
    with Fleet(hall(), "mqtts", "expired", **certified(not_after=datetime(2020, 1, 1, tzinfo=UTC))) as fleet:
        fleet.start_broker()
        assert "expired" in refusal(fleet, fleet.made.nodes["1"])


def test_nodes_measure_a_real_delay_and_stay_exact_under_it():
    scenario = consensim.Scenario(RING, "i * (s - i)^2", dimension=1, algorithm="newton", step=0.01)
    with Fleet(scenario) as fleet:
        fleet.start_broker()
        with Proxy(fleet.port, delay=0.05) as proxy:
            for name in "23":
                fleet.start(name, "--broker", proxy.url)

            async def arrive():
                async with asyncio.timeout(150), consensim.Node(fleet.made.nodes["1"], broker=proxy.url) as node:
                    async for estimate in node:
                        if abs(estimate[0] - 14 / 6) < 1e-6 and node.line["disagreement"] < 1e-6:
                            break
                    return node._service._claims.round_trip

            assert asyncio.run(arrive()) >= 0.05


def test_after_a_stall_a_node_carries_on_from_the_present():
    with Fleet(hall()) as fleet:
        node = fleet.start("1")
        node.next_line()
        node.process.send_signal(signal.SIGSTOP)
        subprocess.run(["sleep", "4"], check=True)
        count = len(node.lines)
        node.process.send_signal(signal.SIGCONT)
        wait_for(lambda: len(node.lines) > count + 1)
    before, after = node.lines[count - 1], node.lines[count + 1]
    assert after["steps"] - before["steps"] < 200  # which the stall alone would have held


@pytest.mark.parametrize("shares", [True, False], ids=["shared", "private"])
def test_watch_shows_a_fleet_and_records_it(shares):
    with Fleet(hall(), share_readings=shares) as fleet:
        fleet.start_broker()
        levels = LEVELS | {"1": 3}
        names = LEVELS if shares else "1"
        for name in names:
            fleet.start(name)
        fleet.nodes["1"].tell('{"level": 3}')
        wait_for(lambda: len(fleet.nodes["1"].lines) > 2)
        command = [*COMMAND, "watch", "fleet", "--no-browser", "--out", "record"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
            try:
                address = watch.stdout.readline().strip()
                wait_for(lambda: Path("record/estimates.csv").read_text().count("\n") > 3 * len(names))
                if shares:
                    levels["2"] = 50
                    fleet.nodes["2"].tell('{"level": 50}')
                    fleet.settles_at(optimum_of(levels))
                    with browsing(address) as page:
                        page.get_by_text("5 of 5 running").wait_for()
                        page.get_by_role("cell", name=f"{optimum_of(levels):.4f}"[:-1]).first.wait_for()
                        assert page.get_by_role("button").count() == 0
                        fleet.nodes["4"].kill()
                        page.get_by_role("cell", name="gone").wait_for()
            finally:
                watch.terminate()
        assert watch.returncode == 0
    rows = list(csv.DictReader(Path("record/estimates.csv").read_text().splitlines()))
    assert {row["agent"] for row in rows} == set(names)
    assert Path("record/readings.csv").exists() == shares
    if shares:
        assert [row["agent"] for row in rows if row["gone"] == "1"] == ["4"]
        replay = batch("hall.toml", {"problem.readings": "record/readings.csv"}, duration=120, step=0.1)
        assert_close(replay.estimate, [optimum_of(levels)], 1e-9)
        assert len(replay.summary["changes"]) == 1
