"""A compose project in real containers, on the stand-in base images."""

import os
import secrets
import shutil
import subprocess
import warnings
from pathlib import Path

from stand_ins import BROKER_IMAGE, COMPOSE_2, PYTHON_IMAGE
from support.commands import time_reached, wait_for
from support.needs import missing

import consensim

STILL_IN_USE = "has active endpoints"


def docker(*arguments, **options):
    options = {"check": True, "timeout": 600} | options
    return subprocess.run(["docker", *map(str, arguments)], capture_output=True, text=True, **options)


def is_stuck(network):
    """Whether the engine refuses to remove it, though it is empty. Any other network is removed by asking.

    When containers stop together, the engine can miscount their endpoints until it is restarted (moby/moby#42119).
    """
    is_empty = docker("network", "inspect", "--format={{len .Containers}}", network).stdout.strip() == "0"
    if is_empty and STILL_IN_USE in docker("network", "rm", network, check=False).stderr:
        warnings.warn(f"Docker cannot remove the empty network {network} until it is restarted.", stacklevel=1)
        return True
    return False


def find_compose(generation):
    """The command of Compose 1, or of 2 and later."""
    for command in ([str(COMPOSE_2)], ["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]):
            found = subprocess.run([*command, "version", "--short"], capture_output=True, text=True)
            if found.returncode == 0 and found.stdout.startswith("1.") == (generation == 1):
                return command
    return missing(f"Compose {generation} is not installed")


class Project:
    def __init__(self, folder, generation):
        self.folder, self.name = Path(folder).resolve(), f"consensimtest{secrets.token_hex(4)}"
        self._tool = find_compose(generation)
        self._environment = os.environ | {
            "PYTHON_IMAGE": PYTHON_IMAGE,
            "BROKER_IMAGE": BROKER_IMAGE,
            "COMPOSE": " ".join(self._tool),
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": "300",
            "DOCKER_BUILDKIT": "0",  # its cache belongs to the images, and goes with them
        }

    def spawn(self, command, **variables):
        environment = self._environment | {name: str(value) for name, value in variables.items()}
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(command, cwd=self.folder, env=environment, text=True, **pipes)

    def run(self, command, status=0, **variables):
        with self.spawn(command, **variables) as process:
            try:
                output = process.communicate(timeout=600)[0]
            finally:
                process.kill()
        assert status in (None, process.returncode), output
        return output

    def compose(self, *arguments, status=0, **variables):
        return self.run([*self._tool, *arguments], status, **variables)

    def container(self, service):
        labels = (f"com.docker.compose.project={self.name}", f"com.docker.compose.service={service}")
        return docker("ps", "-aq", *(f"--filter=label={label}" for label in labels)).stdout.strip()

    def leftovers(self):
        label = f"--filter=label=com.docker.compose.project={self.name}"
        listings = (("ps", "-a"), ("volume", "ls"), ("network", "ls"))
        containers, volumes, networks = (docker(*listing, "-q", label).stdout.split() for listing in listings)
        return [*containers, *volumes, *(network for network in networks if not is_stuck(network))]

    def down(self):
        output = self.compose("down", "--volumes", "--remove-orphans", "--timeout", "1", status=None)
        assert self.leftovers() == [], output

    def folders(self):
        return sorted(self.folder.glob("runs/*-*"))

    def reach(self, simulated_time):
        wait_for(lambda: any(time_reached(path) >= simulated_time for path in self.folders()), 240)

    def finish(self, status=0):
        """The run's result, once the recorder has ended."""
        assert int(docker("wait", self.container("recorder")).stdout) == status, self.compose("logs")
        assert "Traceback" not in self.compose("logs")
        return consensim.load_results(self.folders()[-1])

    def clear(self):
        self.down()
        for path in self.folders():
            shutil.rmtree(path)
