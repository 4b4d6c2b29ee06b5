"""Deployments: as real processes around the generated broker, and as bare steppers on links that a test decides."""

import contextlib
import json
import subprocess
import threading
from pathlib import Path

import numpy as np

import consensim
from agent.field.files import NodeFile, read_file
from agent.field.stepper import Stepper
from agent.mqtt.frames import BadFrame
from agent.mqtt.protocol import Topics
from broker.launch import free_port
from support.brokers import is_listening
from support.commands import COMMAND, strict_json, wait_for
from support.needs import needs

# It is unbalanced, and stays strongly connected without any one node.
EDGES = ["1 <-> 2", "2 <-> 3", "3 <-> 4", "4 <-> 5", "5 <-> 1", "1 -> 3"]
LEVELS = {"1": 18.0, "2": 20.0, "3": 21.0, "4": 25.0, "5": 16.0}
UNUSED_BROKER = "mqtt://127.0.0.1:1883"  # for deployments whose nodes never connect


def hall(settings=None, **common):
    """Node i has the cost i·(s − level)²."""
    rows = [f"0,{name},{level}" for name, level in LEVELS.items()]
    Path("levels.csv").write_text("\n".join(["time,agent,level", *rows, "5,1,30\n"]))
    Path("hall.toml").write_text(f"""
        name = "hall"
        algorithm.name = "newton"
        graph.edges = {json.dumps(EDGES)}
        problem = {{ dimension = 1, cost = "i * (s - level)^2", readings = "levels.csv" }}
        run.step = 0.02
    """)
    return consensim.Scenario.load("hall.toml", settings, **common)


def optimum_of(levels):
    return np.average(list(levels.values()), weights=list(map(int, levels)))


def node_files(scenario, **options):
    made = consensim.deploy(scenario, "fleet", broker=UNUSED_BROKER, **options)
    return {name: read_file(path, NodeFile) for name, path in made.nodes.items()}


class Bench:
    """Steppers that take turns. Each message is lost with that probability, or comes some steps late."""

    def __init__(self, scenario, *, seed=0, loss=0.0, delay=0):
        self.files = node_files(scenario)
        self.nodes = {name: Stepper(file) for name, file in self.files.items()}
        self.random = np.random.default_rng(seed)
        self.loss, self.delay, self.turn = loss, delay, 0
        self.step_size = scenario._setup.spec.step_size
        self._in_flight = []
        self._topics = topics = Topics("")
        self._listeners = {}
        for name, file in self.files.items():
            for position, topic in enumerate(topics.read_by(file.agent)):
                self._listeners.setdefault(topic, []).append((name, position))

    def restart(self, name):
        self.nodes[name] = Stepper(self.files[name])

    def run(self, turns):
        """Gives the estimates after each turn."""
        path = []
        for _ in range(turns):
            now = self.turn * self.step_size
            due = [each for each in self._in_flight if each[0] <= self.turn]
            self._in_flight = [each for each in self._in_flight if each[0] > self.turn]
            for _, name, position, message in due:
                with contextlib.suppress(BadFrame, KeyError):  # it was overtaken, or its listener is down
                    self.nodes[name].neighbours.receive(position, message, now)
            with np.errstate(all="ignore"):
                for name, node in self.nodes.items():
                    self._send(name, node.step(now, self.delay * self.step_size / 2))
            self.turn += 1
            path.append([node.x for node in self.nodes.values()])
        return np.array(path)

    def reaches(self, optimum, tolerance=1e-8, turns=20_000):
        """Whether all come that near, and stay there for a while."""
        return any(np.abs(self.run(50) - optimum).max() < tolerance for _ in range(turns // 50))

    def _send(self, name, messages):
        for topic, message in zip(self._topics.written_by(self.files[name].agent), messages, strict=True):
            for listener in self._listeners.get(topic, ()) if message else ():
                if self.random.random() >= self.loss:
                    self._in_flight.append((self.turn + 1 + self.random.integers(self.delay + 1), *listener, message))


class NodeProcess:
    def __init__(self, file, *arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [*COMMAND, "node", str(file), "--json", "--readings", "-", *map(str, arguments)]
        self.process = subprocess.Popen(command, text=True, **pipes, **options)
        self.lines, self.log = [], []
        self._readers = [
            threading.Thread(target=lambda: [self.lines.append(strict_json(line)) for line in self.process.stdout]),
            threading.Thread(target=lambda: [self.log.append(line) for line in self.process.stderr]),
        ]
        for reader in self._readers:
            reader.start()

    def tell(self, text):
        print(text, file=self.process.stdin, flush=True)

    def next_line(self):
        count = len(self.lines)
        wait_for(lambda: len(self.lines) > count or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self.lines[-1]

    def status(self):
        status = self.process.wait(60)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in "".join(self.log)
        return status

    def kill(self):
        self.process.kill()
        self.status()


class Fleet:
    """Whatever it has started is ended afterwards."""

    def __init__(self, scenario, scheme="mqtt", out="fleet", **options):
        needs("mosquitto")
        self.port = free_port()
        self.made = consensim.deploy(scenario, out, broker=f"{scheme}://localhost:{self.port}", **options)
        self.topics = Topics(self.made.name)
        self.nodes = {}
        self._started = []
        self._broker = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill_broker()
        for node in self._started:
            node.kill()

    def start_broker(self):
        command = [needs("mosquitto"), "-c", "mosquitto.conf"]
        self._broker = subprocess.Popen(command, cwd=self.made.folder / "broker", stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port))

    def kill_broker(self):
        if self._broker:
            self._broker.kill()
            self._broker.wait()

    def process(self, file, *arguments, **options):
        self._started.append(NodeProcess(file, *arguments, **options))
        return self._started[-1]

    def start(self, name, *arguments, **options):
        self.nodes[name] = self.process(self.made.nodes[name], *arguments, **options)
        return self.nodes[name]

    def access(self, name):
        return read_file(self.made.nodes[name], NodeFile).access

    def publish(self, name, topic, payload, *flags):
        """With that node's login, as a sensor beside it would."""
        access = self.access(name)
        login = ["-h", "localhost", "-p", str(self.port), "-u", access.username, "-P", access.password]
        tls = ["--cafile", str(self.made.folder / "broker/ca.crt")] if access.tls else []
        subprocess.run(
            [needs("mosquitto_pub"), *login, *tls, "-q", "1", "-t", topic, "-m", payload, *flags], check=True
        )

    def settles_at(self, optimum):
        for node in self.nodes.values():
            node.next_line()
        wait_for(lambda: all(abs(node.lines[-1]["x"][0] - optimum) < 1e-6 for node in self.nodes.values()))
