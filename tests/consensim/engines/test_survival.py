"""Real processes, really killed."""

import contextlib
import os
import re
import resource
import signal
import sys
from pathlib import Path

import pytest
from support.commands import Background, consensim_cli, is_alive, time_reached, wait_for
from support.expected import RING, assert_close, final
from support.needs import needs

import consensim
from agent.process.nursery import CAN_FORK

pytestmark = pytest.mark.slow

ENDLESS = ("run", "nonconvex", "--duration", 10**6)


@pytest.mark.parametrize(
    ("number", "engine"),
    [(signal.SIGINT, "mqtt"), (signal.SIGTERM, "mqtt"), (signal.SIGINT, "batch"), (signal.SIGHUP, "batch")],
)
def test_a_signal_interrupts(number, engine):
    heeding = {"preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)}  # the tests may be under nohup
    with Background("run", "nonconvex", "--duration", 10**6, "--engine", engine, **heeding) as run:
        run.reach(0.2)
        run.process.send_signal(number)
        summary = run.finish(130)
    assert summary["status"] == "interrupted"
    assert consensim.load_results("out").times[-1] == summary["time"] >= 0.2
    if number == signal.SIGTERM:
        assert "interrupted" in consensim.report("out").read_text()


@pytest.mark.parametrize(
    ("module", "at", "named"), [("agent", 2, "Agent 3"), ("broker.embedded", 0, "embedded broker")]
)
def test_a_killed_child_fails_the_run_by_name(module, at, named):
    with Background(*ENDLESS, "--broker", "embedded") as run:
        run.reach(0.2)
        run.children(module)[at].kill()
        summary = run.finish(1)
    assert summary["status"] == "failed"
    assert named in summary["message"]
    assert time_reached("out") >= 0.2


def test_a_killed_mosquitto_is_said_to_be_killed_and_nothing_else():
    needs("mosquitto")
    with Background(*ENDLESS, "--broker", "mosquitto") as run:
        run.reach(0.2)
        run.children("mosquitto.conf")[0].kill()
        message = run.finish(1)["message"]
    assert message.endswith("The mosquitto broker was killed by signal 9.")


@pytest.mark.skipif(sys.platform != "linux", reason="this looks into /proc")
def test_no_child_leaves_its_parents_pipe_on_standard_input():
    """On Windows, importing scipy would hang while another thread reads that pipe."""

    def is_detached(process):
        return Path(f"/proc/{process.pid}/fd/0").resolve() == Path(os.devnull)

    with Background(*ENDLESS, "--broker", "embedded", "--live", "--no-browser") as run:
        run.reach(0.1)
        assert sum(map(is_detached, run.family)) == 7  # the broker, the page and five agents
    with Background("sweep", *ENDLESS[1:], "--seeds", 2, "--workers", 2, out="swept") as sweep:
        sweep.wait_until(lambda: any(map(is_detached, sweep.process.children())))


def memory_of(process):
    regions = []
    with Path(f"/proc/{process.pid}/mem").open("rb", buffering=0) as memory:
        for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines():
            span, rights = line.split()[:2]
            start, stop = (int(address, 16) for address in span.split("-"))
            if rights.startswith("rw"):
                with contextlib.suppress(OSError):  # it has just been given back
                    regions.append(os.pread(memory.fileno(), stop - start, start))
    return b"".join(regions)


@pytest.mark.skipif(not CAN_FORK, reason="agents are forked on Linux only")
def test_a_forked_agent_holds_no_other_agents_data_or_login():
    secrets = ["1.31415926", "2.27182818", "3.14142135"]
    costs = {name: f"(s - {secret})^2" for name, secret in enumerate(secrets, start=1)}
    consensim.Scenario(RING, costs=costs, dimension=1, duration=10**6).save("ring.toml")
    with Background("run", "ring.toml", "--broker", "embedded") as run:
        run.reach(0.2)
        agents = run.children("agent")
        *memories, of_the_nursery = map(memory_of, [*agents, agents[0].parent()])
    assert [[each for each in secrets if each.encode() in own] for own in memories] == [[each] for each in secrets]
    assert [set(re.findall(rb"agent-(\d)", own)) for own in memories] == [{b"1"}, {b"2"}, {b"3"}]
    assert not re.search("|".join([*secrets, r"agent-\d"]).encode(), of_the_nursery)


@pytest.mark.skipif(not CAN_FORK, reason="agents are forked on Linux only")
def test_a_killed_nursery_fails_the_run_and_leaves_no_agent():
    with Background(*ENDLESS, "--broker", "embedded") as run:
        run.reach(0.2)
        run.children("agent")[0].parent().kill()
        assert "The process that starts the agents was killed" in run.finish(1)["message"]


def test_children_end_when_the_launcher_is_killed(broker_kind):
    with Background(*ENDLESS, "--broker", broker_kind) as run:
        run.reach(0.2)
        assert len(run.family) >= 6
        run.process.kill()
        wait_for(lambda: not any(map(is_alive, run.family)))
    assert time_reached("out") >= 0.2


def test_a_stall_names_who_waits_for_whom():
    with Background(*ENDLESS, "--timeout", 6) as run:
        run.reach(0.2)
        run.children("agent")[1].suspend()
        message = run.finish(1)["message"]
    assert "nothing is heard from agent 2" in message
    assert "agent 3 waits for frame" in message


@pytest.mark.parametrize("faults", [{"delay": 0, "loss": 0}, {"delay": 0.02, "loss": 0.2}])
def test_a_broker_that_comes_back_changes_no_number(own_broker, faults):
    options = [f"--{key}={value}" for key, value in faults.items()]
    with Background("run", "nonconvex", "--duration", 40, *options, "--broker", own_broker.start().url) as run:
        for moment in (1, 5):
            run.reach(moment)
            own_broker.kill()
            own_broker.start()
        summary = run.finish(0)
    expected = consensim.run("nonconvex", engine="batch", duration=40, **faults)
    assert_close(final(summary, "x"), expected.x[-1], 1e-9)
    assert_close(consensim.load_results("out").x, expected.x, 1e-9)


def test_a_broker_that_stays_away_fails_the_run(own_broker):
    with Background(*ENDLESS, "--broker", own_broker.start().url, "--timeout", 2) as run:
        run.reach(0.2)
        own_broker.kill()
        summary = run.finish(1)
    assert summary["status"] == "failed"
    assert "The broker stayed away for 2 s" in summary["message"]


@pytest.mark.parametrize(("hard", "status"), [(32, 2), (4096, 0)])
def test_a_low_limit_on_open_files_is_raised_or_named(hard, status):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (16, hard))

    done = consensim_cli("run", "nonconvex", "--duration", 0.1, "--no-report", preexec_fn=limit)
    assert (done.returncode, "ulimit -n" in done.stderr) == (status, bool(status))
