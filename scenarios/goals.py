"""What a run is judged by: the minimiser of the summed cost, the agents' agreement, or a target for each agent."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from agent.arrays import Array, centre
from agent.errors import InputError, located, name_agents
from agent.expressions.syntax import Variables, uses_name
from scenarios.schema import CheckedScenario
from scenarios.tables.quantities import to_number

MOST_TIMES_KEPT = 10_000  # of moving targets. A requirement may ask for them at every step.
OF_A_TARGET = Variables(None, ("i", "t"), "Write it in the time t, the agent's position i, and pi.")


class Goal(ABC):
    """Says where the agents should be, and has the words for how near they came."""

    key: ClassVar[Literal["optimum", "agreement", "targets"]]  # under which the results store it
    name: ClassVar[str]
    place: ClassVar[str]  # the word for where one agent should be
    needs_solving: ClassVar[bool] = False  # it depends on every agent's cost, so each agent must reach all the others
    is_a_place: ClassVar[bool] = True  # agents that agree can still miss it
    moves = False  # by its own expressions. The costs may move too.

    @abstractmethod
    def places(self, x: Array, times: Sequence[float], optimum: Array) -> Array:
        """Gives where the agents should be, in a shape that broadcasts to x, which is (times, agents, n).

        `optimum` is the solver's, as one point or as one for each time.
        """

    def targets(self, times: Sequence[float]) -> Array | None:
        """Gives each agent's own target, as (times, agents, n), if they have such."""
        return None

    @abstractmethod
    def arrived(self, error: float) -> str:
        """Completes "All agents …"."""

    @abstractmethod
    def missed(self, error: float, apart: float) -> str:
        """Completes "The agents are …"."""


class Minimiser(Goal):
    key = "optimum"
    name = "the optimum"
    place = "optimum"
    needs_solving = True

    def __init__(self, given: list[Any] | None) -> None:
        self.moves = any(uses_name(item, "t") for item in given or ())

    def places(self, x: Array, times: Sequence[float], optimum: Array) -> Array:
        return optimum.reshape(-1, 1, x.shape[-1])

    def arrived(self, error: float) -> str:
        return f"ended within {error:.2g} of the optimum"

    def missed(self, error: float, apart: float) -> str:
        return f"{apart:.2g} apart" + ("" if np.isnan(error) else f", and up to {error:.3g} from the optimum")


class Agreement(Goal):
    key = "agreement"
    name = "their mean"
    place = "mean"
    is_a_place = False

    def places(self, x: Array, times: Sequence[float], optimum: Array) -> Array:
        return centre(x)

    def arrived(self, error: float) -> str:
        return f"agree to within {error:.2g}"

    def missed(self, error: float, apart: float) -> str:
        return f"{error:.2g} apart"


class Targets(Goal):
    key = "targets"
    name = "their targets"
    place = "target"

    def __init__(self, checked: CheckedScenario, ids: Sequence[str], dimension: int, label: str) -> None:
        """`label` is what messages call the scenario."""
        own = {name: agent.optimum for name, agent in checked.agents.items() if agent.optimum is not None}
        common = checked.problem.optimum
        if common is None and (missing := [name for name in ids if name not in own]):
            raise InputError(
                f"agents.{missing[0]}.optimum: some agents have a target, and there is none for "
                f"{name_agents(missing)}. Give each agent one, or set problem.optimum for the rest."
            )
        self._written = [
            (f"agents.{name}.optimum", own[name]) if name in own else ("problem.optimum", common or []) for name in ids
        ]
        self._dimension = dimension
        self._label = label
        self.moves = any(uses_name(item, "t") for _, given in self._written for item in given)
        self._by_time = {0.0: self._work_out(0.0)}

    def places(self, x: Array, times: Sequence[float], optimum: Array) -> Array:
        return self.targets(times)

    def targets(self, times: Sequence[float]) -> Array:
        if not self.moves:
            return np.broadcast_to(self._by_time[0.0], (len(times), len(self._written), self._dimension))
        with located(self._label):
            known = {time: self._by_time[time] if time in self._by_time else self._work_out(time) for time in times}
        if len(self._by_time) < MOST_TIMES_KEPT:
            self._by_time |= known
        return np.array([known[time] for time in times])

    def _work_out(self, time: float) -> Array:
        numbered = enumerate(self._written, start=1)
        return np.array([optimum_at(given, self._dimension, time, place, i) for i, (place, given) in numbered])

    def arrived(self, error: float) -> str:
        return f"ended within {error:.2g} of their targets"

    def missed(self, error: float, apart: float) -> str:
        return f"up to {error:.3g} from their targets"


def goal_in(summary: Mapping[str, Any]) -> type[Goal]:
    """Reads back what a run was judged by."""
    if "goal" in summary:
        return next(goal for goal in Goal.__subclasses__() if goal.key == summary["goal"])
    kind = summary.get("optimum_kind")  # which is all that releases up to 0.3 stored of it
    return Agreement if kind == "agreement" else Targets if kind == "given" and not summary["optimum"] else Minimiser


def kind_of_goal(checked: CheckedScenario) -> type[Goal]:
    given = checked.problem.optimum
    differs_by_position = any(uses_name(item, "i") for item in given or ())
    if differs_by_position or any(own.optimum is not None for own in checked.agents.values()):
        return Targets
    if checked.has_cost:
        return Minimiser
    return Agreement if given is None else Targets


def goal_of(checked: CheckedScenario, ids: Sequence[str], dimension: int, label: str) -> Goal:
    kind = kind_of_goal(checked)
    if kind is Targets:
        return Targets(checked, ids, dimension, label)
    if checked.problem.optimum is not None:
        optimum_at(checked.problem.optimum, dimension, 0.0)
    return Minimiser(checked.problem.optimum) if kind is Minimiser else Agreement()


def optimum_at(
    given: list[Any], dimension: int, time: float, place: str = "problem.optimum", position: int = 0
) -> Array:
    """`position` is the value of `i`, in an agent's target."""
    with located(f"{place}, at t = {time:g}" if time else place):
        point = np.hstack([_coordinates(item, time, position) for item in given] or [[]])
        if len(point) != dimension:
            raise InputError(f"it has {len(point)} coordinates, and the dimension is {dimension}. Make them agree.")
    return point


def _coordinates(item: Any, time: float, position: int) -> Any:
    try:
        return to_number(item)
    except ValueError as error:
        if not isinstance(item, str):
            raise InputError(str(error)) from None
    from agent.expressions.formula import evaluate_at  # loads SymEngine

    return evaluate_at(item, OF_A_TARGET, time, position)
