"""Consecutive steps of the runs of a batch, and any error or metric at each of them."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from agent.arrays import Array, centre
from agent.errors import UserCodeError
from agent.links.timing import FOREVER, ON_A_STEP, Absences
from agent.stages.bodies import OUTPUT
from consensim.analysis.metrics import AGAINST_THE_GOAL, OF_ONE_AGENT, Samples, rows_with_agents, users_metric
from consensim.analysis.physical import PHYSICAL, Balance, Measured, Recorded, balance_of, farthest_from_zero
from consensim.solver.solutions import Solution, Solutions
from scenarios.metrics import METRICS
from scenarios.setup import RunSetup

SAME_OPTIMUM = 1e-12  # relative. Searches from other starts that end so near have found the same one.


class ObservedRuns:
    """The runs of one batch. They share their costs, their goal and their requirements.

    Attributes:
        ended: Those whose further steps mean nothing.
        failures: For a run in which the user's metric has raised an error, that error.
    """

    def __init__(self, setups: Sequence[RunSetup], solutions: Solutions) -> None:
        self.setups = setups
        self.longest = max(setups, key=lambda setup: setup.spec.steps)
        self.solutions = solutions
        self.ended: set[int] = set()
        self.failures: dict[int, UserCodeError] = {}
        self._own: dict[tuple[int, tuple[int, ...]], Solution] = {}  # held, so that the verdicts need not solve again
        self._shared: dict[tuple[int, tuple[int, ...]], Solution] = {}
        self._regret = np.zeros(len(setups))  # up to the last step seen
        self._last_rates: Array | None = None

    @cached_property
    def is_attacker(self) -> Array:
        """As (runs, agents). One that attacks at the end of a run is left out of all of it."""
        attackers = (setup.attackers_at(setup.spec.steps) for setup in self.setups)
        return np.array([[name in own for name in self.longest.graph.ids] for own in attackers])

    def solution_of(self, run: int, agents: tuple[int, ...]) -> Solution:
        """Runs whose optimum is the same get the same object, so that they can be measured together."""
        if (run, agents) not in self._shared:
            own = self._own[run, agents] = self.solutions.of(self.setups[run], agents)
            alike = (each for each in dict.fromkeys(self._shared.values()) if self._are_alike(each, own))
            self._shared[run, agents] = next(alike, own)
        return self._shared[run, agents]

    def is_awaited(self, steps: Array) -> Array:
        """Says, as (steps, runs, agents), who is in a crash so short that the optimum still counts on it."""
        absences, last_crashes = self._short_crashes
        is_away = absences.over(int(steps[0]), len(steps))
        shape = (len(steps), *last_crashes.shape)
        return (
            np.zeros(shape, bool) if is_away is None else is_away.reshape(shape) & (steps[:, None, None] < last_crashes)
        )

    def add_up_regret(self, rates: Array) -> Array:
        """Gives the regret at each of the next steps from its rate there, as (steps, runs), by the trapezoidal rule."""
        rates = np.nan_to_num(rates, posinf=np.inf)
        before = -rates[:1] if self._last_rates is None else self._last_rates  # so that step 0 adds nothing
        areas = self.longest.spec.step_size * (np.vstack([before, rates[:-1]]) + rates) / 2
        regrets: Array = self._regret + np.cumsum(areas, axis=0)
        self._regret, self._last_rates = regrets[-1], rates[-1:]
        return regrets

    def _are_alike(self, one: Solution, other: Solution) -> bool:
        if one is other or one.agents != other.agents or self.longest.moves:
            return one is other
        return np.allclose(one.at(0).point, other.at(0).point, rtol=SAME_OPTIMUM, atol=0)

    @cached_property
    def _short_crashes(self) -> tuple[Absences, Array]:
        """Gives them, and for each agent the step from which it is away until its run ends."""
        short = []
        last_crashes = []
        for setup in self.setups:
            end = setup.spec.steps
            patience = setup.patience / setup.spec.step_size + ON_A_STEP
            for agent in setup.agents:
                short.append([crash for crash in agent.crashes if crash.until - crash.first <= patience])
                beginnings = (crash.spans(end, 1)[0][0] for crash in agent.crashes if crash.covers(end))
                last_crashes.append(min(beginnings, default=FOREVER))
        return Absences(short), np.reshape(last_crashes, (len(self.setups), -1))


class Stretch:
    """Each quantity is worked out when it is first asked for, and as (steps, runs).

    Attributes:
        recorded: The same numbers with a row for each step and run, as the metrics take them.
    """

    def __init__(self, runs: ObservedRuns, first_step: int, states: dict[str, Array]) -> None:
        """The `states` are (steps, runs, agents, k)."""
        self._runs = runs
        self._shape = states["x"].shape[:2]
        self.steps = first_step + np.arange(self._shape[0])
        rows = {name: part.reshape(-1, *part.shape[2:]) for name, part in states.items()}
        self.recorded = Recorded(runs.longest, self.steps.repeat(self._shape[1]), rows)
        self._measured: dict[tuple[str, bool], Measured] = {}

    def measure(self, name: str) -> Measured:
        """Gives an error or a metric, which may be the user's own."""
        is_the_users = name in METRICS and METRICS[name].function is not None
        return self._measure(name, is_the_users=is_the_users)

    def measure_built_in(self, name: str) -> Measured:
        """Likewise, even if a plugin has taken the name."""
        return self._measure(name, is_the_users=False)

    @cached_property
    def balance(self) -> Balance:
        return Balance(*map(self.by_run, balance_of(self.recorded)))

    @cached_property
    def optima(self) -> Array:
        """The solver's optimum for the agents that count then, as (steps, runs, n)."""
        points = np.full(self._x[:, 0].shape, np.nan)
        for rows, samples in self._groups:
            points[rows] = samples.solution.points_at(samples.steps)
        return self.by_run(points)

    def by_run(self, rows: Array) -> Array:
        return rows.reshape(*self._shape, *rows.shape[1:])

    def _measure(self, name: str, *, is_the_users: bool) -> Measured:
        if (name, is_the_users) not in self._measured:
            self._measured[name, is_the_users] = self._the_users(name) if is_the_users else self._built_in(name)
        return self._measured[name, is_the_users]

    def _built_in(self, name: str) -> Measured:
        if name == "imbalance":  # which shares its work
            return Measured(farthest_from_zero(self.balance.surplus))
        values, agents = PHYSICAL[name](self.recorded) if name in PHYSICAL else self._against_the_goal(name)
        values = self.by_run(values)
        return Measured(
            self._runs.add_up_regret(values) if name == "regret" else values,
            None if agents is None else self.by_run(agents),
        )

    def _against_the_goal(self, name: str) -> Measured:
        values = np.full(len(self._x), np.nan)
        agents = np.zeros((len(values), 1), dtype=int) if name in OF_ONE_AGENT else None
        for rows, samples in self._groups:
            values[rows], own_agents = AGAINST_THE_GOAL[name](samples)
            if agents is not None:
                agents[rows] = own_agents
        return Measured(values, agents)

    def _the_users(self, name: str) -> Measured:
        runs = self._runs
        values = np.full(len(self._x), np.nan)
        for rows, samples in self._groups:
            own_rows = np.arange(len(values))[rows].tolist()
            for place in rows_with_agents(samples):
                run = own_rows[place] % self._shape[1]
                if run not in runs.ended and run not in runs.failures:
                    try:
                        values[own_rows[place]] = users_metric(name, samples, place)
                    except UserCodeError as error:
                        runs.failures[run] = error
        return Measured(self.by_run(values))

    @cached_property
    def _x(self) -> Array:
        """What the goal applies to, with a row for each step and run. It is NaN for one that is away or attacks."""
        setup = self._runs.longest
        x = self.recorded.states["x"]
        if setup.spec.has_bodies:
            x = np.where(np.isnan(x), np.nan, self.recorded.states[OUTPUT] - setup.formation)
        is_attacker = self._runs.is_attacker
        return np.where(np.tile(is_attacker, (self._shape[0], 1))[..., None], np.nan, x) if is_attacker.any() else x

    @cached_property
    def _groups(self) -> list[tuple[Array | slice, Samples]]:
        """Parts the rows by the optimum that they are measured against."""
        runs = self._runs
        steps, run_count = self._shape
        has_left = self.by_run(np.isnan(self._x[..., 0]))
        everybody = tuple(range(has_left.shape[-1]))
        if not has_left.any():
            solutions = {runs.solution_of(run, everybody) for run in range(run_count)}
            if len(solutions) == 1:
                return [(slice(None), self._samples(slice(None), solutions.pop()))]
        has_left &= ~runs.is_awaited(self.steps) | runs.is_attacker
        changes = (has_left[1:] != has_left[:-1]).any(axis=-1)
        rows = defaultdict[Solution, list[Array]](list)
        for run in set(range(run_count)) - runs.ended:
            for first, stop in itertools.pairwise([0, *(np.flatnonzero(changes[:, run]) + 1), steps]):
                if agents := tuple(itertools.compress(everybody, ~has_left[first, run])):
                    rows[runs.solution_of(run, agents)].append(np.arange(first, stop) * run_count + run)
        in_order = {solution: np.sort(np.concatenate(own)) for solution, own in rows.items()}
        return [(own, self._samples(own, solution)) for solution, own in in_order.items()]

    def _samples(self, rows: Array | slice, solution: Solution) -> Samples:
        setup = self._runs.longest
        steps = self.recorded.steps[rows]
        x = self._x[rows]

        def find_places() -> Array:
            if setup.goal.needs_solving:
                is_unique = not setup.moves and solution.at(0).unique is not False
                return (solution.points_at(steps[:1]) if is_unique else solution.nearest_at(steps, centre(x)[:, 0]))[
                    :, None
                ]
            distinct, positions = np.unique(steps, return_inverse=True)
            targets = setup.targets_at(distinct.tolist())
            return centre(x) if targets is None else targets[positions]

        flat = None if setup.moves else solution.at(0).flat
        states = {name: part[rows] for name, part in self.recorded.states.items()}
        return Samples(setup, steps, states, x, find_places, flat, solution)
