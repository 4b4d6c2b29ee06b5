"""A compose project's services as local processes, each with a root folder that holds only its own mounts."""

import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import yaml

from broker.launch import LOOPBACK, free_port
from support.brokers import needs
from support.commands import is_alive, wait_for

SCRIPTS = Path(sys.executable).parent


def compose_config(project, **variables):
    """The file as Compose's own loader reads it, validated and interpolated."""
    command = [SCRIPTS / "docker-compose", "--project-directory", project, "config"]
    return yaml.safe_load(subprocess.check_output(command, env={"PATH": os.environ["PATH"], **variables}))


class Services:
    """Only what a container would supply is changed: where mounts lie, and the broker's name and port."""

    def __init__(self, project, scratch):
        self._project, self._scratch, self.processes = Path(project).resolve(), Path(scratch).resolve(), {}
        self._path = f"{SCRIPTS}:{Path(needs('mosquitto')).parent}:{os.environ['PATH']}"
        self._addresses = {"0.0.0.0": LOOPBACK, "broker": LOOPBACK, "1883": str(free_port())}
        needs("mosquitto_pub")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in filter(is_alive, self.processes.values()):
            for member in [*process.children(recursive=True), process]:
                member.kill()
            process.wait()

    def configure(self, **variables):
        self.config = compose_config(self._project, **variables)["services"]

    def up(self, **variables):
        """In the order of `depends_on`."""
        self.configure(**variables)
        assert self.start("setup").wait(60) == 0, self.log("setup")
        self.start("broker")
        _, *check = self.config["broker"]["healthcheck"]["test"]
        wait_for(lambda: self._spawn("broker", check, "health").wait() == 0, 20)
        for name in sorted(self.config.keys() - {"setup", "broker"}):
            self.start(name)

    def start(self, name):
        self.processes[name] = self._spawn(name, self.config[name]["command"], name)
        return self.processes[name]

    def statuses(self):
        """Once every service has ended by itself."""
        return {name: process.wait(120) for name, process in self.processes.items()}

    def log(self, name):
        return (self._scratch / f"{name}.log").read_text()

    def root(self, name):
        root = self._scratch / "roots" / name
        for mount in self.config[name]["volumes"]:
            source, link = self._scratch / "volumes" / mount["source"], root / mount["target"].lstrip("/")
            source.mkdir(parents=True, exist_ok=True)  # a bind mount's source is absolute, and stands for itself
            link.parent.mkdir(parents=True, exist_ok=True)
            if not link.exists():
                link.symlink_to(source)
        return root

    def _spawn(self, name, command, log):
        root = self.root(name)

        def local(text):
            return self._addresses.get(text) or re.sub(r"(^| )/", rf"\1{root}/", text)

        environment = {key: local(value) for key, value in self.config[name].get("environment", {}).items()}
        with (self._scratch / f"{log}.log").open("w") as output:
            return psutil.Popen(
                list(map(local, command)),
                cwd=root,
                env={"PATH": self._path, **environment},
                stdout=output,
                stderr=output,
            )
