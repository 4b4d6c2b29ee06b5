"""Which readings each agent's cost would take on a node, and how their numbers become the cost's own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agent.costs import traits_of
from agent.costs.dispatch import HAS_GENERATORS, Dispatch
from agent.costs.intake import INTERCEPT, Column, Intake, Reading, label_text
from agent.costs.readings import place_among
from agent.costs.spec import EXPRESSION, CostSpec, Readings
from agent.errors import InputError
from scenarios.problems.grids import DEMAND
from scenarios.problems.local import LocalProblems
from scenarios.problems.readings import own_value, with_what_changes_first


def opened(problem: LocalProblems, agent: str, step_size: float) -> tuple[CostSpec, Intake]:
    """Gives the cost as it is at time 0, but ready for readings, and the readings that it takes."""
    cost = problem.costs[agent]
    traits = traits_of(cost.kind)
    window = problem.options_of(agent).window if traits.reads_data else None
    if traits.reads_data:
        intake = _of_a_fit(problem, agent)
    else:
        columns = problem.feed.columns_of(agent, cost, problem.grid_units) if problem.feed else _own_keys(cost)
        if columns and HAS_GENERATORS.is_of(traits):
            columns = [each for each in columns if each.key == DEMAND or len(Dispatch(cost.arguments["data"]).a) <= 1]
            cost = with_what_changes_first(agent, cost, [each.key for each in columns])
        intake = Intake(tuple(columns), (_present_values(cost, columns),))
    if not intake.columns:
        return replace(cost, readings=None), Intake()

    keys = [column.key for column in intake.columns]
    if traits.reads_data and problem.options_of(agent).intercept:
        keys.insert(cost.arguments["data"].shape[1] - 1, INTERCEPT)
    return replace(cost, readings=Readings(tuple(keys), step_size, [], [], window)), intake


def _own_keys(cost: CostSpec) -> list[Column]:
    """Where the scenario has no readings, a cost takes any of its numbers."""
    if cost.kind == EXPRESSION:
        return []
    if HAS_GENERATORS.is_of(traits_of(cost.kind)):
        return [Column(key, key) for key in Dispatch.reads_columns]
    names = []
    for key, value in cost.arguments.items():
        if place_among(cost.arguments, key.lower()):
            coordinates = range(len(value)) if np.size(value) > 1 else ()
            names += [key.lower(), *(f"{key.lower()}{axis + 1}" for axis in coordinates)]
    return [Column(name, name) for name in names]


def _present_values(cost: CostSpec, columns: list[Column]) -> Reading:
    def value_of(key: str) -> float:
        return float(cost.arguments["values"][key]) if cost.kind == EXPRESSION else own_value(cost, key)

    values = {column.name: value_of(column.key) / column.factor for column in columns}
    return {name: value for name, value in values.items() if np.isfinite(value)}


def _of_a_fit(problem: LocalProblems, agent: str) -> Intake:
    """It takes rows only if the scenario has readings, which show how a row is to be read."""
    if not problem.feed:
        return Intake()
    if not problem.options_of(agent).window:
        raise InputError(
            f"{problem.place_of(agent, 'cost')}: every reading would join its data for good, and a node never ends. "
            "Set window in the cost's table, to the number of rows to keep."
        )
    arguments = problem.costs[agent].arguments
    columns = problem.feed.columns_of_a_fit(agent)
    features = len(columns) - ("target" in arguments)
    prepared = arguments["data"][:, :features]
    if scaling := problem.scaling:
        columns[:features] = [
            replace(column, factor=float(column.factor / deviation), offset=float(-mean / deviation))
            for column, mean, deviation in zip(columns, scaling.means, scaling.deviations, strict=False)
        ]
    if "target" in arguments:
        signs: Mapping[str, float] = problem.signs.get(agent, {})
        columns[-1] = replace(columns[-1], signs={label_text(label): sign for label, sign in signs.items()})
        prepared = np.column_stack([prepared, arguments["target"]])
    first_rows = prepared[max(0, len(prepared) - problem.feed.rows_at_time_0(agent)) :].tolist()
    return Intake(tuple(columns), tuple(_as_given(row, columns) for row in first_rows))


def _as_given(row: list[float], columns: list[Column]) -> Reading:
    def undone(value: float, column: Column) -> float | str:
        labels = (label for label, sign in column.signs.items() if sign == value)
        return next(labels) if column.signs else (value - column.offset) / column.factor

    return {column.name: undone(value, column) for value, column in zip(row, columns, strict=True)}
