"""Brokers that limit packets, subscriptions or the characters of a topic."""

import json
import re
from pathlib import Path

import pytest
from support.expected import CASES, assert_close, batch
from support.needs import missing
from support.proxy import Proxy

import consensim

pytestmark = pytest.mark.slow

SMALL_PACKETS = "max_packet_size 131072"


@pytest.mark.parametrize("settings", [{}, {"algorithm": "robust"}], ids=["large frames", "large samples"])
def test_frames_and_samples_are_batched_within_128_kb(own_broker, settings):
    scenario = consensim.Scenario.load(CASES / "brokers/small-packets.toml", settings)
    result = consensim.run(scenario, broker=own_broker.start(SMALL_PACKETS).url)
    assert result.summary["time"] == 3
    assert_close(result.x, batch(scenario).x, 1e-8)


def test_a_frame_that_is_too_large_alone_is_named_with_the_reconnections(own_broker):
    url = own_broker.start(SMALL_PACKETS).url
    result = consensim.run(CASES / "brokers/small-packets.toml", {"problem.dimension": 190}, broker=url)
    reconnections, size = re.search(r"reconnected (\d+) times.* up to ([\d,]+) bytes", result.message).groups()
    assert (result.status, int(reconnections) >= 5) == ("failed", True)
    # x, the model's vector and its upper triangle, at eight bytes a number.
    assert int(size.replace(",", "")) == pytest.approx(8 * (190 + 190 + 190 * 191 / 2), abs=100)


def test_dots_are_escaped_in_topics(own_broker):
    with Proxy(own_broker.start().port) as proxy:
        result = consensim.run(CASES / "brokers/dotted-ids.toml", broker=proxy.url)
    topics = {topic.split("/", 2)[2] for request in proxy.subscriptions for topic in request}
    assert "state/10%2E0%2E0%2E1" in topics
    assert not any("." in topic for topic in topics)
    assert_close(result.x, batch(CASES / "brokers/dotted-ids.toml").x, 1e-9)


def test_no_request_holds_more_than_eight_topics(own_broker):
    star = consensim.Scenario([f"1 <-> {leaf}" for leaf in range(2, 10)], "(s - i)^2", dimension=1, duration=0.1)
    with Proxy(own_broker.start().port) as proxy:
        result = consensim.run(star, broker=proxy.url)
    assert max(map(len, proxy.subscriptions)) == 8
    assert_close(result.x, batch(star).x, 1e-9)


@pytest.mark.parametrize("refused", ["state", "report"], ids=["to an agent", "to the recorder"])
def test_a_refused_subscription_fails_the_run_by_its_topic(own_broker, refused):
    plugin = next(Path("/usr/lib").glob("**/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        missing("Mosquitto's dynamic security plugin is not installed")
    rule = {"acltype": "subscribePattern", "topic": f"consensim/+/{refused}/#", "allow": False}
    rights = {
        "defaultACLAccess": dict.fromkeys(["publishClientSend", "publishClientReceive", "subscribe"], True),
        "roles": [{"rolename": "guest", "acls": [rule]}],
        "groups": [{"groupname": "guests", "roles": [{"rolename": "guest"}]}],
        "anonymousGroup": "guests",
    }
    (own_broker.folder / "rights.json").write_text(json.dumps(rights))
    own_broker.start(f"plugin {plugin}", "plugin_opt_config_file rights.json")
    result = consensim.run(CASES / "brokers/dotted-ids.toml", broker=own_broker.url)
    assert result.status == "failed"
    assert re.search(rf"refused a subscription to consensim/\w+/{refused}/", result.message)
