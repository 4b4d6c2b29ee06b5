"""A scenario, loaded from a file or built from Python objects."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from agent.errors import InputError
from consensim.arguments import as_table
from scenarios.export import export, write_new_scenario
from scenarios.loading import ScenarioInput, load_input
from scenarios.objects import apply
from scenarios.resolved import Setup, resolve


class Scenario:
    """What to run. It is checked when it is built or loaded, and never changes."""

    def __init__(
        self,
        graph: Any,
        cost: Any = None,
        *,
        costs: Mapping[Any, Any] | None = None,
        x0: Any = None,
        dimension: int | None = None,
        events: Sequence[Mapping[str, Any]] = (),
        name: str = "scenario",
        settings: Mapping[str, Any] | None = None,
        **common: Any,
    ) -> None:
        """`graph` is a networkx graph, a list of "A -> B" or (A, B), a file, or a scenario's graph table.

        `cost` is for every agent, and `costs` for some by id. Each is an expression, a function of
        one point, or a cost table whose `data` and `target` may be arrays. `x0` is one start for
        all, or starts by id. `settings` and `common` are as for `replace`.
        """
        keys = {"graph": graph, "problem.cost": cost, "problem.dimension": dimension, "events": events or None}
        own: dict[str, dict[str, Any]] = {str(agent): {"cost": each} for agent, each in (costs or {}).items()}
        if isinstance(x0, Mapping) and set(x0) != {"uniform"}:
            for agent, start in x0.items():
                own.setdefault(str(agent), {})["x0"] = start
        else:
            keys["problem.x0"] = x0
        given = {key: value for key, value in {**keys, "agents": own or None}.items() if value is not None}
        blank = ScenarioInput({"name": name}, name, Path.cwd())
        self._adopt(apply(replace(apply(blank, given), changed={}), {**(settings or {}), **common}))

    @classmethod
    def load(cls, scenario: str | os.PathLike[str], settings: Mapping[str, Any] | None = None, **common: Any) -> Self:
        """A TOML file, a results folder, or the name of a bundled scenario. The rest is as for `replace`."""
        return cls.__new__(cls)._adopt(input_of(scenario, settings, common))

    def replace(self, settings: Mapping[str, Any] | None = None, **common: Any) -> Self:
        """A copy with other values: dotted keys in `settings`, or common ones such as delay=0.2 and seed=1."""
        return type(self).__new__(type(self))._adopt(input_of(self, settings, common))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a TOML file, and any data into data/ beside it. Replaces nothing."""
        write_new_scenario(Path(path), export(self._setup))

    @property
    def name(self) -> str:
        return self._setup.name

    @property
    def agents(self) -> list[str]:
        return list(self._setup.graph.ids)

    @property
    def dimension(self) -> int:
        return self._setup.dimension

    @property
    def warnings(self) -> list[str]:
        return list(self._setup.warnings)

    def _adopt(self, source: ScenarioInput) -> Self:
        self._source = source
        self._setup: Setup = resolve(source)
        return self

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.agents)} agents, {self._setup.common.algorithm}>"


def input_of(
    scenario: Scenario | str | os.PathLike[str], settings: Mapping[str, Any] | None, common: Mapping[str, Any]
) -> ScenarioInput:
    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise InputError(f"{type(scenario).__name__} is not a scenario. Give a Scenario, a path or a bundled name.")
    source = scenario._source if isinstance(scenario, Scenario) else load_input(os.fspath(scenario))
    return apply(source, {**as_table("settings", settings, '{"links.delay": 0.2}'), **common})


def setup_of(
    scenario: Scenario | str | os.PathLike[str], settings: Mapping[str, Any] | None, common: Mapping[str, Any]
) -> Setup:
    if isinstance(scenario, Scenario) and not settings and not common:
        return scenario._setup
    return resolve(input_of(scenario, settings, common))
