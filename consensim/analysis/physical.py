"""The metrics of what is physically there: bodies, places, supply and demand. No crash or attack removes it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agent.algorithms.newton.settings import eases_outputs
from agent.arrays import Array
from agent.costs import traits_of
from agent.costs.bank import CostBank
from agent.costs.dispatch import HAS_GENERATORS, SUPPLIES
from agent.plants.fleet import Fleet
from agent.stages.bodies import BODY, INPUT, OUTPUT
from consensim.analysis.separation import closest_pairs
from scenarios.setup import RunSetup

EASED = "output"  # the recorded part that holds each agent's output, where those are eased


@dataclass(frozen=True)
class Recorded:
    """Some moments of a run, or of the runs of a batch, in the order of their steps."""

    setup: RunSetup
    steps: Array
    states: dict[str, Array]  # each as (moments, agents, k). A crashed agent's x is NaN, and its body is not.


class Measured(NamedTuple):
    values: Array  # at each moment
    agents: Array | None = None  # (moments, 1 or 2): the positions of those that decide each value, if some do


def greatest(by_agent: Array) -> Measured:
    """From (moments, agents). An agent whose value is NaN does not count."""
    agents = np.fmax(by_agent, -np.inf).argmax(axis=1)[:, None]
    return Measured(np.take_along_axis(by_agent, agents, axis=1)[:, 0], agents)


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...k,...k", vectors, vectors))


def whereabouts(recorded: Recorded) -> Array:
    """Gives where each agent's body is, or else its place, as (moments, agents, k)."""
    setup = recorded.setup
    if all(agent.plant for agent in setup.agents) or not setup.motion.starts:
        return recorded.states[OUTPUT]
    if field := setup.motion.recorded_as:
        return recorded.states[field]
    fixed = np.array(list(setup.motion.starts.values()))
    return np.broadcast_to(fixed, (len(recorded.steps), *fixed.shape))


def separation(recorded: Recorded) -> Measured:
    return Measured(*closest_pairs(whereabouts(recorded)))


def speed(recorded: Recorded) -> Measured:
    setup = recorded.setup

    def build_fleet() -> Fleet:
        starts = np.array([[agent.x0 for agent in setup.agents]])
        return Fleet([agent.plant for agent in setup.agents], starts, setup.spec.body_widths)

    return greatest(setup.for_all_seeds("fleet", build_fleet).speeds(recorded.states[BODY], recorded.states[INPUT]))


def input_size(recorded: Recorded) -> Measured:
    return greatest(lengths(recorded.states[INPUT]))


def imbalance(recorded: Recorded) -> Measured:
    """Of several resources, it is that of the one which is farthest out of balance."""
    return Measured(farthest_from_zero(balance_of(recorded).surplus))


def farthest_from_zero(rows: Array) -> Array:
    return np.take_along_axis(rows, np.abs(rows).argmax(axis=-1)[..., None], axis=-1)[..., 0]


class Balance(NamedTuple):
    """Both are (moments, resources)."""

    surplus: Array  # supply less demand
    demand: Array


def balance_of(recorded: Recorded) -> Balance:
    """An agent that has crashed makes nothing, and its demand still counts."""
    setup = recorded.setup
    positions = [place for place, agent in enumerate(setup.agents) if SUPPLIES.is_of(traits_of(agent.cost.kind))]
    costs = [setup.agents[position].cost for position in positions]
    bank = setup.for_all_seeds("suppliers", lambda: CostBank(costs, setup.dimension))
    is_away = np.isnan(recorded.states["x"][:, positions])
    prices = np.where(is_away, 0.0, recorded.states["x"][:, positions])
    outputs = np.zeros(prices.shape)
    demands = np.zeros(prices.shape)
    are_eased = eases_outputs(setup.spec)
    for rows, suppliers in _suppliers_over_time(bank, setup, recorded.steps):
        for agent, cost in SUPPLIES.among(suppliers.objects).items():
            demands[rows, agent] = cost.demand
            if are_eased and HAS_GENERATORS.is_of(cost):
                outputs[rows, agent] = recorded.states[EASED][rows, positions[agent]]
            else:
                outputs[rows, agent] = cost.supply(prices[rows, agent])
    return Balance((np.where(is_away, 0.0, outputs) - demands).sum(axis=1), demands.sum(axis=1))


def _suppliers_over_time(bank: CostBank, setup: RunSetup, steps: Array) -> Iterator[tuple[slice, CostBank]]:
    if bank.takes_many_times:
        yield slice(None), bank.at_many_times(setup.spec.step_size * steps)
        return
    for rows in under_the_same_readings(setup, steps):
        bank.set_time(setup.time_of(steps[rows.start]))
        yield rows, bank


def under_the_same_readings(setup: RunSetup, steps: Array) -> list[slice]:
    """Cuts steps that are in order wherever a reading takes effect."""
    first, stop = setup.change_steps.searchsorted(steps[[0, -1]], side="right")
    cuts = np.unique([0, *steps.searchsorted(setup.change_steps[first:stop]), len(steps)])
    return [slice(*ends) for ends in itertools.pairwise(cuts.tolist())]


PHYSICAL = {"separation": separation, "speed": speed, "input": input_size, "imbalance": imbalance}
