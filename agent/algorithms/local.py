"""What an algorithm knows of its own agent."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from agent.algorithms.effort import Effort
from agent.algorithms.proximal_point import ProximalSolver
from agent.algorithms.sampling import SampledGradient
from agent.arrays import Array
from agent.constraints.regulariser import AgentRegularisers
from agent.costs import traits_of
from agent.costs.bank import CostBank
from agent.costs.quadratic import Average
from agent.costs.spec import NO_COST, CostSpec
from agent.errors import InputError
from agent.incidence import Incidence
from agent.link_model import link_streams, present_at
from agent.links.effects.outage import ABSENCE_DEFAULTS
from agent.links.schedule import Schedule
from agent.plants.fleet import Fleet
from agent.randomness import normal, stream_key, stream_keys, uniform
from agent.spec import AgentSpec, Brief

PRESENT_OUT_DEGREE = "present_out_degree"
_NOBODY = np.asarray(False)


def needs_a_cost(algorithm: str) -> str:
    return f"{algorithm} needs a cost, and the scenario has none. Set problem.cost, or use --algorithm consensus."


def seeks_the_average(brief: Brief) -> bool:
    """Whether every cost is ½‖s − x0‖² and nothing more, so that runs with other starts differ by a shift alone."""
    spec = brief.spec
    is_free = not (spec.common_constraints or spec.l1 or spec.sets_differ)
    return is_free and all(traits_of(each.cost.kind) is Average and not each.cost.readings for each in brief.agents)


class Local:
    """An algorithm's `self.me`. Arrays are (runs, agents, k), and the cost includes the gain.

    Attributes:
        h: The Euler step, in seconds.
        time: The simulated time of the present step.
        x0: The agent's start.
        v0: The start of its dual variable, for algorithms that have one.
        unit: A keyed vector: 1 for the agent itself, and 0 for every other id.
        in_degree: How many in-links it has, whatever their weights.
        link_weights: Each in-link's weight a_ij, as (runs, links, 1).
        body: The present state q of its body. It has no columns where there are no bodies.
        y: The output of that body.
        formation: The offset of that output from the common point.
        told: What the algorithm's `told` asks for, by name.
        constrained: Whether some agent has a constraint or an L1 penalty, so that `prox` may do something.
        sets_differ: Whether some agent has a constraint of its own.
        has_cost: Whether the scenario has costs. Without them, asking for a gradient is an error.
    """

    def __init__(self, briefs: Sequence[Brief], gain: float | Array, incidence: Incidence) -> None:
        self._incidence = incidence
        self.link_weights = incidence.weights
        self._briefs = briefs
        self._spec = spec = briefs[0].spec
        agents = briefs[0].agents
        self._specs = [agent.cost for agent in agents]
        self._centres: Array | None = None  # by which each run's costs are shifted
        if seeks_the_average(briefs[0]):
            self._centres = self._by_agent(lambda agent: agent.cost.arguments["centre"])
            self._specs = [each.with_arguments(centre=[0.0] * len(agents[0].x0)) for each in self._specs]
        # These are for `newton`, which looks further into the problem than `prox` and `gradient` show.
        self.costs = costs = CostBank(self._specs, len(agents[0].x0), stepping=True)
        sets = [(spec.common_constraints + agent.own_constraints, spec.l1) for agent in agents]
        self.regularisers = AgentRegularisers(sets, costs.dimension)
        self.derived = spec.derived
        self.gain = gain

        self.h = spec.step_size
        self.time = 0.0
        self.x0 = self._by_agent(lambda agent: agent.x0)
        self.v0 = self._by_agent(lambda agent: agent.v0)
        self.unit: Array = np.broadcast_to(np.eye(len(agents)), (len(briefs), len(agents), len(agents)))
        self.in_degree = np.tile([[float(len(agent.links))] for agent in agents], (len(briefs), 1, 1))
        self.told = {
            name: np.array([[[agent.told[name]] for agent in brief.agents] for brief in briefs])
            for name in agents[0].told
        }
        is_told_of_listeners = PRESENT_OUT_DEGREE in self.told
        self._listeners = Listeners(briefs, self.told[PRESENT_OUT_DEGREE]) if is_told_of_listeners else None
        self.formation = (
            self._by_agent(lambda agent: agent.formation or (0.0,) * len(agent.x0)) if spec.has_bodies else 0 * self.x0
        )
        self.fleet = Fleet([agent.plant for agent in agents], self.x0, spec.body_widths) if spec.has_bodies else None
        self.body = self.fleet.first_state if self.fleet else self.x0[..., :0]
        self.y = self.fleet.outputs(self.body, self.x0 + self.formation) if self.fleet else self.x0[..., :0]
        self.sets_differ = spec.sets_differ
        self.constrained = self.regularisers.active or self.sets_differ
        self.samples_gradients = any(brief.spec.samples_gradients for brief in briefs)
        self.effort = Effort(len(briefs), len(agents))
        self._sampled_gradient = SampledGradient(briefs, costs, self._next_gradient_keys, self.effort)
        self._has_a_gain = not np.all(gain == 1)
        self.has_cost = agents[0].cost.kind != NO_COST
        self._call = (0, "start")  # the step, and the algorithm's method, that is under way
        self._draws_in_call = self._gradients_in_call = 0
        self.has_drawn = False  # whether the algorithm has asked for a random number

    @staticmethod
    def own(keyed: Array) -> Array:
        """The agent's own entry of a vector that is keyed by id, as (runs, agents, 1)."""
        return keyed.diagonal(0, 1, 2)[..., None]

    def value(self, x: Array) -> Array:
        """Each agent's own cost at its own point `x`, as (runs, agents, 1)."""
        return self.gain * self.costs.value(self._from_the_centres(x))[..., None]

    def gradient(self, x: Array) -> Array:
        """The gradient of each agent's own cost at its own point `x`, as (runs, agents, n).

        Under `algorithm.minibatch` or `algorithm.gradient_noise`, each call gives a fresh estimate.
        """
        if not self.has_cost:
            raise InputError(needs_a_cost(self._spec.algorithm))
        x = self._from_the_centres(x)
        if self.samples_gradients:
            gradient = self._sampled_gradient(x)
        else:
            gradient = self.costs.gradient(x)
            self.effort.add(1)
        return self.gain * gradient if self._has_a_gain else gradient

    def hessian(self, x: Array) -> Array:
        """The Hessian of each agent's own cost at its own point `x`, as (runs, agents, n, n)."""
        self.effort.add(self.costs.dimension)
        return np.asarray(self.gain)[..., None] * self.costs.hessian(x)

    def prox(self, x: Array, step: Array | float) -> Array:
        """Applies the agent's share of the L1 penalty, and projects onto its set: its own and the common constraints.

        Args:
            x: The point after a gradient step.
            step: The factor by which that step multiplied the gradient. With 0, this only projects.

        Returns:
            The point of that set that minimises step × penalty + ½‖s − x‖².
        """
        return self.regularisers.prox(x, step * self.gain) if self.constrained else x

    def proximal_point(self, centre: Array, stiffness: Array | float, start: Array | None = None) -> Array:
        """Takes the proximal step of the agent's own cost, which must be convex.

        Args:
            centre: The point that the answer is pulled toward.
            stiffness: How hard it is pulled. It must be above 0.
            start: A guess at the answer, such as the last one. By default it is the centre.

        Returns:
            The point of the agent's set that minimises cost + penalty + stiffness/2·‖s − centre‖².
        """
        if not self.has_cost:
            raise InputError(needs_a_cost(self._spec.algorithm))
        start = centre if start is None else start
        centre, start = self._from_the_centres(centre), self._from_the_centres(start)
        point = self._proximal_solver.solve(centre, np.asarray(stiffness / self.gain), start, self.time)
        return point if self._centres is None else point + self._centres

    def to_links(self, values: Array) -> Array:
        """Copies each agent's row of `values` to each of its in-links, which gives (runs, links, k)."""
        return self._incidence.to_links(values)

    def add_up(self, by_link: Array) -> Array:
        """Sums the rows of `by_link` over each agent's in-links, which gives (runs, agents, k)."""
        return self._incidence.add_up(by_link)

    def constraints(self, x: Array) -> tuple[Array, Array]:
        """Gives the agent's own and the common constraints at its point `x`, each as an inequality g(s) ≤ 0.

        For a bound, a half-space or a ball, g is the signed distance from its edge. An equality is two half-spaces. For
        any other text, g is its smaller side less its larger.

        Returns:
            The values as (runs, agents, m), and the gradients as (runs, agents, m, n). An agent with fewer than m has
            the value −1 and the gradient 0 for the rest.
        """
        count = self._spec.most_inequalities
        values = np.full((*x.shape[:2], count), -1.0)
        gradients = np.zeros((*values.shape, x.shape[-1]))
        for agent, regulariser in enumerate(self.regularisers.by_agent):
            own_values, own_gradients = regulariser.region.values_and_gradients(x[:, agent])
            values[:, agent, : own_values.shape[1]] = own_values
            gradients[:, agent, : own_values.shape[1]] = own_gradients
        return values, gradients

    def uniform(self, count: int = 1) -> Array:
        """`count` fresh draws in [0, 1). They depend on the seed, the agent and the step, and so on no engine."""
        return uniform(*self._next_stream(count))

    def normal(self, count: int = 1) -> Array:
        """`count` fresh draws, as for `uniform`, but from the normal distribution with mean 0 and variance 1."""
        return normal(*self._next_stream(count))

    def begin(self, step: int, method: str) -> None:
        """The engine's notice that the algorithm's `method`, such as "step", is about to be called for `step`."""
        self.time = step * self.h
        self._call = (step, method)
        self._draws_in_call = self._gradients_in_call = 0
        self.effort.working = _NOBODY if method == "observe" else None
        if self.costs.moves:
            self.costs.set_time(self.time)
        if self._listeners:
            sent_at = step + 1 if method == "step" else step
            self.told[PRESENT_OUT_DEGREE] = self._listeners.count_at(sent_at)

    def change_costs(self, specs: list[CostSpec]) -> None:
        """A node's notice that a reading has come. The `specs` are what that has made of its costs."""
        self._specs = specs
        self.costs.change_to(specs)
        if "_proximal_solver" in vars(self):
            self._proximal_solver.change_to(specs)

    @contextmanager
    def starting_at_its_body(self) -> Iterator[None]:
        """For the engine: meanwhile x0 is where the agent's body is, so that one which returns does not leave that."""
        x0 = self.x0
        if self.fleet:
            has_body = np.array([[agent.plant is not None] for agent in self._briefs[0].agents])
            self.x0 = np.where(has_body, self.prox(self.y - self.formation, 0.0), x0)
        try:
            yield
        finally:
            self.x0 = x0

    def _from_the_centres(self, x: Array) -> Array:
        return x if self._centres is None else x - self._centres

    def _by_agent(self, read: Callable[[AgentSpec], Sequence[float]]) -> Array:
        return np.array([[read(agent) for agent in brief.agents] for brief in self._briefs])

    def _next_stream(self, count: int) -> tuple[Array, Array]:
        """The keys and the counters of the next draws."""
        self._draws_in_call += 1
        self.has_drawn = True
        keys = self._agent_keys ^ np.uint64(stream_key(*self._call, self._draws_in_call))
        return keys, np.arange(count, dtype=np.uint64)

    def _next_gradient_keys(self) -> Array:
        """They are counted apart, so that sampling changes none of the algorithm's own draws."""
        self._gradients_in_call += 1
        return self._agent_keys ^ np.uint64(stream_key(*self._call, "gradient", self._gradients_in_call))

    @cached_property
    def _proximal_solver(self) -> ProximalSolver:
        return ProximalSolver(self._specs, self.regularisers, self.costs.dimension, self.effort)

    @cached_property
    def _agent_keys(self) -> Array:
        names = [(agent.id, "own") for agent in self._briefs[0].agents]
        return stream_keys([brief.spec.seed for brief in self._briefs], names)[..., None]


class Listeners:
    """It counts from the agents' `switching_out_links`, by the rule with which their receivers leave them out."""

    def __init__(self, briefs: Sequence[Brief], whole_degree: Array) -> None:
        """`whole_degree` is (runs, agents, 1)."""
        self._whole_degree = whole_degree
        outward = [
            Brief(brief.spec, tuple(replace(agent, links=agent.switching_out_links) for agent in brief.agents))
            for brief in briefs
        ]
        links_by_agent = [len(agent.links) for brief in outward for agent in brief.agents]
        self._senders = np.repeat(np.arange(len(links_by_agent)), links_by_agent)
        links = [link for brief in outward for link in brief.links]
        self._schedule = Schedule(links, ABSENCE_DEFAULTS, briefs[0].spec.step_size)
        self._streams = link_streams(outward)

    def count_at(self, step: int) -> Array:
        if not len(self._senders):
            return self._whole_degree
        met = self._schedule.met_by(np.array([[step]]), ABSENCE_DEFAULTS)
        is_present = present_at(step, {name: rows[0] for name, rows in met.items()}, self._streams)
        absent = np.bincount(self._senders[~is_present], minlength=self._whole_degree.size)
        return self._whole_degree - absent.reshape(self._whole_degree.shape)
