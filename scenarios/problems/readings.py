"""Giving each agent's cost its own readings: the values at time 0, and the rows to come."""

import itertools
import string
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agent.arrays import Array
from agent.costs import intake, traits_of
from agent.costs.dispatch import COLUMNS, HAS_GENERATORS, is_between
from agent.costs.intake import INTERCEPT
from agent.costs.readings import first_rows_over_time, joined, place_among, replaced
from agent.costs.spec import EXPRESSION, CostSpec, Readings
from agent.errors import InputError, counted, join_some, located, name_agents, suggest
from agent.expressions.syntax import names_in
from agent.links.timing import first_step_from, to_seconds
from scenarios.problem_schema import DataOptions
from scenarios.problems.grid_units import GridUnits
from scenarios.problems.grids import DEMAND, OTHER_HEADINGS
from scenarios.problems.logbook import PLACE, Logbook, Rows, is_of_the_language
from scenarios.tables.datasets import Dataset
from scenarios.tables.headings import conversion, take_apart
from scenarios.tables.logs import Column

# The column of a dispatch that each name stands for.
OF_A_DISPATCH = {other: name for name, others in OTHER_HEADINGS for other in (name, *others)}
DEMAND_AT, A_AT, MIN_AT, MAX_AT = map(COLUMNS.index, (DEMAND, "a", "min", "max"))
OF_A_GENERATOR = slice(A_AT, MAX_AT + 1)


class Feed:
    """Deals a logbook out. First each cost says which columns it wants, and then it is given them.

    A row takes effect at the first step at or after its time. One that would act on no step of the run is left out.
    """

    def __init__(self, logbook: Logbook, step_size: float, steps: int, notes: list[str]) -> None:
        self._logbook = logbook
        self._step_size = step_size
        self._steps = steps
        self._notes = notes
        self._wanted: dict[str, list[str]] = {}  # by agent
        self._labelled: str | None = None
        self._steps_of_rows: dict[str, Array] = {}  # of the rows that have joined each fit
        self._factors: dict[str, list[float]] = {}  # by which each fit's rows come into the units of its data
        self._late_rows = 0
        self._gaps_in_fits = 0

    def ask_for(self, agent: str, cost: CostSpec, place: str) -> None:
        """For any cost but a fit. `place` is that of the cost in the scenario."""
        offered = self._logbook.names
        if cost.kind == EXPRESSION:
            self._logbook.refuse_clashes()
            with located(place):
                names = [name for name in names_in(cost.text) if not is_of_the_language(name)]
                for name in set(names) - set(offered):
                    raise InputError(f"unknown name '{name}': no column of the readings has it. {self._hint(name)}")
        elif HAS_GENERATORS.is_of(traits_of(cost.kind)):
            names = [name for name in offered if name.replace("_", "") in OF_A_DISPATCH]
        else:
            # How many coordinates there are is not known yet.
            stems = {name: name.rstrip(string.digits) for name in offered}
            of_its_start = traits_of(cost.kind).reads_start
            keys = {**cost.arguments, of_its_start: 0.0} if of_its_start else cost.arguments
            names = [name for name in offered if any(place_among(keys, each) for each in (name, stems[name]))]
        self._wanted[agent] = names

    def ask_for_fit(self, agent: str, cost: CostSpec, share: Dataset | None, options: DataOptions, place: str) -> None:
        """A fit with no `share` of data takes every column but its target, unless its keys say otherwise."""
        target = share.target_heading if share else cost.arguments.get("target")
        if "target" in cost.arguments and not target:
            raise InputError(
                f"{place}: readings join its data by their headings. Name its column to predict, with target."
            )
        targets = [_as_a_name(target)] if target else []
        left_out = (*targets, *map(_as_a_name, options.drop))
        chosen = share.names if share else options.features
        features = (
            [name for name in self._logbook.names if name not in left_out]
            if chosen is None
            else map(_as_a_name, chosen)
        )
        self._wanted[agent] = names = [*features, *targets]
        for name in set(names) - set(self._logbook.names):
            raise InputError(
                f"{place}: the readings have no column '{name}', and cannot join its data. {self._hint(name)}"
            )
        if traits_of(cost.kind).reads_labels:
            self._labelled = targets[0]

    def read(self) -> None:
        self._logbook.read([name for names in self._wanted.values() for name in names], self._labelled)
        if idle := [agent for agent, names in self._wanted.items() if not names and self._logbook.has_rows_of(agent)]:
            self._notes.append(f"The readings of {name_agents(idle)} were not used, since the cost takes none.")

    def with_rows(self, agent: str, share: Dataset | None, has_target: bool, options: DataOptions) -> Dataset:
        """Gives a fit's data with all its readings below, so that both are prepared alike. `parted` undoes that."""
        names = self._wanted[agent]
        rows = self._within_the_run(self._logbook.rows_of(agent, names))
        if options.missing == "skip":
            rows = rows.only(np.asarray(~np.isnan(rows.values).any(axis=1)))
        self._gaps_in_fits += int(np.isnan(rows.values).sum())
        values = _held(rows.values)
        for row, column in np.argwhere(np.isnan(values))[:1]:
            raise InputError(
                f"{self._logbook.place_of(rows, row)}: '{names[column]}' is missing, and agent {agent} has no earlier "
                'value. Fill it in, or leave such rows out with missing = "skip" in the cost\'s table.'
            )
        self._steps_of_rows[agent] = steps = self._steps_of(rows)
        if share is None and not (steps == 0).any():
            raise InputError(
                f"{PLACE}: agent {agent} has no row at time 0, and so no cost. Add one, or give the cost data."
            )

        columns = [self._logbook.column_of(name) for name in names]
        if share and share.headings:
            self._factors[agent] = self._to_units_of([*share.headings, share.target_heading], names, columns)
            values = values * self._factors[agent]
        data, target = (values[:, :-1], values[:, -1]) if has_target else (values, None)
        if target is not None and self._labelled:
            target = np.array(self._logbook.labels)[target.astype(int)]
        if share is None:
            headings = tuple(
                name if column.name != name else column.heading for name, column in zip(names, columns, strict=True)
            )
            return Dataset(data, headings[: data.shape[1]], target, headings=headings[: data.shape[1]])
        both = None if target is None else np.concatenate([np.asarray(share.target), target])
        return replace(share, data=np.vstack([share.data, data]), target=both)

    def parted(self, agent: str, cost: CostSpec, window: int | None) -> CostSpec:
        """Gives a fit that holds the rows of time 0, with the later ones as its readings."""
        steps = self._steps_of_rows[agent]
        steps = steps[steps > 0]
        whole = {key: cost.arguments[key] for key in ("data", "target") if key in cost.arguments}
        at_first = len(whole["data"]) - len(steps)
        later = np.column_stack([part[at_first:] for part in whole.values()])
        first = joined({**cost.arguments, **{key: part[:at_first] for key, part in whole.items()}}, later[:0], window)
        names = self._wanted[agent]
        if later.shape[1] > len(names):  # the intercept's column of ones
            names = [*names[:-1], INTERCEPT, names[-1]]
        readings = Readings(tuple(names), self._step_size, steps, later, window) if len(steps) else None
        return replace(cost, arguments=first, readings=readings)

    def given_to(self, agent: str, cost: CostSpec, grid_units: GridUnits) -> CostSpec:
        """For any cost but a fit."""
        names = self._wanted[agent]
        rows = self._logbook.rows_of(agent, names)
        if cost.kind != EXPRESSION:  # which alone has no values of its own
            is_given = np.asarray(~np.isnan(rows.values).all(axis=0))
            names = [name for name, does in zip(names, is_given, strict=True) if does]
            rows = replace(rows, values=rows.values[:, is_given])
        if not names:
            return _complete(agent, cost)
        self._refuse_contradictions(agent, names, rows)
        rows = self._within_the_run(rows)
        if HAS_GENERATORS.is_of(traits_of(cost.kind)):
            names, rows = self._in_grid_units(names, rows, grid_units)
            cost = with_what_changes_first(agent, cost, names)

        steps = np.append(0, self._steps_of(rows))
        values = _held(np.vstack([[own_value(cost, name) for name in names], rows.values]))
        is_last_of_its_step = np.append(np.diff(steps) > 0, True)
        steps, values = steps[is_last_of_its_step], values[is_last_of_its_step]
        for column in np.flatnonzero(np.isnan(values[0])).tolist():
            raise InputError(self._no_first_value(agent, names[column], rows, column))
        is_new = np.append(False, (values[1:] != values[:-1]).any(axis=1))
        never_negative = tuple(name for name, least in zip(names, values.min(axis=0), strict=True) if least >= 0)
        readings = Readings(tuple(names), self._step_size, steps[is_new], values[is_new], None, never_negative)
        first = replaced(cost, dict(zip(names, values[0].tolist(), strict=True)))
        return _complete(agent, replace(cost, arguments=first, readings=readings if is_new.any() else None))

    def columns_of(self, agent: str, cost: CostSpec, grid_units: GridUnits) -> list[intake.Column]:
        """Gives those that any cost but a fit would take on a node."""
        names = self._wanted[agent]
        units = self._logbook.units
        if not (names and HAS_GENERATORS.is_of(traits_of(cost.kind))):
            is_there = (cost.kind == EXPRESSION or place_among(cost.arguments, name) for name in names)
            return [intake.Column(name, name, units[name]) for name in itertools.compress(names, is_there)]
        one_of_each = replace(self._logbook.rows_of(agent, names), values=np.eye(len(names)))
        keys, converted = self._in_grid_units(names, one_of_each, grid_units)
        return [
            intake.Column(name, keys[row.argmax()], units[name], float(row.max()))
            for name, row in zip(names, converted.values, strict=True)
        ]

    def columns_of_a_fit(self, agent: str) -> list[intake.Column]:
        """Gives its features, and then any target."""
        names = self._wanted[agent]
        factors = self._factors.get(agent, [1.0] * len(names))
        units = self._logbook.units
        return [intake.Column(name, name, units[name], factor) for name, factor in zip(names, factors, strict=True)]

    def rows_at_time_0(self, agent: str) -> int:
        """Gives how many of a fit's first rows are readings."""
        return int((self._steps_of_rows[agent] == 0).sum())

    def finish(self, costs: Mapping[str, CostSpec]) -> None:
        if self._late_rows:
            end = to_seconds(self._steps, self._step_size)
            self._notes.append(f"{counted(self._late_rows, 'reading')} would come after the run's end at t = {end:g}.")
        if self._gaps_in_fits:
            self._notes.append(f"{counted(self._gaps_in_fits, 'gap')} in rows that join a fit took the value before.")
        if any(cost.readings for cost in costs.values()):
            with located(PLACE):
                _check_dispatch(costs, self._step_size)

    def _hint(self, name: str) -> str:
        if not (offered := self._logbook.names):
            return "Add that column."
        return f'{suggest(name, offered)} A table with a column for each agent needs name = "{name}" beside its file.'

    def _steps_of(self, rows: Rows) -> Array:
        return np.asarray(first_step_from(rows.times.clip(0), self._step_size), dtype=np.int64)

    def _within_the_run(self, rows: Rows) -> Rows:
        steps = first_step_from(rows.times, self._step_size)
        self._late_rows += int((steps > self._steps).sum())
        return rows.only(steps < self._steps)

    def _refuse_contradictions(self, agent: str, names: Sequence[str], rows: Rows) -> None:
        for name, column in zip(names, rows.values.T, strict=True):
            given = np.flatnonzero(~np.isnan(column))
            differs = (np.diff(rows.times[given]) == 0) & (np.diff(column[given]) != 0)
            if differs.any():
                one, other = given[differs.argmax() :][:2]
                same_file = rows.sources[one] == rows.sources[other]
                earlier = f"row {rows.lines[one]}" if same_file else self._logbook.place_of(rows, one)
                raise InputError(
                    f"{self._logbook.place_of(rows, other)}: it gives agent {agent} the {name} {column[other]:g} at "
                    f"t = {rows.times[one]:g}, and {earlier} gives {column[one]:g}. Keep one."
                )

    def _no_first_value(self, agent: str, name: str, rows: Rows, column: int) -> str:
        given = np.flatnonzero(~np.isnan(rows.values[:, column]))
        if not len(given):
            return f"{PLACE}: agent {agent} has no value of '{name}' at time 0, nor later in the run. Add a row for it."
        return (
            f"{self._logbook.place_of(rows, given[0])}: agent {agent} has no value of '{name}' at time 0. Its first "
            f"comes here, at t = {rows.times[given[0]]:g}. Add a row for it at time 0."
        )

    def _to_units_of(self, headings: Sequence[str], names: Sequence[str], columns: Sequence[Column]) -> list[float]:
        factors = []
        for heading, name, column in zip(headings, names, columns, strict=False):
            with located(f"{PLACE}: the columns '{column.heading}' and '{heading}'"):
                factors.append(conversion(self._logbook.units[name], take_apart(heading).unit))
        return factors

    def _in_grid_units(self, names: Sequence[str], rows: Rows, grid_units: GridUnits) -> tuple[list[str], Rows]:
        own_names = tuple(OF_A_DISPATCH[name.replace("_", "")] for name in names)
        if len(set(own_names)) < len(names):
            raise InputError(f"{PLACE}: two of {join_some(names)} give the same column of the dispatch. Keep one.")
        units = (self._logbook.units[name] for name in names)
        headings = tuple(f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True))
        with located(PLACE):
            converted, _ = grid_units.convert(Dataset(rows.values, own_names, headings=headings))
        return list(converted.names), replace(rows, values=converted.data)


def _complete(agent: str, cost: CostSpec) -> CostSpec:
    """Refuses a dispatch that has all its values from readings, and lacks one."""
    is_unknown = np.isnan(cost.arguments["data"][0]) if HAS_GENERATORS.is_of(traits_of(cost.kind)) else []
    if any(is_unknown):
        missing = join_some(list(itertools.compress(COLUMNS, is_unknown)))
        raise InputError(f"problem.cost: agent {agent} has no value of {missing} at time 0. Add that to the table.")
    return cost


def _as_a_name(heading: str) -> str:
    return Column(0, heading, take_apart(heading).name, "").name


def _held(values: Array) -> Array:
    """Fills each gap with the value above it."""
    rows_with_a_value = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows_with_a_value, axis=0), axis=0)


def own_value(cost: CostSpec, name: str) -> float:
    """Gives what holds until a reading comes, or NaN if nothing does."""
    if cost.kind == EXPRESSION:
        return np.nan
    if HAS_GENERATORS.is_of(traits_of(cost.kind)):
        return float(cost.arguments["data"][0, COLUMNS.index(name)])
    place = place_among(cost.arguments, name)
    if place is None:
        raise InputError(f"{PLACE}: the cost has no coordinate for the column '{name}'. Leave it out, with drop.")
    key, coordinate = place
    numbers = np.atleast_1d(cost.arguments[key])
    return float(numbers[coordinate or 0]) if coordinate is not None or len(set(numbers)) == 1 else np.nan


def with_what_changes_first(agent: str, cost: CostSpec, names: Sequence[str]) -> CostSpec:
    """Moves an agent's whole demand into its first row, and its generator too if that changes."""
    data = np.array(cost.arguments["data"])
    data = np.pad(data, ((0, 0), (0, len(COLUMNS) - data.shape[1])))
    if set(names) == {DEMAND}:
        data[:, DEMAND_AT] = np.eye(1, len(data)) * data[:, DEMAND_AT].sum()
        return cost.with_arguments(data=data)
    generators = np.count_nonzero(data[:, OF_A_GENERATOR].any(axis=1))
    if generators > 1:
        raise InputError(
            f"{PLACE}: agent {agent} has {generators} generators, and its readings do not say which one they change. "
            "Make each an agent of its own, or let only the demand change."
        )
    return cost.with_arguments(data=data.sum(axis=0, keepdims=True))


def _check_dispatch(costs: Mapping[str, CostSpec], step_size: float) -> None:
    """Refuses the first moment at which a generator makes no sense, or at which the demand cannot be met."""
    owners = {agent: cost for agent, cost in costs.items() if HAS_GENERATORS.is_of(traits_of(cost.kind))}
    own_steps = {agent: np.append(0, cost.readings.steps if cost.readings else []) for agent, cost in owners.items()}
    steps = np.unique(np.concatenate([[0], *own_steps.values()]))
    totals = np.zeros((len(steps), 3))
    for agent, cost in owners.items():
        rows = first_rows_over_time(cost)
        for is_wrong, fault in (
            (rows[:, MIN_AT] > rows[:, MAX_AT], "a min above its max. Correct them"),
            (rows[:, A_AT] < 0, "a negative a, so its cost is not convex. Give an a of at least 0"),
        ):
            if is_wrong.any():
                time = to_seconds(own_steps[agent][is_wrong.argmax()], step_size)
                raise InputError(f"from t = {time:g}, the generator of agent {agent} has {fault}.")
        columns = [MIN_AT, DEMAND_AT, MAX_AT]
        in_force = own_steps[agent].searchsorted(steps, side="right") - 1
        totals += rows[:, columns][in_force] + cost.arguments["data"][1:, columns].sum(axis=0)
    is_outside = (totals[:, 1] < totals[:, 0]) | (totals[:, 1] > totals[:, 2])
    for moment in np.flatnonzero(is_outside) if len(owners) == len(costs) else ():
        least, demand, most = totals[moment]
        if not is_between(least, demand, most):
            raise InputError(
                f"from t = {to_seconds(steps[moment], step_size):g} the generators cannot meet the demand of "
                f"{demand:g}: together they make from {least:g} to {most:g}. Change the demand, or their min and max."
            )
