"""What an algorithm knows of its own agent."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from agent.arrays import Array
from agent.constraints.regulariser import AgentRegularisers
from agent.costs.bank import CostBank
from agent.costs.spec import NO_COST
from agent.errors import InputError
from agent.randomness import normal, stream_key, uniform
from agent.spec import AgentSpec, Brief


def needs_a_cost(algorithm: str) -> str:
    return f"{algorithm} needs a cost, and the scenario has none. Set problem.cost, or use --algorithm consensus."


class Local:
    """An algorithm's `self.me`. Arrays are (runs, agents, k), and the cost includes the gain.

    Attributes:
        h: The Euler step, in seconds.
        time: The simulated time of the present step.
        x0: The agent's start.
        v0: The start of its dual variable, for algorithms that have one.
        unit: A keyed vector: 1 for the agent itself, and 0 for every other id.
        in_degree: How many in-links it has, whatever their weights.
        told: What the algorithm's `told` asks for, by name.
        constrained: Whether some agent has a constraint or an L1 penalty, so that `prox` may do something.
        sets_differ: Whether some agent has a constraint of its own.
        has_cost: Whether the scenario has costs. Without them, asking for a gradient is an error.
        gradient: Takes points x, and gives the gradient of each agent's own cost at its own point.
    """

    def __init__(self, briefs: Sequence[Brief], gain: float | Array) -> None:
        self._briefs = briefs
        self._spec = spec = briefs[0].spec
        agents = briefs[0].agents
        # These are for `newton`, which looks further into the problem than `prox` and `gradient` show.
        self.costs = costs = CostBank([agent.cost for agent in agents], len(agents[0].x0), stepping=True)
        sets = [(spec.common_constraints + agent.own_constraints, spec.l1) for agent in agents]
        self.regularisers = AgentRegularisers(sets, costs.dimension)
        self.eases_outputs = spec.eases_outputs
        self.gain = gain

        self.h = spec.step_size
        self.time = 0.0
        self.x0 = self._by_agent(lambda agent: agent.x0)
        self.v0 = self._by_agent(lambda agent: agent.v0)
        self.unit: Array = np.broadcast_to(np.eye(len(agents)), (len(briefs), len(agents), len(agents)))
        self.in_degree = self._by_agent(lambda agent: [float(len(agent.links))])
        self.told = {
            name: np.array([[[agent.told[name]] for agent in brief.agents] for brief in briefs])
            for name in agents[0].told
        }
        self.sets_differ = spec.sets_differ
        self.constrained = self.regularisers.active or self.sets_differ
        # An attribute, since it is called at every step, and the usual gain of 1 then costs nothing.
        self.gradient: Callable[[Array], Array] = (
            costs.gradient if np.all(gain == 1) else lambda x: gain * costs.gradient(x)
        )
        self.has_cost = agents[0].cost.kind != NO_COST
        if not self.has_cost:
            self.gradient = self._refuse_gradient
        self._call = (0, "start")  # the step, and the algorithm's method, that is under way
        self._draws_in_call = 0

    @staticmethod
    def own(keyed: Array) -> Array:
        """The agent's own entry of a vector that is keyed by id, as (runs, agents, 1)."""
        return keyed.diagonal(0, 1, 2)[..., None]

    def value(self, x: Array) -> Array:
        """Each agent's own cost at its own point `x`, as (runs, agents, 1)."""
        return self.gain * self.costs.value(x)[..., None]

    def hessian(self, x: Array) -> Array:
        """The Hessian of each agent's own cost at its own point `x`, as (runs, agents, n, n)."""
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
        self._draws_in_call = 0
        if self.costs.moves:
            self.costs.set_time(self.time)

    def _refuse_gradient(self, x: Array) -> Array:
        raise InputError(needs_a_cost(self._spec.algorithm))

    def _by_agent(self, read: Callable[[AgentSpec], Sequence[float]]) -> Array:
        return np.array([[read(agent) for agent in brief.agents] for brief in self._briefs])

    def _next_stream(self, count: int) -> tuple[Array, Array]:
        """The keys and the counters of the next draws."""
        self._draws_in_call += 1
        keys = self._agent_keys ^ np.uint64(stream_key(*self._call, self._draws_in_call))
        return keys, np.arange(count, dtype=np.uint64)

    @cached_property
    def _agent_keys(self) -> Array:
        return np.array(
            [[[stream_key(each.spec.seed, agent.id, "own")] for agent in each.agents] for each in self._briefs],
            np.uint64,
        )
