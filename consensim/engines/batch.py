"""The batch engine: runs that are alike enough advance together, as arrays in one process."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from agent.algorithms import BUILT_IN
from agent.arrays import Array
from agent.errors import UserCodeError
from agent.stages.base import Moment
from agent.stages.counting import counts_numbers
from agent.step import BLOW_UP_LIMIT, Cohort
from agent.usercode import blaming_user_code
from consensim.engines.network import Network
from consensim.engines.outcome import Ending, Outcome, Settled, StepObserver, Watch
from scenarios.setup import RunSetup

FEWEST_STEPS_TO_TRACE = 2000  # tracing takes as long as several hundred steps
# The observer gets blocks of steps that fit the processor's cache.
NUMBERS_IN_A_BLOCK = 2**17
MOST_STEPS_IN_A_BLOCK = 2048


def batch_key(setup: RunSetup) -> Hashable:
    """Runs may share a batch where this is equal.

    Their starts, weights, faults, crashes, durations and most parameters may differ.
    """
    spec = setup.spec
    wiring = tuple((link.source, target) for link, target in setup.links)
    structure = tuple(repr(setup.parameters[name]) for name in setup.algorithm.structural)
    timing = (spec.step_size, spec.sample_every)
    setting_names = tuple(setup.links[0][0].faults)  # a plugin's are among them only where it is used
    method = (spec.algorithm, structure, spec.trigger is None, spec.mixes_by_weight, spec.minibatch, *spec.features)
    return method, timing, setup.cost_digest, wiring, setting_names, _bodies_and_paths(setup), _what_is_observed(setup)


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


def _is_to_be_traced(setups: Sequence[RunSetup]) -> bool:
    """Whether to compile the step, which pays only for a single run that is long enough.

    A plugin is never traced here, so that comparing the engines shows whether it is as `traceable` as it says.
    """
    first, *others = setups
    return not others and first.algorithm in BUILT_IN and first.spec.steps >= FEWEST_STEPS_TO_TRACE


class _StepBlocks:
    """Gathers every step's logged fields, and hands them to the observer in blocks."""

    def __init__(self, cohort: Cohort, observer: StepObserver) -> None:
        self._cohort = cohort
        self._observer = observer
        shapes = [part.shape for part in cohort.logged()]
        self._room = min(MOST_STEPS_IN_A_BLOCK, max(1, NUMBERS_IN_A_BLOCK // sum(map(math.prod, shapes))))
        self._blocks = [np.empty((self._room, *shape)) for shape in shapes]
        self._first_step = 0
        self._count = 0

    def add(self) -> None:
        """Takes the present step."""
        for block, part in zip(self._blocks, self._cohort.logged(), strict=True):
            block[self._count] = part
        self._count += 1
        if self._count == self._room:
            self._hand_over()

    def conclude(self, run: int) -> dict[str, Any]:
        self._hand_over()
        return self._observer.conclude(run)

    def _hand_over(self) -> None:
        first, count = self._first_step, self._count
        self._first_step += count
        self._count = 0
        if count:
            blocks = zip(self._cohort.logged_fields, self._blocks, strict=True)
            self._observer.see(first, {name: block[:count] for name, block in blocks})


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
            self._network = Network(setups, traces=_is_to_be_traced(setups))
            self._blocks = _StepBlocks(self._network.cohort, observer) if observer else None
        self._cohort = self._network.cohort
        self._steps: list[int] = []
        self._samples: list[Array] = []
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
                if not (self._stop.is_set() and self._steps):
                    raise
                ending = "interrupted"
                cause = ""
            self._end(dict.fromkeys(range(self._runs), cause), ending, cohort.now)
        return [self._outcomes[run] for run in range(self._runs)]

    def _take_steps(self) -> None:
        cohort = self._cohort
        spec = self._setup.spec
        blocks = self._blocks
        if blocks:
            blocks.add()
        self._sample()
        for step in range(1, spec.steps + 1):
            before = cohort.now
            self._network.advance()
            if (blown := cohort.blown_up(self._blow_up_limit)) is not None:
                self._retire(blown, before)
                if len(self._outcomes) == self._runs:
                    return
            if blocks:
                blocks.add()
            if spec.is_sampled(step):
                self._sample()
            if step in self._ending_at:
                self._end(dict.fromkeys(self._ending_at[step], ""), "finished", cohort.now)
            if self._stop.is_set() or len(self._outcomes) == self._runs:
                return

    def _sample(self) -> None:
        cohort = self._cohort
        self._steps.append(cohort.now.step)
        self._samples.append(cohort.sample(cohort.now))
        self._evaluations.append(cohort.algorithm.me.effort.total)
        self._watch(cohort.now.step, self._samples[-1][0])
        going = (run for run in self._settled if run not in self._outcomes)
        if arrived := [run for run in going if self._settled[run](cohort.now.step, self._samples[-1][run])]:
            self._end(dict.fromkeys(arrived, ""), "finished", cohort.now)

    def _retire(self, blown: Array, moment: Moment) -> None:
        """A run that diverged keeps its place in the arrays, and is put back whenever it blows up."""
        runs = np.asarray(blown.any(axis=1))
        culprits = {run: self._setup.graph.ids[blown[run].argmax()] for run in np.flatnonzero(runs).tolist()}
        self._end(culprits, "diverged", moment)
        self._cohort.reset(np.broadcast_to(runs[:, None], blown.shape))

    def _end(self, causes: dict[int, str], ending: Ending, moment: Moment) -> None:
        """Gives each run in `causes` its outcome, unless it has one already."""
        fresh = [run for run in causes if run not in self._outcomes]
        if not fresh:
            return
        step = moment.step
        seconds = time.perf_counter() - self._began
        steps = list(self._steps)
        samples = list(self._samples)
        if steps[-1] != step:
            steps.append(step)
            samples.append(self._cohort.sample(moment))
            if 0 in fresh:
                self._watch(step, samples[-1][0])
        evaluations = np.array([*self._evaluations[: len(steps) - 1], self._cohort.algorithm.me.effort.total])
        chosen = slice(None) if len(fresh) == self._runs else fresh
        stacked = np.stack([sample[chosen] for sample in samples], axis=1)
        tallies = self._network.channel.tally(step).reshape(-1, self._runs, len(self._setup.graph.edges))
        width = None if counts_numbers(self._setup.spec) else self._cohort.layout.numbers(len(self._setup.agents))
        for run, own in zip(fresh, stacked, strict=True):
            self._outcomes[run] = Outcome(
                ending, steps, own, self._cohort.fields, tallies[:, run], seconds, width, causes[run]
            )
            self._outcomes[run].evaluations = evaluations[:, run]
            self._outcomes[run].ages = self._network.channel.ages(step)
            self._outcomes[run].observed = self._blocks.conclude(run) if self._blocks else {}
