"""The algorithm's equations apart from Euler's step, and the error that the step makes."""

from contextlib import suppress

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from consensim.analysis.scale import blow_up_limit
from consensim.analysis.verdicts.verdict import Verdict, judge
from consensim.dynamics.flow import Flow, Stepping, TooHard
from consensim.dynamics.steadiness import is_clean, unsteadiness
from consensim.engines.batching import outcomes_of
from consensim.results.documents import plain
from consensim.solver.solutions import Solutions
from consensim.stability.documents import Continuous
from scenarios.resolving import resolve
from scenarios.setup import RunSetup

MOST_HALVINGS = 4  # while the run still blows up


def in_continuous_time(setup: RunSetup, stepping: Stepping) -> Continuous | None:
    """Follows the flow where there is one. Otherwise it halves the step, and extrapolates to a step of zero."""
    if stepping is Stepping.ITERATION:
        return None
    solutions = Solutions()
    limit = blow_up_limit(setup, solutions.of(setup))

    def run(each: RunSetup) -> Verdict:
        return judge(each, outcomes_of([each], limit)[0], solutions)

    stepped = run(setup)
    if stepping is Stepping.FLOW and is_clean(setup):
        with suppress(TooHard):
            flowing = judge(setup, Flow(setup).outcome(limit), solutions)
            return _described("flow", flowing, _last_x(flowing), stepped)

    coarse = fine = stepped
    for _ in range(MOST_HALVINGS):
        halved = {"run.step": fine.run.setup.spec.step_size / 2, "run.duration": setup.checked.run.duration}
        try:
            coarse, fine = fine, run(resolve(setup.written.with_settings(halved)))
        except InputError:  # it would have too many steps
            break
        if _has_finished(coarse) and _has_finished(fine):
            break
    # Euler's error is in proportion to h. But another step meets other random faults, and those do not extrapolate.
    extrapolates = _has_finished(coarse) and not (unsteadiness(setup) and not setup.moves)
    return _described("refined", fine, 2 * _last_x(fine) - _last_x(coarse) if extrapolates else _last_x(fine), stepped)


def _described(method: str, verdict: Verdict, x: Array, stepped: Verdict) -> Continuous:
    has_finished = _has_finished(verdict)
    distances = np.linalg.norm(_last_x(stepped) - x, axis=1)
    return {
        "method": method,
        "status": verdict.status.value,
        "x": {
            name: plain(own) if has_finished else None for name, own in zip(verdict.run.setup.graph.ids, x, strict=True)
        },
        "step_error": plain(float(np.fmax.reduce(distances))) if has_finished and _has_finished(stepped) else None,
        "status_at_the_step": stepped.status.value,
    }


def _has_finished(verdict: Verdict) -> bool:
    return verdict.run.outcome.ending == "finished"


def _last_x(verdict: Verdict) -> Array:
    return verdict.run.outcome.samples[-1, :, : verdict.run.setup.dimension]
