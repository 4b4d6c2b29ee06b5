"""Which of the user's own code a process needs, to carry out some briefs."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from agent import algorithms, costs, plants
from agent.errors import InputError
from agent.files import mode_for_copies
from agent.links.effects import plugin_effects
from agent.spec import Brief
from agent.usercode import Origin, find_function, origin_of
from scenarios.blanking import without_unused_columns
from scenarios.export import export, export_document, files_read
from scenarios.loading import WrittenScenario
from scenarios.metrics import METRICS
from scenarios.setup import RunSetup


class UnreachableCode(InputError):
    """The code exists in this process alone."""


def code_for(briefs: Iterable[Brief], metrics: Iterable[str] = ()) -> tuple[Origin, ...]:
    """Agents need no `metrics`. Whoever judges their run does."""
    origins: dict[Origin, None] = {}
    for thing in _users_own(list(briefs), metrics):
        origin = origin_of(thing)
        if origin is None:
            raise UnreachableCode(
                f"{getattr(thing, '__qualname__', thing)} cannot reach another process, because it is a lambda, "
                "is nested, or is defined in a notebook or the main script. Define it at the top level of a module "
                'that you import, or use engine="batch".'
            )
        origins[origin] = None
    return tuple(origins)


def _users_own(briefs: list[Brief], metrics: Iterable[str]) -> list[Any]:
    agents = [agent for brief in briefs for agent in brief.agents]
    kinds = sorted(filter(costs.is_plugin, {agent.cost.kind for agent in agents}))
    link_settings = {name for agent in agents for link in agent.links for name in link.faults}
    chosen = [algorithms.ALGORITHMS[name] for name in sorted({brief.spec.algorithm for brief in briefs})]
    return [
        *(algorithm for algorithm in chosen if algorithm not in algorithms.BUILT_IN),
        *(costs.COSTS[kind] for kind in kinds),
        *(
            plants.PLANTS[kind]
            for kind in sorted({agent.plant.kind for agent in agents if agent.plant} - {*plants.BUILT_IN})
        ),
        *plugin_effects(link_settings),
        *filter(None, (METRICS[name].function for name in metrics)),
        *map(find_function, costs.function_names(agent.cost for agent in agents)),
    ]


def stand_alone_files(
    setups: list[RunSetup], written: WrittenScenario | None = None, *, whole_tables: bool = False
) -> dict[str, bytes]:
    """The scenario with its data, and a copy of the user's code that any of the setups runs.

    A sweep gives its `written`: the scenario before any key was varied, which may not run by itself. Unless
    `whole_tables` are asked for, the columns that none of the setups uses are blank.
    """
    contents = files_read(setups) if whole_tables else without_unused_columns(setups)
    files = export(setups[0], contents) if written is None else export_document(written.document, contents)
    for number, origin in enumerate(plugins_of(setups), start=1):
        name = f"plugins/{Path(origin.path).name}"
        files[f"plugins/{number}-{Path(origin.path).name}" if name in files else name] = origin.text.encode()
    return files


def mode_of_results(setups: list[RunSetup], folder: Path) -> int:
    """Gives the widest mode under which that folder is no more readable than the most private file that goes in."""
    plugins = [Path(origin.path) for origin in plugins_of(setups)]
    return setups[0].written.mode_for_copies(folder) & mode_for_copies(plugins, folder)


def plugins_of(setups: list[RunSetup]) -> list[Origin]:
    origins = (origin_of(thing) for setup in setups for thing in _users_own([setup.brief], setup.metrics))
    return list(dict.fromkeys(filter(None, origins)))


def digest_of(files: dict[str, bytes]) -> str:
    """Stands for a scenario with its data and its code, so that only the same work is resumed."""
    return hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()
