"""Whether a run that has not settled would converge in the end. A margin must not depend on the run's length."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from agent.errors import InputError
from consensim.analysis.motion import fit_exponentials
from consensim.analysis.scale import distance_to_goal
from consensim.analysis.verdicts.batches import run_and_judge
from consensim.analysis.verdicts.growth import growth_rate
from consensim.analysis.verdicts.verdict import Verdict
from consensim.engines import preflight
from consensim.engines.batch import batch_key
from consensim.results.status import Status
from consensim.runs.summary import findings
from consensim.solver.solutions import Solutions
from consensim.sweeps.data import Row
from scenarios.loading import WrittenScenario
from scenarios.resolving import resolve
from scenarios.setup import RunSetup

USUAL_STEPS = 6000  # a shorter run is lengthened as if it had so many
LENGTHS = (2, 8)  # times that, for which an undecided run is made again
KEYS_OF_THE_LENGTH = ("run.duration", "run.steps")
NEARLY_THERE = 0.1  # of the limit's distance from the goal. So near to it, the fit of that limit can be trusted.
LEAST_CHANGE = 1e-3  # over the half of the run that is fitted. Less may be a swing that never changes.


def is_undecided(row: Row) -> bool:
    """Whether a longer run might end otherwise."""
    is_on_its_way = row["status"] == Status.UNSETTLED and not row.get("at_rest") and row.get("noise_floor") is None
    return ("growth_rate" in row or is_on_its_way) and "judge" not in row and row["tracking_error"] is None


def in_the_end(written: WrittenScenario, rows: Sequence[Row]) -> list[Row]:
    """Runs the undecided ones for longer. One whose motion is dying away toward the goal counts as converged."""
    decided = list(rows)
    waiting = [position for position, row in enumerate(rows) if is_undecided(row)]
    solutions = Solutions()
    for length in LENGTHS:
        batches = defaultdict[Hashable, dict[int, RunSetup]](dict)
        for position in waiting:
            if setup := _lengthened(written, rows[position], length):
                batches[batch_key(setup)][position] = setup
        waiting = []
        for batch in batches.values():
            for position, verdict in zip(batch, filter(None, run_and_judge([*batch.values()], solutions)), strict=True):
                decided[position] = row = {**rows[position], **findings(verdict, 0.0)}
                if not is_undecided(row):
                    continue
                will_arrive = _will_arrive(verdict)
                if will_arrive:
                    row["status"] = Status.CONVERGED.value
                elif will_arrive is None:
                    waiting.append(position)
                elif row["status"] == Status.CONVERGED:  # for now, but it is moving away
                    row["status"] = Status.DIVERGED.value
    return decided


def _lengthened(written: WrittenScenario, row: Row, length: int) -> RunSetup | None:
    """None if so long a run is refused, as where an expression in the time leaves its range."""
    steps = length * max(row["steps"], USUAL_STEPS)
    with suppress(InputError):
        longer = {"seed": row["seed"], "run.steps": steps, "run.until_settled": "growth_rate" not in row}
        setup = resolve(written.with_settings({**row["settings"], **longer}))
        preflight.check_size(setup, "batch")
        return setup
    return None


def _will_arrive(verdict: Verdict) -> bool | None:
    """Fits exponentials to the second half. Gives None where that does not tell."""
    run = verdict.run
    steps = np.array(run.outcome.steps)
    is_regular = (steps % run.setup.spec.sample_every == 0) & (steps >= run.last_step / 2)
    samples = run.x[is_regular][:, run.alive]
    fitted = fit_exponentials(samples.reshape(len(samples), -1))
    if fitted is None or not run.optimum.trusted:
        return False if run.at_rest and verdict.status == Status.UNSETTLED else None
    change = fitted.log_factor * len(samples)
    if change > -LEAST_CHANGE:
        return False if change > LEAST_CHANGE and growth_rate(run) else None
    limit = np.full(run.x.shape[1:], np.nan)
    limit[run.alive] = fitted.limit.reshape(samples.shape[1:])
    distance = distance_to_goal(run.setup, run.last_step, limit, run.optimum)
    if distance <= run.tolerance:
        return True
    is_nearly_there = np.abs(samples[len(samples) // 2 :] - fitted.limit).max() < NEARLY_THERE * distance
    return False if is_nearly_there else None
