"""A broker that the user brings."""

import asyncio
import os
import re
import ssl
from pathlib import Path

import pytest
import trustme
from support.brokers import client_for, messages_within
from support.commands import Background, cli_json
from support.expected import assert_close

import consensim
from agent.mqtt.access import Access
from broker.launch import LOOPBACK, free_port

pytestmark = pytest.mark.slow

PASSWORD = "s3cret/p@ss"


def test_the_password_reaches_no_result_log_or_child(own_broker):
    own_broker.start(password=PASSWORD)
    environment = os.environ | {"CONSENSIM_BROKER_USER": "ada", "CONSENSIM_BROKER_PASSWORD": PASSWORD}
    with Background("run", "nonconvex", "--duration", 10**6, "--broker", own_broker.url, env=environment) as run:
        run.reach(0.1)
        seen = [str([child.cmdline(), child.environ()]) for child in run.children("agent")]
        assert len(seen) == 5
        run.process.terminate()
        seen += [str(run.finish(130)), run.errors, *(path.read_text() for path in Path("out").iterdir())]
    assert not any("s3cret" in text for text in seen)


def test_a_wrong_password_and_a_closed_port_each_have_their_message(own_broker):
    own_broker.start(password=PASSWORD)
    wrong = cli_json("run", "nonconvex", "--broker", f"mqtt://ada:guess@{LOOPBACK}:{own_broker.port}", status=1)
    assert wrong["status"] == "failed"
    assert "refused the password of user 'ada'" in wrong["message"]
    assert "guess" not in str(wrong)
    with pytest.raises(consensim.BrokerError, match="Nothing listens"):
        consensim.run("nonconvex", broker=f"mqtt://{LOOPBACK}:{free_port()}")
    assert not Path("runs").exists()


def test_tls_verifies_the_certificate(own_broker):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    trustme.CA().cert_pem.write_to_path("other.pem")
    authority.issue_cert(LOOPBACK).private_key_and_cert_chain_pem.write_to_path(own_broker.folder / "server.pem")
    own_broker.start("certfile server.pem", "keyfile server.pem", password=PASSWORD)
    url = f"mqtts://ada:s3cret%2Fp%40ss@{LOOPBACK}:{own_broker.port}"
    result = consensim.run("nonconvex", broker=url, ca_file="ca.pem", duration=2)
    assert_close(result.x, consensim.run("nonconvex", engine="batch", duration=2).x, 1e-9)
    for address, ca_file in ((url, "other.pem"), (url, None), (url.replace(LOOPBACK, "localhost"), "ca.pem")):
        with pytest.raises(consensim.BrokerError, match=r"certificate .* could not be verified"):
            consensim.run("nonconvex", broker=address, ca_file=ca_file)


async def test_two_runs_share_a_broker_and_leave_nothing_behind(own_broker):
    own_broker.start()
    scenarios = [consensim.Scenario.load("nonconvex").replace(duration=5, delay=delay) for delay in (0, 0.03)]
    results = await asyncio.gather(
        *(asyncio.to_thread(consensim.run, each, broker=own_broker.url) for each in scenarios)
    )
    for scenario, result in zip(scenarios, results, strict=True):
        assert_close(result.x, consensim.run(scenario, engine="batch").x, 1e-9)
    async with client_for(Access(LOOPBACK, own_broker.port)) as client:
        await client.subscribe("#")
        assert await messages_within(client, 0.5) == []


def test_a_ca_without_a_key_usage_is_accepted_where_python_is_strict(own_broker, monkeypatch):
    """Python 3.13 sets the strict flag by default."""
    own_broker.start_with_tls()

    def strict(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    url = f"mqtts://localhost:{own_broker.port}"
    assert consensim.run("nonconvex", broker=url, ca_file=own_broker.folder / "ca.crt", duration=0.1).times[-1] == 0.1


def test_client_ids_are_portable_and_the_keepalive_outlasts_the_timeout(own_broker):
    own_broker.start("log_type notice", "log_dest file log")
    consensim.run("delay-bias", broker=own_broker.url, duration=0.1, timeout=200)
    clients = re.findall(r" as (\S+) \(p\d, c\d, k(\d+)", (own_broker.folder / "log").read_text())
    assert all(re.fullmatch("[0-9a-zA-Z]{1,23}", name) for name, _ in clients)
    assert sum(int(keepalive) > 200 for _, keepalive in clients) == 5  # three agents, the recorder and the probe
