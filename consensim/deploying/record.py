"""The recorder service: records one run, prints its verdict, and exits with its status."""

import json
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.errors import ConsensimError
from agent.mqtt.access import Access
from agent.mqtt.connection import on_own_loop
from agent.process.config import Timing
from agent.usercode import Origin, adopt
from consensim.engines.mqtt.recorder import Recorder
from consensim.engines.mqtt.telemetry import Telemetry
from consensim.engines.outcome import Outcome
from consensim.expectation import Expectation, to_be_diagnosed
from consensim.reply import exit_on_error, reply_to, warn
from consensim.results.files import locked
from consensim.results.output import Output, fresh_path
from consensim.runs.result import Result
from consensim.runs.running import Engine, Hooks, execute
from scenarios.loading import WrittenScenario
from scenarios.resolving import resolve

POLL_SECONDS = 0.2


@contextmanager
def taking_config(folder: Path) -> Iterator[dict[str, Any]]:
    """Under the lock that the set-up writes under, so that the logins stand until the run is over.

    A config is good for one run, so that a later start waits for the set-up's new one.
    """
    path = folder / "config.json"
    deadline = time.monotonic() + Timing().start_timeout
    while time.monotonic() < deadline:
        if path.is_file():  # a set-up that met our lock would take it for a running run
            with locked(folder) as free:
                if free:
                    config = json.loads(path.read_bytes())
                    path.unlink()
                    yield config
                    return
        time.sleep(POLL_SECONDS)
    raise ConsensimError(f"{path} was never written. Start all services, with: docker compose up")


def become_owner(runs: Path, project_file: Path, *folders: Path) -> None:
    """Hands the folders to the user on the host, and gives up root.

    That is the owner of ./runs. Root owns it where Docker made it, so then the project's owner counts.
    Under a rootless engine both look like root from here, and root is the user.

    The host mounts of Colima, Lima and Rancher Desktop refuse chown, but give new files to the host's user anyway.
    Where a folder cannot be handed over, we stay root, since nobody else could write into it.
    """
    owner = runs.stat() if runs.stat().st_uid else project_file.stat()
    for folder in folders:
        if folder.stat().st_uid == owner.st_uid:
            continue
        try:
            os.chown(folder, owner.st_uid, owner.st_gid)
        except OSError as error:
            warn([f"{folder} could not be given to the user {owner.st_uid} ({error.strerror}), so root writes it."])
            return
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def record(config: dict[str, Any], source: WrittenScenario, folder: Path) -> tuple[Result, bool]:
    """The result, and whether a signal came."""
    adopt([Origin(**origin) for origin in config["code"]], [])
    setup = resolve(source)
    timing = Timing(**config["timing"])
    warn(setup.warnings)

    def drive(hooks: Hooks) -> Outcome:
        telemetry = Telemetry(setup, hooks.fields, hooks.watch, hooks.settled, hooks.observer)
        recorder = Recorder(setup, config["run"], Access(**config["access"]), timing, telemetry, hooks.requests)
        return on_own_loop(recorder.record(hooks.stop, lambda: None))

    diagnosed = to_be_diagnosed(Expectation.read(config["expect"]))
    result, signalled = execute(setup, Engine("mqtt", timing, drive), Output(folder, progress=True), diagnosed)
    warn(warning for warning in result.summary["warnings"] if warning not in setup.warnings)
    return result, signalled


def main(brief: Path, status: Path, runs: Path, project_file: Path) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.chdir(runs.parent)  # so that the folder is named as on the host: runs/...
    with exit_on_error():
        with taking_config(brief) as config:
            try:
                source = WrittenScenario.from_json(config["source"])
                folder = fresh_path(str(source.document.get("name", "")), Path(runs.name))
                become_owner(runs, project_file, folder, status)
                result, signalled = record(config, source, folder)
            finally:
                (status / "finished").unlink(missing_ok=True)  # it may be another user's
                (status / "finished").write_text(config["run"])  # lets the broker end
        reply = replace(reply_to(result, draw=True), expected=Expectation.read(config["expect"]), signalled=signalled)
        reply.deliver(as_json=False)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
