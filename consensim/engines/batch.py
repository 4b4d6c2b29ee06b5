"""The batch engine: runs that are alike enough advance together, as arrays in one process."""

import threading
import time
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from agent.algorithms import BUILT_IN
from agent.algorithms.local import seeks_the_average
from agent.arrays import Array
from agent.errors import UserCodeError
from agent.stages import stages_for
from agent.stages.base import Moment
from agent.stages.counting import counts_numbers
from agent.step import BLOW_UP_LIMIT
from agent.tracing import MOST_NUMBERS, is_traceable
from agent.usercode import blaming_user_code
from consensim.engines.network import Network, Stretch
from consensim.engines.outcome import Ending, Outcome, Settled, StepObserver, Watch
from consensim.engines.records import SampleRecord, StepBlocks
from scenarios.setup import RunSetup

FEWEST_STEPS_TO_TRACE = 2000  # compiling takes about as long as those would
NUMBERS_HEARD = 64  # at each of them. More take longer to compile.


def batch_key(setup: RunSetup) -> Hashable:
    """Runs may share a batch where this is equal.

    Their starts, weights, faults, crashes, durations and most parameters may differ.
    """
    return setup.cost_digest if _has_its_own_costs(setup) else None, setup.for_all_seeds(
        "batch", lambda: _shape_of(setup)
    )


def _has_its_own_costs(setup: RunSetup) -> bool:
    """Runs that seek the average of different starts can still share a batch, by shifting the cost."""
    return bool(setup.spec.logged) or not setup.for_all_seeds("averages", lambda: seeks_the_average(setup.brief))


def _shape_of(setup: RunSetup) -> Hashable:
    spec = setup.spec
    wiring = tuple((link.source, target) for link, target in setup.links)
    structure = tuple(repr(setup.parameters[name]) for name in setup.algorithm.structural)
    timing = (spec.step_size, spec.sample_every)
    setting_names = tuple(setup.links[0][0].faults)  # a plugin's are among them only where it is used
    method = (spec.algorithm, structure, spec.trigger is None, spec.mixes_by_weight, spec.minibatch, *spec.features)
    observed = _what_is_observed(setup)
    return (
        method,
        timing,
        setup.dimension,
        wiring,
        setting_names,
        _bodies_and_paths(setup),
        observed,
        _is_to_be_traced(setup),
    )


def _what_is_observed(setup: RunSetup) -> Hashable:
    """One observer serves all the runs of a batch."""
    if not setup.spec.logged:
        return None
    goals = [(own.optimum, own.formation) for own in setup.checked.agents.values()]
    return setup.spec.logged, setup.requirements, repr([setup.checked.problem.optimum, goals, setup.motion.starts])


def _bodies_and_paths(setup: RunSetup) -> Hashable:
    if not (setup.spec.body_widths.state or setup.spec.position_width):
        return None
    return setup.spec.links_move, repr([(agent.plant, agent.position, agent.path) for agent in setup.agents])


def _is_to_be_traced(setup: RunSetup) -> bool:
    """Whether compiling its step pays. That goes by the run alone, or its rounding would depend on its company.

    A plugin is never traced here, so that comparing the engines shows whether it is as `traceable` as it says.
    """
    spec = setup.spec
    if setup.algorithm not in BUILT_IN or not is_traceable(setup.algorithm) or spec.samples_gradients:
        return False
    heard = len(setup.links) * setup.algorithm.frame_width(setup.dimension, len(setup.agents))
    pays = heard <= MOST_NUMBERS and spec.steps >= FEWEST_STEPS_TO_TRACE * max(1, heard / NUMBERS_HEARD)
    return pays and all(stage.leaves_the_inbox() for stage in stages_for([setup.brief]))


class Batch:
    def __init__(
        self,
        setups: Sequence[RunSetup],
        watch: Watch,
        stop: threading.Event,
        settled: Sequence[Settled | None],
        blow_up_limit: float = BLOW_UP_LIMIT,
        observer: StepObserver | None = None,
    ) -> None:
        """`watch` sees the samples of the first run. `settled` is for each, and the `observer` for all."""
        self._settled = {run: check for run, check in enumerate(settled) if check}
        self._blow_up_limit = blow_up_limit
        self._setup = max(setups, key=lambda setup: setup.spec.steps)
        self._ending_at = defaultdict[int, list[int]](list)  # the runs, by their last step
        for run, setup in enumerate(setups):
            self._ending_at[setup.spec.steps].append(run)
        self._runs = len(setups)
        self._watch = watch
        self._stop = stop
        with np.errstate(all="ignore"), blaming_user_code():
            traces = all(map(_is_to_be_traced, setups))
            self._network = Network(setups, traces=traces, shares_links=len(setups) > 1)
            self._blocks = StepBlocks(self._network.cohort, observer) if observer else None
        self._cohort = self._network.cohort
        self._record = SampleRecord(len(setups))
        self._evaluations: list[Array] = []  # by each sample, for each run
        self._outcomes: dict[int, Outcome] = {}

    def run(self) -> list[Outcome]:
        cohort = self._cohort
        self._began = time.perf_counter()
        with np.errstate(all="ignore"):
            try:
                with blaming_user_code():
                    self._take_steps()
                ending: Ending = "interrupted"  # of the runs that have not ended by now
                cause = ""
            except UserCodeError as error:
                ending = "failed"
                cause = str(error)
            except KeyboardInterrupt:  # pressed again, because the user's code is stuck
                if not (self._stop.is_set() and self._record.steps):
                    raise
                ending = "interrupted"
                cause = ""
            self._end(dict.fromkeys(range(self._runs), cause), ending, cohort.now)
        return [self._outcomes[run] for run in range(self._runs)]

    def _take_steps(self) -> None:
        cohort = self._cohort
        last = self._setup.spec.steps
        if self._blocks:
            self._blocks.add()
        self._sample()
        while len(self._outcomes) < self._runs:
            before = cohort.now
            if stretch := self._network.advance_at_once(last):
                self._go_through(stretch)
            else:
                self._after_a_step(before)
            if self._stop.is_set():
                return

    def _go_through(self, stretch: Stretch) -> None:
        """Stops only at the steps at which some run may end. The samples between those are taken all at once."""
        cohort = self._cohort
        first, outputs, compiled = stretch
        states, frames = compiled.take_apart(outputs)
        steps = first + np.arange(len(outputs))
        stops = {*self._ending_at, int(steps[-1])}
        if self._blocks and cohort.logged_fields.keys() != {"x"}:
            stops.update(steps.tolist())
        if (blown := cohort.blown_up_in(states["x"], frames, self._blow_up_limit)) is not None:
            by_run = blown.any(axis=-1)
            first_blown = steps[by_run.argmax(axis=0)[by_run.any(axis=0)]]
            stops.update(np.concatenate([first_blown, first_blown - 1]).tolist())

        def arrive_at(step: int) -> None:
            if self._blocks and step > cohort.now.step + 1:
                self._blocks.add_many([states["x"][cohort.now.step + 1 - first : step - first]])
            cohort.arrive_at(step, *compiled.take_apart(outputs[step - first]))

        for stop in sorted(stop for stop in stops if first <= stop <= steps[-1]):
            sampled = self._setup.spec.sampled_between(cohort.now.step + 1, stop)
            samples = cohort.samples_of(compiled.take_apart(outputs[sampled - first])[0]) if len(sampled) else ()
            evaluations = cohort.evaluations_at(sampled)
            for step, sample, count in zip(sampled.tolist(), samples, evaluations, strict=True):
                if arrived := self._take_sample(step, sample, count):
                    arrive_at(step)
                    if self._blocks:
                        self._blocks.add()
                    self._end(dict.fromkeys(arrived, ""), "finished", cohort.now)
                    if len(self._outcomes) == self._runs:
                        return
            before = cohort.now
            arrive_at(stop)
            self._after_a_step(before)
            if self._stop.is_set() or len(self._outcomes) == self._runs:
                return

    def _after_a_step(self, before: Moment) -> None:
        cohort = self._cohort
        step = cohort.now.step
        if (blown := cohort.blown_up(self._blow_up_limit)) is not None:
            self._retire(blown, before)
            if len(self._outcomes) == self._runs:
                return
        if self._blocks:
            self._blocks.add()
        if self._setup.spec.is_sampled(step):
            self._sample()
        if step in self._ending_at:
            self._end(dict.fromkeys(self._ending_at[step], ""), "finished", cohort.now)

    def _sample(self) -> None:
        now = self._cohort.now
        if arrived := self._take_sample(now.step, self._cohort.sample(now), self._cohort.algorithm.me.effort.total):
            self._end(dict.fromkeys(arrived, ""), "finished", now)

    def _take_sample(self, step: int, sample: Array, evaluations: Array) -> list[int]:
        """Gives the runs that have settled with it."""
        self._record.add(step, sample)
        self._evaluations.append(evaluations)
        self._watch(step, sample[0])
        return [run for run, check in self._settled.items() if run not in self._outcomes and check(step, sample[run])]

    def _retire(self, blown: Array, moment: Moment) -> None:
        """A run that diverged keeps its place in the arrays, and is put back whenever it blows up."""
        runs = np.asarray(blown.any(axis=1))
        culprits = {run: self._setup.graph.ids[blown[run].argmax()] for run in np.flatnonzero(runs).tolist()}
        self._end(culprits, "diverged", moment)
        self._cohort.reset(np.broadcast_to(runs[:, None], blown.shape))

    def _end(self, causes: dict[int, str], ending: Ending, moment: Moment) -> None:
        """Gives each run in `causes` its outcome, unless it has one already."""
        fresh = sorted(run for run in causes if run not in self._outcomes)
        if not fresh:
            return
        step = moment.step
        seconds = time.perf_counter() - self._began
        steps = list(self._record.steps)
        last_sample = None if steps[-1] == step else self._cohort.sample(moment)
        if last_sample is not None:
            steps.append(step)
            if 0 in fresh:
                self._watch(step, last_sample[0])
        stacked = self._record.take(fresh, last_sample)
        counts = [*self._evaluations[: len(steps) - 1], self._cohort.algorithm.me.effort.total]
        evaluations = np.array(counts)[:, fresh].T
        tallies = self._network.tallies(step).reshape(-1, self._runs, len(self._setup.graph.links))
        width = None if counts_numbers(self._setup.spec) else self._cohort.layout.numbers(len(self._setup.agents))
        for run, own, count in zip(fresh, stacked, evaluations, strict=True):
            self._outcomes[run] = Outcome(
                ending, steps, own, self._cohort.fields, tallies[:, run], seconds, width, causes[run]
            )
            self._outcomes[run].evaluations = count
            self._outcomes[run].ages = self._network.channel.ages(step)
            self._outcomes[run].observed = self._blocks.conclude(run) if self._blocks else {}
