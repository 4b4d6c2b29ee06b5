"""Agents that join from elsewhere, the choice of broker, and the simulator against a real delay."""

import json
import os
import shlex
import shutil
import stat
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
import trustme
from support.commands import COMMAND, Background, consensim_cli
from support.expected import RING, ROOT, assert_close, batch
from support.needs import missing, needs
from support.proxy import Proxy

import consensim
from broker.launch import LOOPBACK

pytestmark = pytest.mark.slow
LOGIN = {"CONSENSIM_BROKER_USER": "ada", "CONSENSIM_BROKER_PASSWORD": "s3cret"}


def save_bowls(**keys):
    costs = {1: "(s - 1.111)^2", 2: "(s - 2.222)^2", 3: "(s - 6.667)^2"}
    consensim.Scenario(RING, costs=costs, dimension=1, **{"algorithm": "newton"} | keys).save("bowls.toml")


@contextmanager
def joining(run, name, *options, inside=(), **keys):
    invitation = Path(f"out/invitations/{name}.json")
    run.wait_until(invitation.exists)
    command = [*map(str, inside), *COMMAND, "join", invitation, *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **keys) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
def test_agents_in_network_namespaces_with_clocks_of_their_own(own_broker, clock):
    isolate = [needs("unshare"), "--user", "--map-root-user", "--net", "--time", "--pid", "--fork", "--kill-child"]
    if subprocess.run([*isolate, "true"], capture_output=True).returncode:
        missing("this machine does not allow new namespaces")
    own_broker.start("listener 0 broker.socket", password="s3cret")
    save_bowls(step=0.05, duration=600, until_settled=True, loss=0.1)
    environment = os.environ | LOGIN
    options = ("--broker", own_broker.url, "--remote", "1,3", "--clock", clock, *["--speed", 3] * (clock == "realtime"))
    with Background("run", "bowls.toml", *options, env=environment) as run, ExitStack() as stack:
        guests = []
        for name, seconds_ahead in (("1", 5000), ("3", 900_000)):
            inside = [*isolate, "--monotonic", seconds_ahead, sys.executable, ROOT / "tests/support/isolated.py"]
            inside.append("mosquitto/broker.socket")
            run.wait_until(Path(f"out/invitations/{name}.json").exists)
            invitation = Path(f"out/invitations/{name}.json").read_text()
            assert [number in invitation for number in ("1.111", "2.222", "6.667")] == [name == each for each in "123"]
            assert "s3cret" not in invitation
            guests.append(
                stack.enter_context(
                    joining(run, name, "--broker", f"mqtt://{LOOPBACK}", inside=inside, env=environment)
                )
            )
        summary = run.finish(0)
        assert [guest.wait(60) for guest in guests] == [0, 0]
    assert "Waiting for agents 1, 3 to join." in run.errors
    assert summary["status"] == "converged"
    assert_close(summary["estimate"], 10 / 3, 1e-4)


def test_join_refuses_a_second_copy_and_its_death_fails_a_lockstep_run():
    save_bowls(duration=1e5, settings={"run.samples": 100_000})
    with Background("run", "bowls.toml", "--remote", 2) as run, joining(run, "2") as first:
        assert stat.S_IMODE(Path("out/invitations/2.json").stat().st_mode) == 0o600
        invitation = json.loads(Path("out/invitations/2.json").read_text())
        run.reach(0.3)
        damaged = [({"config": invitation["config"] | {key: [7]}}, "it is damaged") for key in ("run", "timing")]
        for changes, words in (({}, "has joined already"), ({"release": "other"}, "another release"), *damaged):
            Path("copy.json").write_text(json.dumps(invitation | changes))
            refused = consensim_cli("join", "copy.json")
            assert (refused.returncode, words in refused.stderr) == (2, True), refused.stderr
        assert run.process.poll() is None
        first.kill()
        summary = run.finish(1)
    assert "Agent 2 was stopped or killed" in summary["message"]
    assert summary["time"] >= 0.3
    Path("copy.json").write_text(json.dumps(invitation))
    for file in ("out/invitations/2.json", "copy.json"):
        refused = consensim_cli("join", file)
        assert (refused.returncode, "has finished" in refused.stderr) == (2, True)


def test_a_plugin_runs_only_if_it_is_named_and_join_ends_when_its_host_goes(own_broker):
    own_broker.start()
    plugin = ROOT / "docs/examples/my_plugin.py"
    save_bowls(duration=1e5, settings={"run.samples": 100_000})
    options = ("--plugin", plugin, "--algorithm", "descent", "--remote", 1, "--broker", own_broker.url, "--timeout", 4)
    with Background("run", "bowls.toml", *options) as run:
        with joining(run, "1") as without:
            assert without.wait(60) == 2
            assert "needs the plugin 'my_plugin.py'" in without.stderr.read()
        with joining(run, "1", "--plugin", plugin) as guest:
            run.reach(0.3)
            run.process.kill()
            assert guest.wait(60) == 1
            assert "no word from the recorder" in guest.stderr.read()


def test_the_documented_broker_with_logins_and_tls(own_broker):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.crt")
    certificate = authority.issue_cert(LOOPBACK)
    certificate.cert_chain_pems[0].write_to_path(own_broker.folder / "server.crt")
    certificate.private_key_pem.write_to_path(own_broker.folder / "server.key")
    save_bowls(duration=1)
    assert consensim_cli("broker", "bowls.toml", "--remote", 3, "--out", "lab").returncode == 0
    for name in ("acl", "passwords"):
        shutil.copy(f"lab/{name}", own_broker.folder)
    generated = Path("lab/mosquitto.conf").read_text().splitlines()
    own_broker.start(*(line for line in generated if not line.startswith(("listener", "user"))), as_given=True)
    options = ("--broker", f"mqtts://{LOOPBACK}:{own_broker.port}", "--ca-file", "ca.crt", "--remote", 3)

    def with_login(name):
        _, *variables = shlex.split(Path(f"lab/logins/{name}.env").read_text())
        return os.environ | dict(variable.split("=") for variable in variables)

    with (
        Background("run", "bowls.toml", *options, env=with_login("host")) as run,
        joining(run, "3", "--ca-file", "ca.crt", env=with_login("agent-3")),
    ):
        run.finish(0)
    assert_close(consensim.load_results("out").x, batch("bowls.toml").x, 1e-9)


def test_a_mosquitto_that_does_not_start_gives_way_to_the_embedded_broker():
    Path("mosquitto").write_text("#!/bin/sh\nexit 7\n")
    Path("mosquitto").chmod(0o755)
    environment = os.environ | {"PATH": f"{Path.cwd()}:{os.environ['PATH']}"}
    done = consensim_cli("run", "starter", "--duration", 0.1, "--no-report", "--json", env=environment)
    assert json.loads(done.stdout)["broker"] == "embedded"
    assert "The broker is the embedded one" in done.stderr


def test_a_real_delay_biases_adaptive_as_check_predicts(own_broker):
    own_broker.start()
    edges = [*RING, "1 -> 3"]
    scenario = consensim.Scenario(edges, "0.2 * (s - i^2)^2", x0=[4], step=0.05, duration=50)
    with Proxy(own_broker.port, delay=0.15) as proxy:
        result = consensim.run(scenario, broker=proxy.url, clock="realtime", speed=3)
    measured = [
        {"source": link["source"], "target": link["target"], "delay": link["mean_age"]}
        for link in result.summary["links"]
    ]
    predicted = consensim.check(scenario, {"graph.edges": measured})
    assert min(link["delay"] for link in measured) > 0.3
    assert np.linalg.norm(result.estimate - predicted.predicted_limit) < 0.15 * predicted.predicted_bias


def test_a_long_id_in_cyrillic_gets_an_invitation():
    name = "Датчик температуры в северном крыле главного корпуса"
    consensim.Scenario([(name, "b"), ("b", name)], "(s - i)^2", dimension=1, duration=0.2).save("pair.toml")
    with Background("run", "pair.toml", "--remote", name) as run:
        run.wait_until(lambda: list(Path("out").glob("invitations/*.json")))
        (invitation,) = Path("out/invitations").glob("*.json")
        with joining(run, invitation.stem):
            assert name in run.finish(0)["agents"]
