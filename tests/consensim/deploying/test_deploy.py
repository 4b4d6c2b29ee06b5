"""What `deploy` writes, and what it and `node` refuse."""

import json
import stat
import subprocess
from pathlib import Path

import pytest
import trustme
import yaml
from support.commands import cli_json, consensim_cli
from support.expected import RING, ROOT
from support.fleets import EDGES, LEVELS, UNUSED_BROKER, hall, node_files
from support.needs import needs

import consensim
from agent.field.files import NodeFile, read_file
from agent.field.stepper import Stepper


def deploy(scenario=None, broker=UNUSED_BROKER, **options):
    return consensim.deploy(scenario or hall(), "fleet", broker=broker, **options)


def text_of(name):
    return Path("fleet", name).read_text()


def test_each_file_is_private_and_holds_only_its_own():
    made = deploy(hall(seed=987654321), "mqtts://hub.example.org")
    passwords = json.loads(text_of("logins.json"))["passwords"]
    assert len(set(passwords.values())) == 6
    for name, path in {**made.nodes, "observer": Path("fleet/observer.json")}.items():
        text = path.read_text()
        assert [user.removeprefix("node-") for user, word in passwords.items() if word in text] == [name]
        assert [agent for agent, level in LEVELS.items() if f'"level": {level}' in text] == [name] * (name in LEVELS)
        assert "987654321" not in text
        assert "30.0" not in text  # a later reading
    modes = {stat.S_IMODE(path.stat().st_mode) for path in Path("fleet").rglob("*") if path.is_file()}
    assert (modes, stat.S_IMODE(Path("fleet").stat().st_mode)) == ({0o600}, 0o700)
    keys = [path.name for path in Path("fleet/broker").iterdir() if "PRIVATE KEY" in path.read_text()]
    assert keys == ["server.key"]


@pytest.mark.parametrize(
    ("url", "options", "reached", "listener"),
    [
        ("mqtt://localhost", {}, "mqtt://localhost:1883", "listener 1883 127.0.0.1"),
        ("mqtt://[::1]:2000", {}, "mqtt://[::1]:2000", "listener 2000 ::1"),
        ("MQTT://Hub.example.org", {}, "mqtts://hub.example.org:8883", "listener 8883"),
        ("mqtt://192.0.2.7:1900", {}, "mqtts://192.0.2.7:1900", "listener 1900"),
        ("mqtt://192.0.2.7", {"tls": False}, "mqtt://192.0.2.7:1883", "listener 1883"),
    ],
)
def test_a_broker_beyond_loopback_gets_tls(url, options, reached, listener):
    made = deploy(broker=url, **options)
    lines = text_of("broker/mosquitto.conf").splitlines()
    assert (made.broker, lines[1]) == (reached, listener)
    assert ("certfile server.crt" in lines) == reached.startswith("mqtts")
    assert ["Without TLS" in each for each in made.warnings] == [True] * bool(options)


def test_deploying_again_keeps_the_logins_and_names_what_changed():
    url = "mqtts://hub.example.org"
    deploy(broker=url)
    before = {name: text_of(name) for name in ("nodes/1.json", "broker/passwords", "broker/server.crt")}
    Path("fleet/nodes/2.json").unlink()  # it has been moved to its device
    Path("fleet/broker/mosquitto.conf").write_text("my own")
    again = deploy(broker=url)
    assert (again.changed, again.broker_changed, text_of("broker/mosquitto.conf")) == ([], False, "my own")
    assert again.nodes["2"].exists()
    assert deploy(hall({"agents.4.x0": [3]}), url).changed == ["4"]
    assert {name: text_of(name) for name in before} == before

    with pytest.raises(consensim.InputError, match=r"your own edits, in broker/mosquitto\.conf"):
        deploy(broker=f"{url}:9000")
    assert text_of("nodes/1.json") == before["nodes/1.json"]
    ring = consensim.Scenario(RING, "s^2", dimension=1, algorithm="robust")
    with pytest.raises(consensim.InputError, match="holds the deployment 'hall'"):
        deploy(ring, url)
    smaller = deploy(ring.replace({"name": "hall"}), url)
    assert (smaller.removed, smaller.broker_changed, smaller.name) == (["4", "5"], True, "hall")
    assert sorted(path.name for path in Path("fleet/nodes").iterdir()) == ["1.json", "2.json", "3.json"]
    assert "node-4" not in text_of("broker/passwords")


def test_what_belongs_to_a_simulation_is_left_out_and_named():
    events = [{"crash": 2, "at": 1, "until": 2}, {"attack": 3, "sends": "5", "at": 1, "until": 2}]
    scenario = hall({"problem.plant": "integrator", "agents.1.pace": 0.5}, events=events, delay=0.1)
    left_out = ["link faults", "crashes", "attacks", "slow paces", "bodies", "readings after time 0"]
    assert deploy(scenario).left_out == left_out
    assert [Stepper(file).cohort._stages for file in node_files(scenario).values()] == [[]] * 5


@pytest.mark.parametrize(
    ("settings", "risk"),
    [
        ({"algorithm": "adaptive"}, "adaptive is not exact under real delay"),
        ({"algorithm": "asy-sonata"}, "not known to stay exact when a node restarts"),
        ({"algorithm.patience": "never"}, "never get over a node that stops"),
        ({"graph.edges": EDGES[:4]}, "Without any one of the nodes 2, 3, 4"),
    ],
)
def test_a_risk_is_named(settings, risk):
    assert [risk in each for each in deploy(hall(settings)).warnings] == [True]


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({"problem.cost": "(s - level - t)^2"}, {}, "depends on t, and nodes share no clock"),
        ({"problem.cost": {"kind": "huber"}}, {}, "Set window"),
        ({}, {"broker": "mosquitto"}, "give the URL"),
        ({}, {"broker": "mqtt://a:b@hub"}, "login of its own"),
        ({}, {"broker": "mqtt://0.0.0.0"}, "no node can connect"),
        ({}, {"broker": "mqtts://hub", "tls": False}, "contradicts"),
        ({}, {"cert": "levels.csv"}, "go together"),
        ({}, {"cert": "levels.csv", "key": "levels.csv"}, "no certificate"),
        ({}, {"cert": "own.crt", "key": "own.key"}, "it is for hub, and not for 127"),
        ({}, {"cert": "own.crt", "key": "other.key", "broker": "mqtts://hub"}, "not the key of"),
    ],
)
def test_what_cannot_be_deployed_is_refused(settings, options, cause):
    for name in ("own", "other"):
        leaf = trustme.CA().issue_cert("hub")
        leaf.cert_chain_pems[0].write_to_path(f"{name}.crt")
        leaf.private_key_pem.write_to_path(f"{name}.key")
    with pytest.raises(consensim.InputError, match=cause):
        deploy(hall(settings), **options)
    assert not Path("fleet").exists()


def test_a_scenario_must_name_its_algorithm():
    with pytest.raises(consensim.InputError, match="the default, adaptive, is biased by any real delay"):
        deploy(consensim.Scenario(RING, "s^2", dimension=1))


def test_odd_ids_stay_text():
    ids = ["a/b #", "$HOME +", "ü: '"]
    edges = [{"source": ids[at - 1], "target": ids[at]} for at in range(3)]
    made = deploy(consensim.Scenario(edges, "s^2", dimension=1, algorithm="newton", name="a/+ b"))
    assert {path.parent for path in made.nodes.values()} == {Path("fleet/nodes")}
    assert {read_file(path, NodeFile).agent.id for path in made.nodes.values()} == set(ids)
    assert not set(text_of("broker/acl")) & set("#+$")
    services = yaml.safe_load(text_of("docker-compose.yml"))["services"]
    assert "$$HOME +" in [each["labels"]["consensim.agent"] for name, each in services.items() if name != "broker"]


@pytest.mark.slow
def test_systemd_accepts_the_unit_and_a_plugin_must_be_given():
    plugin = ROOT / "docs/examples/my_plugin.py"
    Path("my plugin.py").write_text(
        plugin.read_text()
        + """

@consensim.register_algorithm
class Mean(consensim.Algorithm):
    name = "mean"
    shared = ("x",)

    def start(self, step):
        return {"x": self.me.x0}

    def step(self, state, inbox):
        return {"x": inbox.mean("x")}
"""
    )
    hall()
    options = ("--out", "fleet", "--broker", UNUSED_BROKER, "--plugin", "my plugin.py", "--algorithm", "mean")
    assert cli_json("deploy", "hall.toml", *options)["readings"]["1"] == ["level"]
    assert "--plugin ${CREDENTIALS_DIRECTORY}/my_plugin.py" in text_of("consensim-node.service")
    verified = subprocess.run([needs("systemd-analyze"), "verify", "fleet/consensim-node.service"], capture_output=True)
    assert (verified.returncode, verified.stdout, verified.stderr) == (0, b"", b"")
    with pytest.raises(consensim.InputError, match=r"needs the plugin 'my_plugin\.py'"):
        consensim.Node("fleet/nodes/1.json")
    consensim.Node("fleet/nodes/1.json", plugins=["fleet/plugins/my_plugin.py"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: text.replace("18.0", "81.0"), "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2, newer than this release reads (1)"),
        (lambda text: text_of("observer.json"), "not the node's file"),
    ],
)
def test_a_bad_node_file_is_refused(change, cause):
    Path("node.json").write_text(change(deploy().nodes["1"].read_text()))
    done = consensim_cli("node", "node.json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: node.json: ")
    assert cause in done.stderr


def test_a_file_that_an_editor_has_only_saved_again_is_read():
    path = deploy().nodes["1"]
    path.write_text(json.dumps(json.loads(path.read_text()), indent=1, sort_keys=True), "utf-8-sig", newline="\r\n")
    assert read_file(path, NodeFile).intake.first == ({"level": 18},)
