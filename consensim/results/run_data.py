"""A run's numbers, as plain data."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from agent.arrays import Array
from consensim.results.distances import consensus_error, farthest, optimality_error, without
from consensim.results.documents import RunContext, RunSummary


@dataclass(frozen=True, repr=False, eq=False)
class RunData:
    summary: RunSummary
    """What summary.json holds."""
    times: Array
    """The sampled times: (samples,)."""
    states: dict[str, Array]
    """x, and whatever else the algorithm records: each (samples, agents, k)."""
    context: RunContext
    """What context.json holds: the links' settings, the events, and what else the figures need."""
    metrics: dict[str, Array] = field(default_factory=dict, kw_only=True)
    """Each of the scenario's metrics at each of `times`, by name."""

    @property
    def agents(self) -> list[str]:
        """The ids, in the order of the arrays."""
        return list(self.summary["agents"])

    @property
    def coordinates(self) -> list[str]:
        """A name for each coordinate of x."""
        return list(self.summary.get("coordinates") or (f"x{axis + 1}" for axis in range(self.x.shape[-1])))

    @property
    def x(self) -> Array:
        """Each agent's estimate at each of `times`: (samples, agents, n)."""
        return self.states["x"]

    @property
    def y(self) -> Array:
        """The output of each agent's body, like `x`. Where no agent has a body, it is `x`."""
        return self.states["y"] if self.context.get("bodies") else self.x

    @property
    def positions(self) -> Array | None:
        """Where each agent is at each of `times`: (samples, agents, k). None unless all have a place."""
        if not (starts := self.context.get("positions")):
            return None
        if (source := self.context.get("positions_in")) is not None:
            return self.states[source]
        return np.broadcast_to(list(starts.values()), (*self.x.shape[:2], len(starts[self.agents[0]])))

    def links_present(self, sample: int) -> Array:
        """Says for each link whether its ends are alive and within range, at that `sample` of `times`."""
        sources, targets = self.link_ends
        positions = self.positions
        if positions is None or not (ranges := self.context.get("ranges")):
            is_alive = ~np.isnan(self.x[sample, :, 0])
            return is_alive[sources] & is_alive[targets]
        reach = np.nan_to_num(np.array(ranges, dtype=float), nan=np.inf)
        return np.linalg.norm(positions[sample, sources] - positions[sample, targets], axis=-1) <= reach

    @cached_property
    def link_ends(self) -> Array:
        """The positions in `agents` of each link's source and target: (2, links)."""
        index = {name: position for position, name in enumerate(self.agents)}
        return np.array([[index[link[end]] for link in self.summary["links"]] for end in ("source", "target")])

    @property
    def optimum(self) -> Array:
        """The minimiser of the surviving agents' summed cost at the end, as the central solver found it: (n,)."""
        return self._vector(self.summary["optimum"])

    @property
    def estimate(self) -> Array:
        """The mean of the surviving agents' x at the end: (n,)."""
        return self._vector(self.summary["estimate"])

    @property
    def optimality_error(self) -> float:
        """The largest distance of an agent from the optimum, at the end."""
        return float(np.array(self.summary["optimality_error"], dtype=float))

    @property
    def consensus_error(self) -> float:
        """The largest distance of an agent from the agents' mean, at the end."""
        return float(np.array(self.summary["consensus_error"], dtype=float))

    @property
    def settling_time(self) -> float | None:
        """The sampled time from which the optimality error stays within the tolerance. None if there is none."""
        return self.summary["settling_time"]

    @property
    def optimality_errors(self) -> Array:
        """The optimality error at each of `times`."""
        if self.context.get("targets"):
            return farthest(self._honest_x, self.targets)
        flat = self.context.get("flat")
        return optimality_error(self._honest_x, self.optima, None if flat is None else np.array(flat))

    @property
    def targets(self) -> Array:
        """Where each agent should be at each of `times`, like `x`: at its own target, or else at the optimum."""
        return np.broadcast_to(self.context.get("targets") or self.optima[:, None], self.x.shape)

    @property
    def offsets(self) -> Array:
        """`x` less `targets`. An attacker's are NaN."""
        return self._honest_x - self.targets

    @property
    def attackers(self) -> list[str]:
        """The ids of the agents that were still attacking at the end. No distance counts them."""
        return [name for name, agent in self.summary["agents"].items() if agent.get("honest") is False]

    @property
    def external(self) -> list[str]:
        """The ids of the agents whose states the user's own program computed."""
        return [name for name, agent in self.summary["agents"].items() if "external" in agent]

    @property
    def optima(self) -> Array:
        """The optimum at each of `times`, which is that of the agents present then: (samples, n)."""
        path = self.context.get("optimum_path") or [self.summary["optimum"]] * len(self.times)
        return np.array([point or [np.nan] * self.x.shape[-1] for point in path], dtype=float)

    @property
    def consensus_errors(self) -> Array:
        """The consensus error at each of `times`."""
        return consensus_error(self._honest_x)

    @property
    def _honest_x(self) -> Array:
        judged = self.y - np.array(formation) if (formation := self.context.get("formation")) else self.x
        return without(judged, [self.agents.index(name) for name in self.attackers])

    def _vector(self, stored: list[float] | None) -> Array:
        return np.full(self.x.shape[-1], np.array(stored, dtype=float))
