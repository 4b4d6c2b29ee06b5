"""From [problem] and [agents] to each agent's own cost and start."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agent.costs import traits_of
from agent.costs.allocation import ALLOCATES
from agent.costs.bank import reads_the_time
from agent.costs.base import Cost, Scaling
from agent.costs.dispatch import HAS_GENERATORS
from agent.costs.quadratic import HAS_A_MATRIX, Average
from agent.costs.spec import EXPRESSION, NO_COST, CostSpec
from agent.errors import InputError, counted, join_some, located, name_agents
from scenarios.graphs.digraph import Digraph
from scenarios.limits import DIMENSION, READING_BYTES, at_most
from scenarios.loading import WrittenScenario
from scenarios.problem_schema import CostTable, DataOptions, ReadingsFile, Start
from scenarios.problems import data, grids
from scenarios.problems.allocation import check_supply, complete_allocation, resources_shown
from scenarios.problems.constraints import AgentSets
from scenarios.problems.cost_keys import read_keys
from scenarios.problems.data import signs
from scenarios.problems.grid_units import GridUnits
from scenarios.problems.logbook import PLACE, Entry, Logbook, entries_of
from scenarios.problems.readings import Feed
from scenarios.problems.starts import DrawnStarts, draw_starts
from scenarios.schema import CheckedScenario
from scenarios.tables.datasets import Columns, Dataset, read_dataset
from scenarios.tables.logs import AGENT


class LocalProblems:
    """Each agent's share of the problem: its cost with its rows of data, its start, pace, set and penalty."""

    def __init__(self, checked: CheckedScenario, graph: Digraph, written: WrittenScenario, steps: int) -> None:
        self._checked = checked
        self._written = written
        self._graph = graph
        self._ids = graph.ids
        self.notes: list[str] = []
        self.costs: dict[str, CostSpec] = {}
        self.scaling: Scaling | None = None  # where the data were standardised
        self.signs: dict[str, dict[str, float]] = {}  # by agent, that of each label in the data
        self._shares: data.Shares = {}
        self._draws_data = False
        self._options: dict[str, DataOptions] = {}

        self.grid_units = GridUnits()
        self._entries = entries_of(checked.problem.readings)
        self._check_room_for_draws()
        self._assign_own_costs()
        self._assign_shared_cost()
        self.feed = feed = self._open_readings(steps) if self._entries else None
        if self._shares:
            with located(self.place_of(next(iter(self._shares)), "cost")):
                self._pool_data()
        self.rows = sum(len(share.data) for share in self._shares.values())

        self.dimension = self._find_dimension()
        stem = "price " if self._allocations() else "x"
        numbered = tuple(f"{stem}{axis + 1}" for axis in range(self.dimension))
        self.coordinates = next(filter(None, map(self._coordinates_of, graph.ids)), numbered)
        self._complete_costs(feed)
        self.drifts = any(reads_the_time(cost, self.dimension) for cost in self.costs.values())

        self.sets = AgentSets(checked, graph.ids, self.dimension)
        self.l1 = self._share_of_penalty()
        if len(self._allocations()) == len(graph.ids):
            with located(self.place_of(graph.ids[0], "cost")):
                check_supply([cost.arguments for cost in self.costs.values()], self.sets.common)

    def place_of(self, name: str, key: str) -> str:
        """The key of the scenario from which an agent has its cost or its start."""
        own = self._checked.agents.get(name)
        return f"agents.{name}.{key}" if own and getattr(own, key) is not None else f"problem.{key}"

    def options_of(self, name: str) -> DataOptions:
        """The keys of an agent's cost that say how its data are read."""
        return self._options[name]

    def pace(self, name: str) -> float:
        return getattr(self._checked.agents.get(name), "pace", None) or self._checked.problem.pace or 1.0

    def has_random_timing(self, name: str) -> bool:
        return (getattr(self._checked.agents.get(name), "timing", None) or self._checked.problem.timing) == "random"

    def feasible_start(self, name: str) -> tuple[float, ...]:
        return self.sets.nearest(name, self.start(name, "x0"))

    def start(self, name: str, key: str) -> tuple[float, ...]:
        start = self._start(name, key)
        if start is None:
            return (0.0,) * self.dimension
        if start.vector is not None and start.uniform is None:
            return tuple(start.vector)
        if start.uniform is None or start.vector is not None or start.uniform[0] > start.uniform[1]:
            raise InputError(f"{self.place_of(name, key)}: give a vector, or {{ uniform = [low, high] }}.")
        return tuple(draw_starts({(key, name): start.uniform}, self.dimension, self._checked.seed)[0].tolist())

    @property
    def drawn_starts(self) -> DrawnStarts:
        starts = {(key, name): self._start(name, key) for name in self._ids for key in ("x0", "v0")}
        spans = {which: start.uniform for which, start in starts.items() if start and start.uniform}
        are_averages = all(traits_of(cost.kind) is Average and not cost.readings for cost in self.costs.values())
        return DrawnStarts(spans, are_in_the_costs=are_averages and bool(spans))

    @property
    def uses_seed(self) -> bool:
        """Whether the seed decides more than the starts as they are drawn: data, a cost, or a projection."""
        reads_starts = any(traits_of(cost.kind).reads_start for cost in self.costs.values())
        reads_starts &= not self.drawn_starts.are_in_the_costs
        projects_starts = self.sets.common or self.sets.differ
        return self._draws_data or bool(self.drawn_starts.spans and (reads_starts or projects_starts))

    def _start(self, name: str, key: str) -> Start | None:
        start: Start | None = getattr(self._checked.agents.get(name), key, None)
        return start or getattr(self._checked.problem, key)

    def _share_of_penalty(self) -> tuple[float, ...]:
        share = self._checked.problem.l1 / len(self._ids)
        if not share:
            return ()
        shares = [share] * self.dimension
        if any(options.intercept for options in self._options.values()):
            shares[-1] = 0.0
        return tuple(shares)

    def _check_room_for_draws(self) -> None:
        tables = {name: getattr(self._checked.agents.get(name), "cost", None) for name in self._ids}
        sources = {name: getattr(own or self._checked.problem.cost, "data", None) for name, own in tables.items()}
        if draws := {name: source.normal for name, source in sources.items() if source and source.normal}:
            with located(self.place_of(next(iter(draws)), "cost")):
                data.check_room_for(list(draws.values()))

    def _assign_own_costs(self) -> None:
        outside = [name for name in self._graph.dropped if name in self._checked.agents]
        if outside:
            self.notes.append(f"The settings of {name_agents(outside)} were not used: outside the largest component.")
        for name, own in self._checked.agents.items():
            if name in outside:
                continue
            with located(f"agents.{name}"):
                self._graph.require_agent(name)
            if own.cost is not None:
                with located(f"agents.{name}.cost"):
                    self._assign(own.cost, [name], shared=False)

    def _assign_shared_cost(self) -> None:
        cost = self._checked.problem.cost
        takers = [name for name in self._ids if name not in self.costs]
        if not takers:
            if cost is not None:
                self.notes.append("problem.cost is not used, because every agent has a cost of its own.")
            return
        if not self._checked.has_cost:
            if self._checked.problem.l1:
                raise InputError("problem.l1: there is no cost to add it to. Set problem.cost, or leave it out.")
            self.costs = dict.fromkeys(takers, CostSpec(NO_COST, {}))
            return
        if cost is None:
            raise InputError(
                f"there is no cost for {name_agents(takers)}. Set agents.{takers[0]}.cost, or problem.cost for all."
            )
        with located("problem.cost"):
            self._assign(cost, takers, shared=True)

    def _assign(self, table: CostTable, takers: list[str], *, shared: bool) -> None:
        """Gives some agents a cost, and deals its rows of data out among them."""
        arguments, options = read_keys(table, has_readings=bool(self._checked.problem.readings))
        traits = traits_of(table.kind)
        for key in arguments.keys() & traits.shared_keys:
            arguments[key] /= len(self._ids)
        for name in takers:
            self.costs[name] = CostSpec(table.kind, arguments)
            self._options[name] = options
        if table.data is None:
            return
        if table.data.normal is not None and "target" not in arguments:
            self._draws_data = True
            self._shares |= {name: data.draw_dataset(table.data.normal, self._checked.seed, name) for name in takers}
            return
        if (file := table.data.file) is None:
            raise InputError("data: give the path of a CSV or LIBSVM file.")
        if HAS_GENERATORS.is_of(traits) and self._takes_as_readings(file, table, options, takers, shared=shared):
            return
        features = traits.reads_columns or (None if options.features is None else tuple(options.features))
        columns = Columns(
            target=table.target,
            features=features,
            drop=tuple(options.drop),
            wants_target="target" in arguments,
            labels=traits.reads_labels,
            skip_missing=options.missing == "skip",
            decimal_mark=options.decimal,
            totals=options.totals,
            fixed=bool(traits.reads_columns),
        )
        with located(file):
            content = self._written.read(file)
            if HAS_GENERATORS.is_of(traits):
                dataset = grids.read_grid(file, content, table.encoding, columns, shared=shared)
                dataset, per_own_unit = self.grid_units.convert(dataset)
                dataset = grids.with_column_of_demands(dataset, options.demand)
                grids.refuse_rows_in_time(dataset)
            else:
                dataset = read_dataset(file, content, table.encoding, columns)
            self._written.note_use(file, dataset.use)
            if traits.reads_columns:
                dataset = _with_fixed_columns(dataset, traits, file)
            if traits.reads_columns and shared and dataset.owners is None:
                raise InputError("there is no column 'agent', to say whose each row is. Add one.")
            self.notes += [note for note in dataset.notes if note not in self.notes]
            if not shared and len({cell for _, cell in dataset.owners or ()}) > 1:
                self.notes.append(f"{file}: the column agent was not used, since all its rows are agent {takers[0]}'s.")
            to_deal = dataset if shared else replace(dataset, owners=None)
            shares = data.deal(to_deal, takers, self._graph, self.notes)
            if options.demand is not None:
                grids.share_out(options.demand * per_own_unit, shares)
            self._shares |= shares

    def _takes_as_readings(
        self, file: str, table: CostTable, options: DataOptions, takers: list[str], *, shared: bool
    ) -> bool:
        """A dispatch's own table is its readings, if it has an agent's rows at several times."""
        keys = ReadingsFile(file=file, drop=options.drop, decimal=options.decimal, encoding=table.encoding)
        if shared:
            entry = Entry("problem.cost", keys, agent_names=(AGENT, *grids.OWNERS))
        else:
            entry = Entry(f"agents.{takers[0]}.cost", keys, owner=takers[0])
        with located(file):
            if not grids.is_over_time(self._written.read(file, READING_BYTES), entry.format):
                return False
        self._entries.append(entry)
        shares = {name: grids.awaiting_readings(options.demand) for name in takers}
        if options.demand is not None:
            grids.share_out(options.demand, shares)
        self._shares |= shares
        return True

    def _open_readings(self, steps: int) -> Feed:
        """Reads the columns that the costs want. Those of a fit join its data at once, to be prepared with them."""
        if not self._checked.has_cost:
            raise InputError(f"{PLACE}: readings change costs, and the scenario has none. Set problem.cost.")
        logbook = Logbook(self._entries, self._graph, self._written, self.notes)
        feed = Feed(logbook, self._checked.run.step, steps, self.notes)
        fits = [name for name in self._ids if self._traits(name).reads_data]
        for name, cost in self.costs.items():
            if name in fits:
                feed.ask_for_fit(name, cost, self._shares.get(name), self._options[name], self.place_of(name, "cost"))
            else:
                feed.ask_for(name, cost, self.place_of(name, "cost"))
        feed.read()
        for name in fits:
            has_target = "target" in self.costs[name].arguments
            self._shares[name] = feed.with_rows(name, self._shares.get(name), has_target, self._options[name])
        return feed

    def _pool_data(self) -> None:
        """What depends on all the agents' rows, wherever each has them from."""
        options = self._options
        features = self._checked.problem.dimension
        if features and any(options[name].intercept for name in self._shares):
            features -= 1
        by_name = {name: share for name, share in self._shares.items() if not self._traits(name).reads_columns}
        in_order = [name for name in by_name if options[name].features or not self._traits(name).reads_data]
        shares = self._shares | (data.align(by_name, features, self.notes, in_order=in_order) if by_name else {})
        if scaled := [name for name in shares if options[name].standardise or options[name].standardize]:
            if len(scaled) < len(shares) or len({len(share.names) for share in shares.values()}) > 1:
                raise InputError("standardise is over all the agents' rows. Set it for all, on the same columns.")
            shares, self.scaling = data.standardise(shares)
        labelled = [name for name in shares if self._traits(name).reads_labels]
        labels = {name: np.asarray(shares[name].target) for name in labelled}
        positives = {name: options[name].positive for name in labelled}
        for name, target in signs(labels, positives).items():
            shares[name] = replace(shares[name], target=target)
        if labels and self.feed:
            every_label = np.unique(np.concatenate(list(labels.values())))
            for name, own in signs(dict.fromkeys(labelled, every_label), positives).items():
                self.signs[name] = dict(zip(every_label.tolist(), own.tolist(), strict=True))
        for name, share in shares.items():
            if options[name].intercept:
                share = data.with_intercept(share)
            self._shares[name] = share
            self.costs[name] = self.costs[name].with_arguments(data=share.data)
            if share.target is not None:
                self.costs[name] = self.costs[name].with_arguments(target=share.target)

    def _traits(self, name: str) -> type[Cost]:
        return traits_of(self.costs[name].kind)

    def _coordinates_of(self, name: str) -> tuple[str, ...]:
        traits = self._traits(name)
        return self._shares[name].names if traits.reads_data and name in self._shares else traits.coordinate_names

    def _dimensions_shown(self) -> Iterator[tuple[str, int]]:
        if self._checked.problem.dimension:
            yield "problem.dimension", self._checked.problem.dimension
        for name in self._ids:
            if names := self._coordinates_of(name):
                yield f"the data of {self.place_of(name, 'cost')}", len(names)
            if HAS_A_MATRIX.is_of(self._traits(name)):
                yield self.place_of(name, "cost"), len(self.costs[name].arguments["matrix"])
            for key in ("x0", "v0"):
                if (start := self._start(name, key)) and start.vector is not None:
                    yield self.place_of(name, key), len(start.vector)
        for name in self._allocations():
            if (resources := resources_shown(self.costs[name].arguments)) > 1:
                yield self.place_of(name, "cost"), resources

    def _allocations(self) -> list[str]:
        return [name for name, cost in self.costs.items() if ALLOCATES.is_of(traits_of(cost.kind))]

    def _find_dimension(self) -> int:
        shown = list(self._dimensions_shown())
        if not shown and self._allocations():
            return 1
        if not shown:
            raise InputError("problem.dimension: nothing shows the dimension. Set it, or give an x0 as a vector.")
        first_place, dimension = shown[0]
        for place, other in shown:
            if other != dimension or other == 0:
                raise InputError(
                    f"{place}: its dimension is {other}, but {first_place} gives {dimension}. Make them agree."
                )
        with located(first_place):
            at_most(dimension, DIMENSION, "coordinates", "Use fewer.")
        return dimension

    def _complete_costs(self, feed: Feed | None) -> None:
        """Adds to the costs their readings, and what needs the dimension. Each is checked, alone and with its kind."""
        by_kind = defaultdict[type[Cost], dict[str, Mapping[str, Any]]](dict)
        for position, name in enumerate(self._ids, start=1):
            cost = self.costs[name]
            traits = traits_of(cost.kind)
            if traits.reads_start:
                cost = cost.with_arguments(**{traits.reads_start: self.start(name, "x0")})
            if ALLOCATES.is_of(traits):
                cost = self._complete_allocation(name, position)
            cost = self._with_readings(name, cost, feed)
            if cost.kind == EXPRESSION:
                from agent.expressions.formula import formula  # loads SymEngine

                cost = replace(cost, position=position)
                with located(self.place_of(name, "cost")):
                    formula(cost.text, self.dimension, position, False, cost.variables)
            self.costs[name] = cost
            by_kind[traits][name] = cost.as_table()
        if feed:
            feed.finish(self.costs)
        for traits, costs in by_kind.items():
            with located(self.place_of(next(iter(costs)), "cost")):
                traits.check_together(costs, alone=len(by_kind) == 1)

    def _with_readings(self, name: str, cost: CostSpec, feed: Feed | None) -> CostSpec:
        window = self._options[name].window if name in self._options else None
        if feed and self._traits(name).reads_data:
            return feed.parted(name, cost, window)
        if feed:
            return feed.given_to(name, cost, self.grid_units)
        if window:
            raise InputError(f"{self.place_of(name, 'cost')}: window is for rows that come as readings. Set {PLACE}.")
        return cost

    def _complete_allocation(self, name: str, position: int) -> CostSpec:
        place = self.place_of(name, "cost")
        with located(place):
            arguments, is_proven = complete_allocation(self.costs[name].arguments, self.dimension, position)
        doubt = f"{place}: its form does not prove that the cost is convex, though it was at every output tried."
        if not is_proven and doubt not in self.notes:
            self.notes.append(doubt)
        return replace(self.costs[name], arguments=arguments)


def _with_fixed_columns(dataset: Dataset, traits: type[Cost], file: str) -> Dataset:
    """For a cost that names its columns itself: it must have them all, and any others are pointed out."""
    needed = [name for name in dataset.names if name.casefold() in map(str.casefold, traits.reads_columns)]
    if len(needed) < len(traits.reads_columns):
        raise InputError(f"drop names a column that the cost needs. Keep all of {join_some(traits.reads_columns)}.")
    traits.check_unread_columns(dataset.unread)
    if not dataset.unread:
        return dataset
    note = f"{file}: {counted(len(dataset.unread), 'column')} not used: {join_some(dataset.unread)}."
    return replace(dataset, notes=(*dataset.notes, note))
