"""A run's samples, measured against the optimum."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from agent.algorithms.base import FaultsMet
from agent.algorithms.newton.settings import eases_outputs
from agent.arrays import Array, centre
from agent.channel import Tally
from agent.costs import generators_of, traits_of
from agent.costs.allocation import Allocation
from agent.costs.dispatch import Dispatch
from agent.links.effects.bandwidth import Bandwidth
from agent.links.effects.delay import Delay
from agent.links.effects.trace import Trace
from agent.links.settings import effects_in
from agent.stages.trigger import sends_on_events
from consensim.analysis.distances import consensus_error, farthest, honest, optimality_error
from consensim.analysis.membership import memberships
from consensim.analysis.metrics import Measurements, Samples, integrated, measure, tail_of
from consensim.analysis.outputs import allowed_supply_error, optimal_outputs
from consensim.analysis.scale import Scale, measure_scale
from consensim.analysis.verdicts.survivors import Survivors
from consensim.engines.outcome import Outcome, split_fields
from consensim.solver.objective import SummedCost
from consensim.solver.optimum import Optimum
from consensim.solver.solutions import Solution, Solutions
from scenarios.setup import RunSetup

# Agents are at rest if, over the last stretch of the run, none moved by more than the tolerance, nor by more than
# a small share of the error. The second keeps a slow approach from passing for a bias.
LAST_STRETCH = 0.1
BETTER_THAN_STANDING = 0.9  # of the error that standing still would leave, for a run to count as tracking
LONGEST_RANDOM_PAUSE = 30  # steps, for which agents may stand still by chance alone
RESTING_SHARE = 0.01
STEADY_SHARE = 0.9  # a crawl keeps at least this much of its speed, and goes one way
NO_MOVE = 1e-13  # relative to the estimate: less is rounding
RIVALS = 32  # agents, and as many earlier estimates, whose cost is compared with the optimum's
CLEARLY_LOWER = 1e-9  # of the costs involved, beyond their measured rounding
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
    def who(self) -> str:
        agents = "bodies" if self.setup.spec.has_bodies else "agents"
        return f"{len(self.alive):,} {'honest ' * bool(self.attackers)}{agents}"

    @property
    def warnings(self) -> list[str]:
        """Starts that meet the goal are no fault, if something then drove the agents apart."""
        return [] if (self.errors > self.tolerance).any() else list(self.scale.warnings)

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
    def starts(self) -> Array:
        """The surviving agents' starts, as (1, agents, n)."""
        return np.array([[self.setup.agents[position].x0 for position in self.alive]])

    @property
    def estimate(self) -> Array:
        return centre(self.x[-1])[0]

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

    @cached_property
    def optimal_outputs(self) -> dict[int, Array]:
        """Gives those of a dispatch or an allocation, by the agent's position."""
        outputs = optimal_outputs(self.solution.cost, self.optimum.point)
        return {self.alive[agent]: output for agent, output in outputs.items()}

    @cached_property
    def outputs(self) -> dict[int, Array]:
        """Gives what each agent of a dispatch or an allocation makes at its own last x, by its position."""
        made = {}
        for position in self.optimal_outputs:
            cost = self.setup.agents[position].cost
            if eases_outputs(self.setup.spec) and generators_of(cost):
                made[position] = self.outcome.column("output")[-1, position]
            else:
                outputs = traits_of(cost.kind).outputs(cost.as_table(), self.last_estimates[position])
                made[position] = np.asarray(outputs["output"])
        return made

    @property
    def shortfall(self) -> Array | None:
        """Gives the demand less the supply at the end, for each resource, if a crashed agent has left demand behind."""
        cost = self.solution.cost
        if not cost.unserved.any():
            return None
        makers = (own for own in cost.bank.objects.values() if isinstance(own, Allocation | Dispatch))
        return cost.unserved + sum(own.demand for own in makers) - sum(self.outputs.values())

    @property
    def supply_error(self) -> float:
        """Where outputs are eased, the right price does not show that they are right. This is their sum's error."""
        if not eases_outputs(self.setup.spec):
            return 0.0
        last_outputs = self.outcome.column("output")[-1]
        return float(sum(last_outputs[agent] - best.sum() for agent, best in self.optimal_outputs.items()))

    @property
    def supply_is_off(self) -> bool:
        return abs(self.supply_error) > allowed_supply_error(self.solution.cost)

    def cost_gaps(self, samples: Sequence[int]) -> Array:
        if not self.setup.goal.needs_solving:
            return np.full(len(samples), np.nan)
        steps = np.array(self.outcome.steps)[samples]
        estimates = centre(self.x[samples])[:, 0]
        optima = np.broadcast_to(self.optimum.point, estimates.shape) if self.path is None else self.path[samples]
        gaps = np.full(len(steps), np.nan)
        is_latest = np.ones(len(steps), dtype=bool)
        for solution, own_samples in self.earlier:
            own = np.isin(samples, own_samples)
            gaps[own] = solution.cost_gaps(steps[own].tolist(), estimates[own], optima[own])
            is_latest &= ~own
        gaps[is_latest] = self.solution.cost_gaps(steps[is_latest].tolist(), estimates[is_latest], optima[is_latest])
        self.solution.cost.set_time(self.setup.time_of(self.last_step))
        return gaps

    @property
    def settling_step(self) -> int | None:
        """Gives the step from which the agents stay within tolerance. None unless they have arrived."""
        if self.setup.judge:
            return self._judged_settling_step()
        within = self.errors <= self.tolerance
        if self.optimum.flat is not None:  # each on a minimiser of its own is no consensus
            within &= self.disagreements <= self.tolerance
        if not (within[-1] and self.optimum.trusted) or self.cost_is_too_high or self.supply_is_off:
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
            measured = measure(
                Samples(
                    self.setup,
                    steps[own].tolist(),
                    self.x[own],
                    own_states,
                    places[own],
                    self.optimum.flat,
                    solution.cost,
                )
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
        sample = int(np.nan_to_num(self.errors, nan=-1).argmax())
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
        return np.fmax(self.errors, self.disagreements) if self.setup.goal.needs_solving else self.errors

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
        x = self.x
        stretch_start = self.sample_at(1 - LAST_STRETCH)
        moved = np.fmax.reduce(farthest(x[stretch_start:], x[-1]))
        moved_before = farthest(x[self.sample_at(1 - 2 * LAST_STRETCH)], x[stretch_start])
        drift = np.linalg.norm(np.nanmean(x[-1] - x[stretch_start], axis=0))
        crawling = drift > STEADY_SHARE * max(moved, moved_before) > NO_MOVE * np.linalg.norm(self.estimate)
        return bool(moved <= min(self.tolerance, RESTING_SHARE * self.errors[-1]) and not crawling)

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
        return FaultsMet([*names, *faults_of_agents(self.setup)])

    @property
    def cause_of_bias(self) -> str | None:
        """None where the algorithm cannot come to rest off the optimum."""
        return self.setup.algorithm.explain_bias(self.faults, balanced=self.setup.graph.balanced)

    def sample_at(self, share: float) -> int:
        """The last sample within that share of the run."""
        return max(0, bisect_right(self.outcome.steps, share * self.last_step) - 1)


def faults_of_agents(setup: RunSetup) -> list[str]:
    """Names what makes frames old, although no link's settings show it."""
    holds = {
        "sending on events": sends_on_events(setup.spec),
        "links that come and go": setup.spec.links_move,
        "slow agents": any(agent.pace < 1 for agent in setup.agents),
    }
    return [name for name, is_met in holds.items() if is_met]


def assess(setup: RunSetup, outcome: Outcome, solutions: Solutions) -> Assessment:
    """The outcome must hold at least one sample."""
    last_step = outcome.steps[-1]
    x = honest(setup, np.ascontiguousarray(setup.judged_in(outcome.samples)), last_step)
    alive = np.flatnonzero(~np.isnan(x[-1, :, 0])).tolist() or list(range(len(setup.agents)))
    solution = solutions.of(setup, alive)
    scale = measure_scale(setup, solution)
    disagreements = consensus_error(x)

    optimum = solution.at(last_step)
    if not setup.goal.needs_solving:
        places = setup.goal.places(x, setup.times_of(outcome.steps), optimum.point)
        errors = farthest(x, places) if setup.goal.is_a_place else disagreements
        return Assessment(setup, outcome, solution, scale, optimum, None, x, errors, disagreements)

    path = None
    if setup.moves:
        optima = [solution.at(step) for step in outcome.steps]
        path = np.array([each.point for each in optima])
        second_half = optima[len(optima) // 2 :]
        if optimum.trusted and not all(each.trusted for each in second_half):
            optimum = replace(optimum, kind="unverified")
    elif outcome.ending == "finished":
        agreed = disagreements[-1] <= scale.tolerance
        optimum = solution.nearest(last_step, centre(x[-1])[0], scale.tolerance, agreed=agreed)
    solution.cost.set_time(setup.time_of(last_step))
    if optimum.kind == "global" and _agents_did_better(x, optimum, solution.cost, scale):
        optimum = replace(optimum, kind="unverified", unique=None, flat=None)

    *before, latest = memberships(setup, outcome.steps, np.isnan(x[..., 0]))
    earlier = []
    if before and setup.checked.problem.optimum is None:
        earlier = [(solutions.of(setup, agents), samples) for agents, samples in before if agents]
        latest_path = optimum.point if path is None else path[latest.samples]
        path = np.full((len(x), setup.dimension), np.nan)
        path[latest.samples] = latest_path
        for each, samples in earlier:
            path[samples] = _earlier_optima(each, setup, np.array(outcome.steps)[samples], x[samples[-1]], scale)
    errors = optimality_error(x, optimum.point if path is None else path, optimum.flat)
    return Assessment(setup, outcome, solution, scale, optimum, path, x, errors, disagreements, earlier=earlier)


def _earlier_optima(solution: Solution, setup: RunSetup, steps: Array, last_x: Array, scale: Scale) -> Array:
    """Gives the optima at those steps. Of several minimisers, it is the nearest to where those agents came."""
    if setup.moves:
        return np.array([solution.at(step).point for step in steps.tolist()])
    agreed = bool(consensus_error(last_x) <= scale.tolerance)
    return solution.nearest(int(steps[-1]), centre(last_x)[0], scale.tolerance, agreed=agreed).point


def _agents_did_better(x: Array, optimum: Optimum, cost: SummedCost, scale: Scale) -> bool:
    """Whether some point that they reached costs less than the solver's optimum, which is then wrong."""
    final_points = x[-1, :: max(1, x.shape[1] // RIVALS)]
    earlier_estimates = centre(x[:: max(1, len(x) // RIVALS)])[:, 0]
    points = np.vstack([final_points, earlier_estimates])
    points = cost.project(points[np.isfinite(points).all(axis=1)])
    lowest = cost.total_at(optimum.point)
    margin = scale.cost_rounding + CLEARLY_LOWER * (abs(lowest) + abs(scale.start_gap))
    return bool(len(points) and cost.total(points).min() < lowest - margin)
