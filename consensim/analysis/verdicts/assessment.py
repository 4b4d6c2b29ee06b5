"""A run's samples, measured against the optimum."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from agent.algorithms.base import FaultsMet
from agent.arrays import Array
from agent.channel import Tally
from agent.links.effects.bandwidth import Bandwidth
from agent.links.effects.delay import Delay
from agent.links.effects.trace import Trace
from agent.links.settings import effects_in
from consensim.analysis.metrics import Measurements, Samples, integrated, measure, tail_of
from consensim.analysis.scale import Scale, honest
from consensim.analysis.verdicts.survivors import Survivors
from consensim.analysis.verdicts.trends import LAST_STRETCH, Trends
from consensim.engines.outcome import Outcome, split_fields
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution
from scenarios.setup import RunSetup

BETTER_THAN_STANDING = 0.9  # of the error that standing still would leave, for a run to count as tracking
LONGEST_RANDOM_PAUSE = 30  # steps, for which agents may stand still by chance alone
TRANSIT = "real time in transit"


@dataclass(frozen=True, eq=False)
class Assessment:
    """All that a status and a verdict are drawn from."""

    setup: RunSetup
    outcome: Outcome
    solution: Solution  # of the agents that are alive and honest at the end
    scale: Scale
    optimum: Optimum  # at the end
    path: Array | None  # the optimum at each sample, where it moves or agents leave
    x: Array  # (samples, agents, n): the estimates, or the bodies less their offsets. An attacker's is NaN.
    errors: Array  # at each sample, the largest distance from the goal
    disagreements: Array  # and from the agents' mean
    trends: Trends  # of all the runs that were measured with it
    row: int  # its place among those
    further_faults: Sequence[str]  # that no link's settings show
    objections: Sequence[Callable[["Assessment"], bool]]  # each says whether it has not arrived, even if every x has
    earlier: Sequence[tuple[Solution, Array]] = ()  # for each other set of agents, with the samples at which it counts

    @property
    def alive(self) -> list[int]:
        return self.solution.agents

    @property
    def targets(self) -> Array | None:
        """Each agent's own at each sample, like x, where they are the goal."""
        return self.setup.targets_at(self.outcome.steps)

    @property
    def attackers(self) -> list[str]:
        return self.setup.attackers_at(self.last_step)

    @property
    def warnings(self) -> list[str]:
        """Starts that meet the goal are no fault, if something then drove the agents apart."""
        return [] if not self.scale.warnings or (self.errors > self.tolerance).any() else list(self.scale.warnings)

    @property
    def optimum_changes(self) -> list[float]:
        """The times of the samples at which other agents count than at the one before."""
        labels = np.zeros(len(self.x))
        for number, (_, samples) in enumerate(self.earlier, start=1):
            labels[samples] = number
        return [self.setup.time_of(self.outcome.steps[sample + 1]) for sample in np.flatnonzero(np.diff(labels))]

    @property
    def optimality_errors(self) -> Array:
        """NaN where the agents need only agree."""
        return self.errors if self.setup.goal.is_a_place else self.errors * np.nan

    @property
    def last_step(self) -> int:
        return self.outcome.steps[-1]

    @property
    def end_time(self) -> float:
        return self.setup.time_of(self.last_step)

    @property
    def final_cost(self) -> SummedCost:
        """The survivors' summed cost, as it is at the end."""
        self.solution.cost.set_time(self.end_time)
        return self.solution.cost

    @property
    def starts(self) -> Array:
        """The surviving agents' starts, as (1, agents, n)."""
        return np.array([[self.setup.agents[position].x0 for position in self.alive]])

    @property
    def estimate(self) -> Array:
        return self.trends.centres[self.row, -1]

    @property
    def last_estimates(self) -> Array:
        """Gives the agents' own x at the end, as (agents, n), whether or not they have bodies."""
        return honest(self.setup, self.outcome.samples[-1, :, : self.setup.dimension], self.last_step)

    @property
    def tolerance(self) -> float:
        return self.scale.tolerance

    @cached_property
    def cost_gap(self) -> float:
        """The summed cost at the estimate, less that at the optimum."""
        return float(self.cost_gaps([len(self.x) - 1])[0])

    @property
    def cost_is_too_high(self) -> bool:
        return self.cost_gap > self.scale.allowed_gap

    def cost_gaps(self, samples: Sequence[int] | Array) -> Array:
        if not self.setup.goal.needs_solving:
            return np.full(len(samples), np.nan)
        steps = self.trends.steps[samples]
        estimates = self.trends.centres[self.row, samples]
        optima = np.broadcast_to(self.optimum.point, estimates.shape) if self.path is None else self.path[samples]
        if not (self.earlier or self.setup.moves):
            return self.solution.cost_gaps(steps, estimates, optima)
        gaps = np.full(len(steps), np.nan)
        is_latest = np.ones(len(steps), dtype=bool)
        for solution, own_samples in self.earlier:
            own = np.isin(samples, own_samples)
            gaps[own] = solution.cost_gaps(steps[own].tolist(), estimates[own], optima[own])
            is_latest &= ~own
        gaps[is_latest] = self.solution.cost_gaps(steps[is_latest].tolist(), estimates[is_latest], optima[is_latest])
        self.solution.cost.set_time(self.setup.time_of(self.last_step))
        return gaps

    @cached_property
    def settling_step(self) -> int | None:
        """Gives the step from which the agents stay within tolerance. None unless they have arrived."""
        if self.setup.judge:
            return self._judged_settling_step()
        if not self.errors[-1] <= self.tolerance:
            return None
        within = self.errors <= self.tolerance
        if self.optimum.flat is not None:  # each on a minimiser of its own is no consensus
            within &= self.disagreements <= self.tolerance
        if not (within[-1] and self.optimum.trusted) or self.cost_is_too_high:
            return None
        if any(objects(self) for objects in self.objections):
            return None
        last_outside = int(np.flatnonzero(~within).max(initial=-1))
        return self.outcome.steps[last_outside + 1]

    def _judged_settling_step(self) -> int | None:
        """A metric that is noisy may leave the tolerance now and then.

        It has settled by the last fifth at the latest.
        """
        if not self.judged_size <= self.tolerance:
            return None
        last_outside = int(np.flatnonzero(~(self.judged_errors <= self.tolerance)).max(initial=-1))
        return self.outcome.steps[min(last_outside + 1, tail_of(self.outcome.steps).start)]

    @cached_property
    def metrics(self) -> Measurements:
        """Each sample is measured against the agents that count then."""
        if not self.setup.metrics:
            return Measurements({})
        steps = np.array(self.outcome.steps)
        times = self.setup.times_of(self.outcome.steps)
        states = split_fields(self.outcome.samples, self.outcome.fields)
        places = self.setup.goal.places(self.x, times, self.optimum.point if self.path is None else self.path)
        places = np.broadcast_to(places, (len(steps), *places.shape[1:]))
        latest = np.setdiff1d(np.arange(len(steps)), [sample for _, own in self.earlier for sample in own], True)
        values = {name: np.full(len(steps), np.nan) for name in self.setup.metrics}
        failure = None
        for solution, own in (*self.earlier, (self.solution, latest)):
            own_states = {name: part[own] for name, part in states.items()}
            own_places = partial(places.take, own, axis=0)
            measured = measure(
                Samples(self.setup, steps[own], own_states, self.x[own], own_places, self.optimum.flat, solution)
            )
            failure = failure or measured.failure
            for name, part in measured.values.items():
                values[name][own] = part
        self.solution.cost.set_time(times[-1])
        return Measurements(integrated(values, times), failure)

    def tail_mean(self, metric: str) -> float:
        return float(self.metrics.values[metric][tail_of(self.outcome.steps)].mean())

    @property
    def judged_size(self) -> float:
        """Gives the mean of `judged_errors` over the last fifth. They are sizes, so swings cannot cancel in it."""
        return float(self.judged_errors[tail_of(self.outcome.steps)].mean())

    @property
    def peak(self) -> tuple[float, float]:
        """Gives the greatest error of any sample, and its time."""
        sample = self.trends.peak_samples[self.row]
        return float(self.errors[sample]), self.setup.time_of(self.outcome.steps[sample])

    @property
    def awaits_a_dead_link(self) -> bool:
        """Whether the agents are still to drop a link that has fallen silent, after which they can move on."""
        setup = self.setup
        if not self.survivors.dead_links or math.isinf(setup.patience) or self.survivors.gap:
            return False
        steps_to_notice = math.ceil(setup.patience / setup.spec.step_size) + setup.longest_delay + 1
        return self.survivors.fell_silent_after(self.last_step - steps_to_notice)

    @property
    def judged_errors(self) -> Array:
        """Gives, at each sample, what must come within the tolerance."""
        if self.setup.judge:
            return np.abs(self.metrics.values[self.setup.judge])
        return judged_errors(self.setup, self.errors, self.disagreements)

    @property
    def tracking_error(self) -> float | None:
        if not self.setup.moves or self.outcome.ending == "diverged":
            return None
        return float(self.errors[self.sample_at(0.5) :].max())

    @cached_property
    def at_rest(self) -> bool:
        pauses_at_random = any(state.get("dropout") for state in self.link_states) or any(
            agent.has_random_timing for agent in self.setup.agents
        )
        if pauses_at_random and LAST_STRETCH * self.last_step < LONGEST_RANDOM_PAUSE:
            return False
        return self.trends.at_rest[self.row]

    @cached_property
    def survivors(self) -> Survivors:
        present = np.flatnonzero(~np.isnan(self.outcome.samples[-1, :, 0])).tolist()  # attackers too
        survivors = partial(Survivors, self.setup, present or self.alive, self.last_step, self.outcome.link_changes)
        if self.outcome.link_changes:
            return survivors()
        return self.setup.for_all_seeds(("survivors", self.last_step, *present), survivors)

    @cached_property
    def link_states(self) -> list[Mapping[str, float]]:
        """Every combination of settings that a link was in while the run lasted, and each change made by hand."""

        def scheduled() -> list[Mapping[str, float]]:
            states = (faults for link, _ in self.setup.links for faults in link.every_setting(0, self.last_step + 1))
            return list({tuple(faults.items()): faults for faults in states}.values())

        return [*self.setup.for_all_seeds(("link states", self.last_step), scheduled), *self.outcome.link_changes]

    @cached_property
    def faults(self) -> FaultsMet:
        effects = effects_in(self.link_states)
        names = [effect.name for effect in effects if effect is not Trace]  # which shows as its delay and its loss
        if self.outcome.wall_clock and not {Delay, Bandwidth} & {*effects} and self.outcome.tallies[Tally.AGE].any():
            names.insert(0, TRANSIT)
        return FaultsMet([*names, *self.further_faults])

    @property
    def cause_of_bias(self) -> str | None:
        """None where the algorithm cannot come to rest off the optimum."""
        return self.setup.algorithm.explain_bias(self.faults, balanced=self.setup.graph.balanced)

    def sample_at(self, share: float) -> int:
        """The last sample within that share of the run."""
        return self.trends.sample_at(share)


def judged_errors(setup: RunSetup, errors: Array, disagreements: Array) -> Array:
    return np.fmax(errors, disagreements) if setup.goal.needs_solving else errors
