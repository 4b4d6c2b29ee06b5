"""A scenario, loaded from a file or built from Python objects."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from agent.arrays import Array
from agent.errors import InputError
from agent.usercode import blaming_user_code
from consensim.analysis.metrics import at_points
from consensim.arguments import as_settings
from consensim.results.repeating import load_as_it_ran
from consensim.solver.objective import SummedCost
from scenarios.export import export, write_new_scenario
from scenarios.loading import WrittenScenario
from scenarios.objects import apply
from scenarios.resolving import resolve
from scenarios.setup import RunSetup


class Scenario:
    """What to run: a network, each agent's cost, the links' faults, and the algorithm.

    It is checked when it is built or loaded, and never changes. `replace` gives a changed copy.

    Args:
        graph: Who hears whom. It may be a list of links, each as "A -> B", (A, B) or (A, B, weight). It may also be
            a networkx graph, a matrix, a DataFrame, the path of a graph file, or the keys of a `[graph]` table.
        cost: The cost of every agent that has none in `costs`. It is an expression such as "norm(s - i)^2", a function
            of one point, or a table such as {"kind": "least-squares", "data": A, "target": b}.
        costs: Costs by agent id, in the same forms.
        constraints: Each agent's own constraint by id, in addition to `constraint`, which is for all. It is text such
            as "s1 + s2 <= 1", a table such as {"kind": "linear", "A": A, "b": b}, or a list of those.
        x0: One start for all agents, starts by agent id, or {"uniform": [low, high]}. By default it is zero.
        dimension: The number of coordinates. It is needed only if neither data nor a start shows it.
        events: Outages, crashes and changes of links, each with the keys of an `[[events]]` table.
        name: What results and messages call it.
        settings: Any other keys of a scenario file, by their dotted names.
        **common: The same by short name, as for `replace`.

    Raises:
        InputError: Something is wrong. The message gives the place, the cause and the fix.

    Example:
        >>> import consensim
        >>> ring = consensim.Scenario(["a -> b", "b -> c", "c -> a"], "(s - i)^2", dimension=1)
        >>> ring.agents
        ['a', 'b', 'c']
        >>> ring.replace(algorithm="robust", delay="50 ms")
        <Scenario 'scenario': 3 agents, robust>
    """

    def __init__(
        self,
        graph: Any,
        cost: Any = None,
        *,
        costs: Mapping[Any, Any] | None = None,
        constraints: Mapping[Any, Any] | None = None,
        x0: Any = None,
        dimension: int | None = None,
        events: Sequence[Mapping[str, Any]] = (),
        name: str = "scenario",
        settings: Mapping[str, Any] | None = None,
        **common: Any,
    ) -> None:
        keys = {"graph": graph, "problem.cost": cost, "problem.dimension": dimension, "events": events or None}
        own: dict[str, dict[str, Any]] = {str(agent): {"cost": each} for agent, each in (costs or {}).items()}
        if not isinstance(constraints, Mapping | None):
            raise InputError('constraints go by agent, as in {"a": "s1 <= 2"}. For all agents, use constraint=.')
        for agent, constraint in (constraints or {}).items():
            own.setdefault(str(agent), {})["constraint"] = constraint
        if isinstance(x0, Mapping) and set(x0) != {"uniform"}:
            for agent, start in x0.items():
                own.setdefault(str(agent), {})["x0"] = start
        else:
            keys["problem.x0"] = x0
        given = {key: value for key, value in {**keys, "agents": own or None}.items() if value is not None}
        built = apply(WrittenScenario({"name": name}, name, Path.cwd()), given)
        built = replace(built, changed={})  # reports list only the overrides as changed
        self._adopt(apply(built, {**(settings or {}), **common}))

    @classmethod
    def load(cls, scenario: str | os.PathLike[str], settings: Mapping[str, Any] | None = None, **common: Any) -> Self:
        """Reads a scenario.

        Args:
            scenario: A TOML file, a results folder, or the name of a bundled scenario.
            settings: Overrides by dotted key, as for `replace`.
            **common: Overrides by short name, as for `replace`.

        Returns:
            The scenario, checked.

        Raises:
            InputError: There is no such scenario, or it is wrong.
        """
        return cls.__new__(cls)._adopt(written_of(scenario, settings, common))

    def replace(self, settings: Mapping[str, Any] | None = None, **common: Any) -> Self:
        """Makes a copy with some keys changed.

        Args:
            settings: New values by dotted key, such as {"links.delay": 0.2, "agents.3.x0": [1, 0]}.
            **common: New values by short name: algorithm, seed, step, steps, duration, tolerance, until_settled,
                metrics, judge, require, readings, minibatch, gradient_noise, pace, timing, constraint, l1, graph, or a
                link setting such as delay or loss.

        Returns:
            The new scenario, checked.

        Raises:
            InputError: A key is unknown, or a value will not do.
        """
        return type(self).__new__(type(self))._adopt(written_of(self, settings, common))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the scenario as a TOML file, and any data into data/ beside it.

        Args:
            path: The file to write.

        Raises:
            InputError: The file exists already, or cannot be written.
        """
        write_new_scenario(Path(path), export(self._setup), self._written)

    @property
    def name(self) -> str:
        """What results and messages call it."""
        return self._setup.name

    @property
    def agents(self) -> list[str]:
        """The ids, in natural order: 2 comes before 10."""
        return list(self._setup.graph.ids)

    @property
    def dimension(self) -> int:
        """The number of coordinates of x."""
        return self._setup.dimension

    @property
    def warnings(self) -> list[str]:
        """Whatever was skipped, guessed or looks wrong in its input, in sentences."""
        return list(self._setup.warnings)

    def cost(self, s: ArrayLike, t: float = 0.0) -> Any:
        """Evaluates the sum of all the agents' costs, with the L1 penalty. It does not look at the constraints.

        Args:
            s: One point, or an array with a point in each row.
            t: The time, for costs that depend on it.

        Returns:
            A number for each point. It is infinite outside the cost's domain.
        """
        return self._evaluate("whole_total", s, t)

    def gradient(self, s: ArrayLike, t: float = 0.0) -> Array:
        """Evaluates the gradient of the sum of all the agents' costs, without the L1 penalty.

        Args:
            s: One point, or an array with a point in each row.
            t: The time, for costs that depend on it.

        Returns:
            An array of the same shape.
        """
        return self._evaluate("gradients", s, t)

    def _evaluate(self, method: str, s: ArrayLike, time: float) -> Any:
        setup = self._setup
        if not setup.checked.has_cost:
            raise InputError(f"{self.name} has no cost to evaluate. Set problem.cost.")
        with np.errstate(all="ignore"), blaming_user_code():
            cost = setup.for_all_seeds("summed cost", lambda: SummedCost(setup, range(len(setup.agents))))
            cost.set_time(time)
            return at_points(getattr(cost, method), s, self.dimension)

    def _adopt(self, written: WrittenScenario) -> Self:
        self._written = written
        self._setup: RunSetup = resolve(written)
        return self

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.agents)} agents, {self._setup.spec.algorithm}>"


def written_of(
    scenario: Scenario | str | os.PathLike[str], settings: Mapping[str, Any] | None, common: Mapping[str, Any]
) -> WrittenScenario:
    if not isinstance(scenario, Scenario | str | os.PathLike):
        raise InputError(f"{type(scenario).__name__} is not a scenario. Give a Scenario, a path or a bundled name.")
    written = scenario._written if isinstance(scenario, Scenario) else load_as_it_ran(os.fspath(scenario))
    return apply(written, {**as_settings(settings), **common})


def setup_of(
    scenario: Scenario | str | os.PathLike[str], settings: Mapping[str, Any] | None, common: Mapping[str, Any]
) -> RunSetup:
    if isinstance(scenario, Scenario) and not settings and not common:
        return scenario._setup
    return resolve(written_of(scenario, settings, common))
