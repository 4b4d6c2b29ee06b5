"""The set-up service: a new run's briefs, passwords and access list, each into its owner's volume."""

import argparse
import json
import os
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path

from agent.errors import InputError, join_some
from agent.mqtt.access import Access
from agent.process.config import Timing
from agent.usercode import load_plugin
from broker.access_list import Logins, write_private
from broker.choice import PLAIN_PORT
from consensim.analysis.scale import blow_up_limit
from consensim.deploying.compose_file import AGENT_USER, BROKER_USER, PROGRAM, VARIABLES, agent_services
from consensim.deploying.project import program_files
from consensim.engines import preflight
from consensim.engines.mqtt.launcher import make_configs, new_run_id
from consensim.engines.shipping import code_for
from consensim.expectation import Expectation
from consensim.reply import exit_on_error
from consensim.results.files import locked
from consensim.runs.running import choose_timing
from consensim.solver.solutions import Solutions
from scenarios.keys import full_key, parse_value
from scenarios.loading import load_written
from scenarios.resolving import resolve
from scenarios.setup import RunSetup
from scenarios.tables.quantities import PLAIN, SECONDS, to_number

OUT = Path("/out")
BUILT_FROM = Path("/src")
PROJECT = Path("/project")
BROKER = Access("broker", PLAIN_PORT)


def read_environment(scenario: str) -> tuple[RunSetup, Timing, str | None]:
    """The scenario with the variables applied, its timing, and the verdicts that are expected."""
    given = {name.lower(): text for name in VARIABLES if (text := os.environ.get(name, "").strip())}
    expect = given.pop("expect", None)
    Expectation.read(expect, "EXPECT")  # so that a slip is refused before the run
    speed, timeout = (_number(name, given.pop(name, None)) for name in ("speed", "timeout"))
    timing = choose_timing(given.pop("clock", "lockstep"), speed, Timing.timeout if timeout is None else timeout)
    setup = resolve(
        load_written(scenario).with_settings({full_key(key): parse_value(text) for key, text in given.items()})
    )
    preflight.check_size(setup, "mqtt")
    return setup, timing, expect


def _number(name: str, text: str | None) -> float | None:
    try:
        return None if text is None else to_number(text, SECONDS if name == "timeout" else PLAIN)
    except ValueError as error:
        raise InputError(f"{name.upper()}: {error}") from None


def refuse_stale_image() -> None:
    """Compose 1.29 builds only an image that is missing, so an edit would go unnoticed."""
    built = program_files(BUILT_FROM, PROGRAM)
    present = program_files(PROJECT, PROGRAM)
    if changed := sorted(name for name in built.keys() | present.keys() if built.get(name) != present.get(name)):
        raise InputError(f"the image was built before {join_some(changed, 3)} changed. Run `up` with --build.")


def prepare(setup: RunSetup, timing: Timing, expect: str | None) -> None:
    run = new_run_id()
    services = agent_services(len(setup.agents))
    if not all((OUT / service).is_dir() for service in services):
        raise InputError("the scenario has more agents than the project has services. Run `consensim compose` again.")
    logins = Logins.for_one_run(run, setup.agents)
    limit = blow_up_limit(setup, Solutions().of(setup))
    configs = make_configs(setup, run, lambda name: logins.access(BROKER, name), timing, limit)
    for service, config in zip(services, configs, strict=True):
        write_private(OUT / service / "config.json", config.to_json(), AGENT_USER)
    logins.write_config(OUT / "broker", "0.0.0.0", BROKER.port, BROKER_USER)
    write_private(OUT / "broker" / "run", run, BROKER_USER)
    write_private(OUT / "broker" / "serve.sh", files("broker").joinpath("serve.sh").read_text(), BROKER_USER)
    charge = {
        "run": run,
        "source": setup.written.to_json(),
        "code": [asdict(origin) for origin in code_for([setup.brief], setup.metrics)],
        "access": asdict(logins.access(BROKER, None)),
        "timing": asdict(timing),
        "expect": expect,
    }
    write_private(OUT / "recording" / "config.json", json.dumps(charge))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--plugin", action="append", default=[])
    options = parser.parse_args()
    with exit_on_error(), locked(OUT / "recording") as free:
        if not free:  # compose runs this service again when one agent is brought back up
            print("A run is under way, and keeps its briefs.")
            return
        refuse_stale_image()
        for plugin in options.plugin:
            load_plugin(plugin)
        setup, timing, expect = read_environment(options.scenario)
        prepare(setup, timing, expect)
        print(f"Wrote briefs and logins for {len(setup.agents)} agents.")


if __name__ == "__main__":
    main()
