"""What the agents of a dispatch or an allocation make, against what they should."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, TypeAlias, cast

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict  # before Python 3.12, pydantic cannot read typing's own

from agent.algorithms.newton.settings import eases_outputs
from agent.arrays import Array
from agent.costs import generators_of, traits_of
from agent.costs.allocation import ALLOCATES
from agent.costs.dispatch import HAS_GENERATORS, SAME_PRICE, SUPPLIES, Dispatch
from agent.costs.readings import cost_at
from agent.errors import join_some
from consensim.analysis.metrics import TAIL
from consensim.analysis.physical import EASED, Recorded, balance_of
from consensim.analysis.stretches import ObservedRuns
from consensim.analysis.verdicts.assessment import Assessment
from consensim.analysis.verdicts.feature import Feature
from consensim.engines.outcome import split_fields
from consensim.features.dispatch.imbalance import Imbalance, ImbalanceFollower
from consensim.reports.wording import Line, ShownTable, number, output_in_words
from consensim.results.documents import Vector, plain
from consensim.results.folder import Folder
from consensim.results.run_data import RunData
from consensim.results.status import Status
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution
from scenarios.setup import RunSetup

COST_STYLE = ",.8g"
SUPPLY_SHARE = 1e-3  # of the generators' summed range, by which a run that has converged may miss the supply


GeneratorRow: TypeAlias = Annotated[list[float], Field(min_length=4, max_length=4)]  # a, b, min and max


class Generators(TypedDict):
    demand: float
    by_agent: dict[str, list[GeneratorRow]]


class DispatchSummary(TypedDict, total=False):
    total_cost: float | None  # of the outputs at the end
    optimal_total_cost: float | None
    shortfall: float | Vector  # demand less supply, where a crashed agent has left demand behind
    worst_imbalance: float | None  # supply less demand, at any step after they first met. None if they never did.
    worst_imbalance_time: float | None


class DispatchContext(TypedDict, total=False):
    generators: Generators | None  # as they are at the end
    supply: list[float | None]  # of one resource, at each sample
    demand: list[float]


class DispatchResults(Feature):
    summary_keys = DispatchSummary
    context_keys = DispatchContext

    def is_used(self, setup: RunSetup) -> bool:
        return any(SUPPLIES.is_of(traits_of(agent.cost.kind)) for agent in setup.agents)

    def is_in(self, result: RunData) -> bool:
        has_outputs = any("optimal_output" in agent for agent in result.summary["agents"].values())
        return has_outputs or bool(result.context.get("generators"))

    def foresee(self, setup: RunSetup, solution: Solution, optimum: Optimum) -> Mapping[str, Any]:
        outputs = optimal_outputs(solution.cost, optimum.point)
        ids = [setup.graph.ids[position] for position in solution.agents]
        return {
            "optimal_outputs": {ids[agent]: plain(outputs[agent]) for agent in sorted(outputs)},
            "optimal_total_cost": plain(total_cost(solution.cost, outputs)) if outputs else None,
        }

    def foreseen_lines(self, check: Mapping[str, Any]) -> list[Line]:
        outputs = [f"{name}: {output_in_words(output)}" for name, output in check["optimal_outputs"].items()]
        if not outputs:
            return []
        return [
            Line("optimal outputs", join_some(outputs)),
            Line("their total cost", number(check["optimal_total_cost"], COST_STYLE)),
        ]

    def follower(self, runs: ObservedRuns, folder: Folder | None) -> ImbalanceFollower:
        return ImbalanceFollower(runs)

    def objects(self, run: Assessment) -> bool:
        return _supply_of(run).is_off

    def cause(self, run: Assessment, status: Status) -> str | None:
        supply = _supply_of(run)
        if run.errors[-1] <= run.tolerance and supply.is_off:
            return f"The price is right, but the supply is still {abs(supply.error):.3g} off."
        if supply.shortfall is None:
            return _near_tie(run) if status == Status.UNSETTLED else None
        demand, shortfall = (
            join_some([f"{each:.4g}" for each in amounts]) for amounts in (run.final_cost.unserved, supply.shortfall)
        )
        return (
            f"A demand of {demand} is still there, though its controller has crashed, and no other agent knows of it. "
            f"The shortfall of supply is {shortfall}."
        )

    def findings(self, run: Assessment) -> Mapping[str, Any]:
        supply = _supply_of(run)
        found = DispatchSummary(
            total_cost=plain(total_cost(run.final_cost, supply.made)),
            optimal_total_cost=plain(total_cost(run.final_cost, supply.best)),
        )
        if (shortfall := supply.shortfall) is not None:
            found["shortfall"] = plain(shortfall.item() if len(shortfall) == 1 else shortfall)
        worst: Imbalance | None = run.outcome.observed.get(self.name)
        found["worst_imbalance"] = worst.surplus if worst else None
        found["worst_imbalance_time"] = run.setup.time_of(worst.step) if worst else None
        return found

    def of_agents(self, run: Assessment) -> Mapping[str, Mapping[str, Any]]:
        entries = defaultdict[str, dict[str, Any]](dict)
        for position, agent in enumerate(run.setup.agents if eases_outputs(run.setup.spec) else ()):
            if generators := generators_of(cost_at(agent.cost, run.end_time)):
                made = run.outcome.column(EASED)[-1, position].item()
                entries[agent.id] = {"output": plain(made), "outputs": plain(generators.power_for(made))}
        for supplier, output in _supply_of(run).best.items():
            entries[run.setup.graph.ids[run.alive[supplier]]]["optimal_output"] = plain(output)
        return entries

    def context(self, run: Assessment) -> Mapping[str, Any]:
        owners = HAS_GENERATORS.among(run.final_cost.bank.objects)
        rows = {
            run.setup.graph.ids[run.alive[agent]]: np.column_stack([own.a, own.b, own.low, own.high]).tolist()
            for agent, own in owners.items()
        }
        generators = Generators(demand=sum(own.demand for own in owners.values()), by_agent=rows)
        if not owners:
            return DispatchContext(generators=None)
        with np.errstate(all="ignore"):
            states = split_fields(run.outcome.samples, run.outcome.fields)
            surplus, demand = (
                part[:, 0] for part in balance_of(Recorded(run.setup, np.array(run.outcome.steps), states))
            )
        supply = [plain(each) for each in (surplus + demand).tolist()]
        return DispatchContext(generators=generators, supply=supply, demand=demand.tolist())

    def lines(self, result: RunData) -> list[Line]:
        summary = cast(DispatchSummary, result.summary)
        if "total_cost" not in summary:
            return []
        lines = [
            Line("total cost", number(summary["total_cost"], COST_STYLE)),
            Line("least total cost", number(summary["optimal_total_cost"], COST_STYLE)),
        ]
        if (worst := summary.get("worst_imbalance")) is not None:
            lines.append(Line("worst imbalance", f"{worst:+.4g} at t = {summary['worst_imbalance_time']:g}"))
        elif "worst_imbalance" in summary:
            lines.append(Line("worst imbalance", "supply never met demand"))
        if "shortfall" in summary:
            lines.append(Line("shortfall of supply", output_in_words(summary["shortfall"])))
        return lines

    def tables(self, result: RunData) -> list[ShownTable]:
        rows = [
            [name, output_in_words(agent["output"]), output_in_words(agent["optimal_output"])]
            for name, agent in result.summary["agents"].items()
            if "optimal_output" in agent
        ]
        return [ShownTable("Outputs", "summary.json", ["agent", "output at the end", "at the optimum"], rows)]


class _Supply:
    """What the agents have `made` at the end of a run, and what they would at `best`, by position in the cost."""

    def __init__(self, run: Assessment) -> None:
        cost = run.final_cost
        self.best = optimal_outputs(cost, run.optimum.point)
        self.made = {agent: _output_at_the_end(run, run.alive[agent]) for agent in self.best}
        self.allowed_error = SUPPLY_SHARE * sum(float((own.high - own.low).sum()) for own in cost.able(HAS_GENERATORS))
        # Where outputs are eased, the right price does not show that they are right.
        self.error = 0.0
        if eases_outputs(run.setup.spec):
            self.error = float(sum(self.made[agent].sum() - best.sum() for agent, best in self.best.items()))
        self.is_off = abs(self.error) > self.allowed_error
        # For each resource, if a crashed agent has left demand behind.
        self.shortfall: Array | None = None
        if cost.unserved.any():
            self.shortfall = cost.unserved + sum(own.demand for own in cost.able(SUPPLIES)) - sum(self.made.values())


_supply_of = lru_cache(maxsize=1)(_Supply)  # the verdict and the summary ask several times


def _output_at_the_end(run: Assessment, position: int) -> Array:
    cost = cost_at(run.setup.agents[position].cost, run.end_time)
    if eases_outputs(run.setup.spec) and generators_of(cost):
        return run.outcome.column(EASED)[-1, position]
    return np.asarray(traits_of(cost.kind).outputs(cost.as_table(), run.last_estimates[position])["output"])


def _near_tie(run: Assessment) -> str | None:
    """Eased outputs move at a steady rate, in proportion to the gap between their generators' costs."""
    supply = _supply_of(run)
    if not eases_outputs(run.setup.spec) or not supply.best or run.survivors.dead_links or run.attackers:
        return None
    positions = [run.alive[agent] for agent in supply.best]
    best = np.array([output.sum() for output in supply.best.values()])
    since = run.sample_at(1 - TAIL)
    earlier, latest = np.abs(run.outcome.column(EASED)[[since, -1]][:, positions] - best).sum(axis=1)
    if latest <= supply.allowed_error or supply.is_off or not latest < earlier:
        return None
    return "Some generators' costs nearly tie, so output passes only slowly from the dearer to the cheaper."


def optimal_outputs(cost: SummedCost, prices: Array) -> dict[int, Array]:
    """By the agent's position in the cost: a vector for an allocation, and a single number for a dispatch."""
    outputs = {agent: own.power(prices[None])[0] for agent, own in ALLOCATES.among(cost.bank.objects).items()}
    if owners := HAS_GENERATORS.among(cost.bank.objects):
        outputs |= dict(zip(owners, _dispatched(list(owners.values()), prices, cost.gradient(prices)), strict=True))
    return outputs


def total_cost(cost: SummedCost, outputs: Mapping[int, Array]) -> float:
    """Gives what it costs the agents to make those outputs, which go by their positions in the cost."""
    suppliers = SUPPLIES.among(cost.bank.objects)
    return sum(suppliers[agent].cost_of_making(output) for agent, output in outputs.items())


def _dispatched(owners: Sequence[Dispatch], price: Array, surplus: Array) -> list[Array]:
    """The linear generators whose b is the price make up what the others leave."""
    rows = [np.column_stack([0 * own.a, own.a, own.b, own.low, own.high]) for own in owners]
    fleet = Dispatch(np.vstack(rows))
    beside = SAME_PRICE * np.abs(price) + np.finfo(float).tiny
    least, at_the_price, most = fleet.power(np.array([price - beside, price, price + beside])).sum(axis=1)
    power = fleet.power_for(np.clip(at_the_price - surplus.item(), least, most))
    ends = np.cumsum([len(own.a) for own in owners])
    return [np.array(own.sum()) for own in np.split(power, ends[:-1])]


FEATURE = DispatchResults()
