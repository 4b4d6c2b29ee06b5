"""The set-up service: a new run's briefs, passwords and access list, each into its owner's volume."""

import argparse
import json
import os
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path

from agent.channel import Access
from agent.errors import InputError
from agent.ticket import Timing
from agent.usercode import load_plugin
from broker.launch import LOOPBACK
from broker.wiring import Logins, write_private
from consensim import preflight
from consensim.cli.printing import exit_on_error
from consensim.deploy.compose_file import VARIABLES, agent_services
from consensim.engines.processes import make_tickets, new_run_id
from consensim.results.folder import locked
from consensim.running import choose_timing
from consensim.shipping import code_for
from scenarios.resolved import Setup, resolve
from scenarios.schema import to_number
from scenarios.source import full_key, load_source, parse_value


def read_environment(scenario: str) -> tuple[Setup, Timing]:
    given = {name.lower(): text for name in VARIABLES if (text := os.environ.get(name, "").strip())}
    try:
        speed = to_number(given.pop("speed")) if "speed" in given else None
    except ValueError as error:
        raise InputError(f"SPEED: {error}") from None
    timing = choose_timing(given.pop("clock", "lockstep"), speed, Timing.timeout)
    setup = resolve(
        load_source(scenario).with_settings({full_key(key): parse_value(text) for key, text in given.items()})
    )
    preflight.check_size(setup, "mqtt")
    return setup, timing


def prepare(setup: Setup, timing: Timing, out: Path, listen: str, broker: Access) -> None:
    run, services = new_run_id(), agent_services(len(setup.briefs))
    if not all((out / service).is_dir() for service in services):
        raise InputError("the scenario has more agents than the project has services. Run `consensim compose` again.")
    logins = Logins(run, setup.briefs)
    tickets = make_tickets(setup, run, lambda name: logins.access(broker, name), timing)
    for service, ticket in zip(services, tickets, strict=True):
        write_private(out / service / "ticket.json", ticket.to_json())
    logins.write_config(out / "broker", listen, broker.port)
    write_private(out / "broker" / "run", run)
    write_private(out / "broker" / "serve.sh", files("broker").joinpath("serve.sh").read_text())
    charge = {
        "run": run,
        "source": setup.source.to_json(),
        "code": [asdict(origin) for origin in code_for(setup.briefs)],
        "access": asdict(logins.access(broker, None)),
        "timing": asdict(timing),
    }
    write_private(out / "recorder" / "ticket.json", json.dumps(charge))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--out", type=Path, required=True, help="holds a folder for each service")
    parser.add_argument("--listen", default=LOOPBACK, help="the address that the broker binds")
    parser.add_argument("--host", default=LOOPBACK, help="the name under which the others reach it")
    parser.add_argument("--port", type=int, required=True)
    parser.add_argument("--plugin", action="append", default=[])
    options = parser.parse_args()
    with exit_on_error():
        with locked(options.out / "recorder") as free:
            if not free:  # compose runs this service again when one agent is brought back up
                print("A run is under way, and keeps its briefs.")
                return
        for plugin in options.plugin:
            load_plugin(plugin)
        setup, timing = read_environment(options.scenario)
        prepare(setup, timing, options.out, options.listen, Access(options.host, options.port))
        print(f"Wrote briefs and logins for {len(setup.briefs)} agents.")


if __name__ == "__main__":
    main()
