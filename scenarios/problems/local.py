"""From [problem] and [agents] to each agent's own cost and start."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from agent.costs import EXPRESSION, traits_of
from agent.costs.bank import moves
from agent.costs.base import Cost, Scaling
from agent.costs.constraints import Regulariser
from agent.errors import InputError, at, counted, listing, name_agents
from agent.randomness import uniforms
from scenarios.graphs.digraph import Digraph
from scenarios.limits import DIMENSION, at_most
from scenarios.loading import ScenarioInput
from scenarios.problems import data
from scenarios.problems.cost_keys import read_keys
from scenarios.problems.labels import signs
from scenarios.problems.regularisers import read_constraint
from scenarios.schema import CostTable, DataOptions, Document, Start
from scenarios.tables.datasets import Columns, Dataset, read_dataset


class LocalProblems:
    def __init__(self, document: Document, graph: Digraph, source: ScenarioInput) -> None:
        self._document, self._graph, self._ids, self._source = document, graph, graph.ids, source
        self.notes: list[str] = []
        self.costs: dict[str, dict[str, Any]] = {}
        self.scaling: Scaling | None = None  # where the data were standardised
        self._shares: data.Shares = {}
        self._options: dict[str, DataOptions] = {}
        if outside := [name for name in graph.dropped if name in document.agents]:
            self.notes.append(f"The settings of {name_agents(outside)} were not used: outside the largest component.")
        for name, own in document.agents.items():
            if name not in outside:
                with at(f"agents.{name}"):
                    graph.require_agent(name)
                if own.cost is not None:
                    with at(f"agents.{name}.cost"):
                        self._assign(own.cost, [name], shared=False)
        if takers := [name for name in graph.ids if name not in self.costs]:
            if document.problem.cost is None:
                raise InputError(
                    f"there is no cost for {name_agents(takers)}. Set agents.{takers[0]}.cost, or problem.cost for all."
                )
            with at("problem.cost"):
                self._assign(document.problem.cost, takers, shared=True)
        elif document.problem.cost is not None:
            self.notes.append("problem.cost is not used, because every agent has a cost of its own.")
        if self._shares:
            first = next(iter(self._shares))
            with at(self.place_of(first, "cost")):
                self._pool_data()
        self.dimension = self._find_dimension()
        named = (names for name in graph.ids if (names := self._coordinates_of(name)))
        self.coordinates = next(named, tuple(f"x{axis + 1}" for axis in range(self.dimension)))
        self.rows = sum(len(share.data) for share in self._shares.values())
        self._complete_costs()
        self.moves = any(moves(cost, self.dimension) for cost in self.costs.values())
        self.constraint = read_constraint(document.problem, self.dimension)
        self._set = Regulariser(self.constraint, ()).set
        self.l1: tuple[float, ...] = ()
        if share := document.problem.l1 / len(graph.ids):
            spared = any(options.intercept for options in self._options.values())
            self.l1 = (*[share] * (self.dimension - 1), 0.0 if spared else share)

    def place_of(self, name: str, key: str) -> str:
        own = self._document.agents.get(name)
        return f"agents.{name}.{key}" if own and getattr(own, key) is not None else f"problem.{key}"

    def pace(self, name: str) -> float:
        return getattr(self._document.agents.get(name), "pace", None) or self._document.problem.pace or 1.0

    def feasible_start(self, name: str) -> tuple[float, ...]:
        start = self.start(name, "x0")
        return tuple(self._set.project(np.array(start)).tolist()) if self.constraint else start

    def start(self, name: str, key: str) -> tuple[float, ...]:
        start = self._start(name, key)
        if start is None:
            return (0.0,) * self.dimension
        if start.vector is not None and start.uniform is None:
            return tuple(start.vector)
        if start.uniform is None or start.vector is not None or start.uniform[0] > start.uniform[1]:
            raise InputError(f"{self.place_of(name, key)}: give a vector, or {{ uniform = [low, high] }}.")
        low, high = start.uniform
        return tuple((low + (high - low) * uniforms(self.dimension, self._document.seed, key, name)).tolist())

    def _start(self, name: str, key: str) -> Start | None:
        start: Start | None = getattr(self._document.agents.get(name), key, None)
        return start or getattr(self._document.problem, key)

    def _assign(self, table: CostTable, takers: list[str], *, shared: bool) -> None:
        (arguments, options), traits = read_keys(table), traits_of({"kind": table.kind})
        for key in arguments.keys() & traits.shared_keys:
            arguments[key] /= len(self._ids)
        for name in takers:
            self.costs[name], self._options[name] = {"kind": table.kind, **arguments}, options
        if table.data is None:
            return
        if table.data.normal is not None and "target" not in arguments:
            self._shares |= {name: data.draw_dataset(table.data.normal, self._document.seed, name) for name in takers}
            return
        if (file := table.data.file) is None:
            raise InputError("data: give the path of a CSV or LIBSVM file.")
        features = traits.reads_columns or (None if options.features is None else tuple(options.features))
        columns = Columns(
            target=table.target,
            features=features,
            drop=tuple(options.drop),
            wants_target="target" in arguments,
            labels=traits.reads_labels,
            skip_missing=options.missing == "skip",
            decimal_mark=options.decimal,
        )
        with at(file):
            dataset = read_dataset(file, self._source.read(file), table.encoding, columns)
            if traits.reads_columns:
                dataset = _with_fixed_columns(dataset, traits, file)
            if traits.reads_columns and shared and dataset.owners is None:
                raise InputError("there is no column 'agent', to say whose each row is. Add one.")
            self.notes += [note for note in dataset.notes if note not in self.notes]
            if not shared and len({cell for _, cell in dataset.owners or ()}) > 1:
                self.notes.append(f"{file}: the column agent was not used, since all its rows are agent {takers[0]}'s.")
            self._shares |= data.deal(
                dataset if shared else replace(dataset, owners=None), takers, self._graph, self.notes
            )

    def _pool_data(self) -> None:
        """What depends on all the agents' rows, wherever each has them from."""
        options, given = self._options, self._document.problem.dimension
        intercept = any(options[name].intercept for name in self._shares)
        shares = data.align(self._shares, given and given - intercept, self.notes)
        if scaled := [name for name in shares if options[name].standardise or options[name].standardize]:
            if len(scaled) < len(shares) or len({len(share.names) for share in shares.values()}) > 1:
                raise InputError("standardise is over all the agents' rows. Set it for all, on the same columns.")
            shares, self.scaling = data.standardise(shares)
        labelled = [name for name in shares if traits_of(self.costs[name]).reads_labels]
        labels = {name: np.asarray(shares[name].target) for name in labelled}
        for name, target in signs(labels, {name: options[name].positive for name in labelled}).items():
            shares[name] = replace(shares[name], target=target)
        for name, share in shares.items():
            self._shares[name] = share = data.with_intercept(share) if options[name].intercept else share
            self.costs[name]["data"] = share.data
            if share.target is not None:
                self.costs[name]["target"] = share.target

    def _coordinates_of(self, name: str) -> tuple[str, ...]:
        traits = traits_of(self.costs[name])
        return self._shares[name].names if traits.reads_data and name in self._shares else traits.coordinate_names

    def _dimensions_shown(self) -> Iterator[tuple[str, int]]:
        if self._document.problem.dimension:
            yield "problem.dimension", self._document.problem.dimension
        for name in self._ids:
            if names := self._coordinates_of(name):
                yield f"the data of {self.place_of(name, 'cost')}", len(names)
            for key in ("x0", "v0"):
                if (start := self._start(name, key)) and start.vector is not None:
                    yield self.place_of(name, key), len(start.vector)

    def _find_dimension(self) -> int:
        shown = list(self._dimensions_shown())
        if not shown:
            raise InputError("problem.dimension: nothing shows the dimension. Set it, or give an x0 as a vector.")
        first_place, dimension = shown[0]
        for place, other in shown:
            if other != dimension or other == 0:
                raise InputError(
                    f"{place}: its dimension is {other}, but {first_place} gives {dimension}. Make them agree."
                )
        with at(first_place):
            at_most(dimension, DIMENSION, "coordinates", "Use fewer.")
        return dimension

    def _complete_costs(self) -> None:
        """With what needs the dimension. Each is checked, alone and with its kind."""
        by_kind = defaultdict[type[Cost], dict[str, dict[str, Any]]](dict)
        for position, name in enumerate(self._ids, start=1):
            cost, traits = self.costs[name], traits_of(self.costs[name])
            by_kind[traits][name] = cost
            if traits.reads_start:
                cost[traits.reads_start] = self.start(name, "x0")
            if cost["kind"] == EXPRESSION:
                from agent.costs.expressions.formula import formula  # loads SymEngine

                cost["position"] = position
                with at(self.place_of(name, "cost")):
                    formula(cost["text"], self.dimension, position, False)
        for traits, costs in by_kind.items():
            with at(self.place_of(next(iter(costs)), "cost")):
                traits.check_together(costs, alone=len(by_kind) == 1)


def _with_fixed_columns(dataset: Dataset, traits: type[Cost], file: str) -> Dataset:
    """For a cost that names its columns itself: it must have them all, and any others are pointed out."""
    if len(dataset.names) < len(traits.reads_columns):
        raise InputError(f"drop names a column that the cost needs. Keep all of {listing(traits.reads_columns)}.")
    traits.check_unread_columns(dataset.unread)
    if not dataset.unread:
        return dataset
    note = f"{file}: {counted(len(dataset.unread), 'column')} not used: {listing(dataset.unread)}."
    return replace(dataset, notes=(*dataset.notes, note))
