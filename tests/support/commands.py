"""The command line, as a real process."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import psutil

SCRIPTS = Path(sys.executable).parent
COMMAND = [str(SCRIPTS / "consensim")]


def command_line(arguments, *, diagnoses=False):
    """A failure is diagnosed only for a test that asks, since that takes seconds."""
    verb, *rest = map(str, arguments or [""])
    skips = ["--no-diagnosis"] * (verb in ("run", "stress") and not diagnoses)
    return [*COMMAND, verb, *skips, *rest] if arguments else COMMAND


def consensim_cli(*arguments, diagnoses=False, **options):
    command = command_line(arguments, diagnoses=diagnoses)
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def cli_json(*arguments, status=0, **options):
    done = consensim_cli(*arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return strict_json(done.stdout)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return value


def time_reached(folder):
    with contextlib.suppress(OSError, IndexError, ValueError):
        return float(Path(folder, "trajectory.csv").read_text().splitlines()[-2].split(",")[0])
    return -1


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Background:
    """A command that writes to `out`, and its children. Whatever is left of them is ended afterwards."""

    def __init__(self, *arguments, out="out", **options):
        self.out, self.family = Path(out), []
        command = [*command_line(arguments), "--out", out, "--json", "--no-report", "--quiet"]
        self.process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in filter(is_alive, [self.process, *self.family]):
            process.kill()
        self.process.wait()

    def wait_until(self, condition):
        wait_for(lambda: condition() or self.process.poll() is not None)
        assert self.process.poll() is None, self.process.communicate()
        self.family = self.process.children(recursive=True)

    def reach(self, simulated_time):
        self.wait_until(lambda: time_reached(self.out) >= simulated_time)

    def children(self, module):
        """In the order in which they were started."""
        found = [child for child in self.family if module in child.cmdline()]
        parents = {child.ppid() for child in found}  # forks have their nursery's command line
        return sorted((child for child in found if child.pid not in parents), key=lambda child: child.pid)

    def finish(self, status, seconds=150):
        output, self.errors = self.process.communicate(timeout=seconds)
        assert self.process.returncode == status, self.errors
        assert "Traceback" not in self.errors
        assert not any(map(is_alive, self.family))
        return strict_json(output)
