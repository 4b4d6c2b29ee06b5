"""The recorder service: records one run, prints its verdict, and exits with its status."""

import json
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from agent.channel import Access
from agent.errors import ConsensimError
from agent.ticket import Timing
from agent.usercode import Origin, adopt
from broker.wiring import write_private
from consensim.cli.printing import exit_on_error, run_reply, warn
from consensim.engines.link_desk import LinkDesk
from consensim.engines.outcome import Outcome, Watch
from consensim.engines.processes import on_own_loop
from consensim.engines.recorder import Recorder
from consensim.engines.roster import Roster
from consensim.output import Output
from consensim.results.folder import locked
from consensim.results.result import Result
from consensim.running import Engine, execute
from scenarios.resolved import resolve
from scenarios.source import Source

POLL_SECONDS = 0.2


def take_ticket(path: Path) -> dict[str, Any]:
    """A ticket is good for one run, so that a later start waits for the set-up's new one."""
    deadline = time.monotonic() + Timing().start_timeout
    while not path.is_file():
        if time.monotonic() > deadline:
            raise ConsensimError(f"{path} was never written. Start all services, with: docker compose up")
        time.sleep(POLL_SECONDS)
    ticket: dict[str, Any] = json.loads(path.read_bytes())
    path.unlink()
    return ticket


def record(ticket: dict[str, Any], runs: Path) -> Result:
    adopt([Origin(**origin) for origin in ticket["code"]], [])
    setup, timing = resolve(Source.from_json(ticket["source"])), Timing(**ticket["timing"])
    warn(setup.warnings)

    def drive(width: int, watch: Watch, desk: LinkDesk | None, stop: threading.Event) -> Outcome:
        recorder = Recorder(setup, ticket["run"], Access(**ticket["access"]), timing, Roster(setup, width, watch), desk)
        return on_own_loop(recorder.record(stop, lambda: None))

    return execute(setup, Engine("mqtt", timing, drive), Output(under=runs, progress=True))


def main(brief: Path, status: Path, runs: Path) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not os.access(runs, os.W_OK):
        runs = brief / "runs"
        advice = (
            f"user {os.getuid()} may not write to ./runs, so the results stay in a volume. Fetch them with "
            f"`docker compose cp recorder:{runs} .`, and next time: export HOST_UID=$(id -u) HOST_GID=$(id -g)"
        )
        warn([advice])
    with exit_on_error():
        ticket = take_ticket(brief / "ticket.json")
        try:
            with locked(brief):
                result = record(ticket, runs)
        finally:
            write_private(status / "finished", ticket["run"])  # lets the broker end
        run_reply(result.summary).deliver(as_json=False)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
