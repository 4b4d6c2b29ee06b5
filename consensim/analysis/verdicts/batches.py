"""From runs that can share a batch to their verdicts."""

import itertools
import threading
from collections.abc import Hashable, Iterator, Sequence

from consensim.analysis.scale import blow_up_limit
from consensim.analysis.settling import settled_check
from consensim.analysis.verdicts.observing import observer_of
from consensim.analysis.verdicts.verdict import Verdict, judge_all
from consensim.engines.batch import Batch
from consensim.engines.outcome import Watch
from consensim.solver.solutions import Solutions
from scenarios.setup import RunSetup

NUMBERS_AT_ONCE = 2**19  # of the samples that are judged together


def run_and_judge(
    setups: Sequence[RunSetup], solutions: Solutions, watch: Watch | None = None, stop: threading.Event | None = None
) -> Iterator[Verdict | None]:
    """Runs them when the first verdict is asked for. It gives None for a run that was interrupted.

    An exception in the user's code ends a whole batch. Its halves then run again, until the cause stands alone.
    """
    longest = max(setups, key=lambda setup: setup.spec.steps)
    limit = blow_up_limit(longest, solutions.of(longest))  # the runs of a batch share their costs, but for a shift
    settled = [settled_check(setup, solutions) for setup in setups]
    observer = observer_of(setups, solutions)
    outcomes = Batch(setups, watch or (lambda *_: None), stop or threading.Event(), settled, limit, observer).run()
    failed = [run for run, outcome in enumerate(outcomes) if outcome.ending == "failed" and len(setups) > 1]
    again: dict[int, Verdict | None] = {}
    for half in filter(None, (failed[: len(failed) // 2], failed[len(failed) // 2 :])):
        again.update(zip(half, run_and_judge([setups[run] for run in half], solutions, watch, stop), strict=True))

    def likeness(run: int) -> Hashable:
        is_unjudged = run in again or outcomes[run].ending == "interrupted"
        return None if is_unjudged else (setups[run].family, id(outcomes[run].steps))

    for likes, alike in itertools.groupby(range(len(setups)), likeness):
        runs = list(alike)
        if likes is None:
            yield from map(again.get, runs)
            continue
        at_once = max(1, NUMBERS_AT_ONCE // outcomes[runs[0]].samples.size)
        for some in (runs[first : first + at_once] for first in range(0, len(runs), at_once)):
            yield from judge_all([setups[run] for run in some], [outcomes[run] for run in some], solutions)
