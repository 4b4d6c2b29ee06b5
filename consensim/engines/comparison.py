"""Whether the external agents' programs gave the numbers that the batch engine gives."""

import threading

import numpy as np

from agent.errors import counted
from agent.mqtt.protocol import GONE_SECONDS, GONE_STEPS, Difference, ProgramStatus
from agent.stages.external import LAST_DECIMAL
from consensim.engines.batch import Batch
from consensim.engines.outcome import Comparison, Outcome
from scenarios.setup import RunSetup

# All are shares of the largest number in the run.
DOUBLE_PRECISION = 1e-10
# In single precision the steps' errors may add up, by this much for each step, and between these bounds.
SINGLE_PRECISION_PER_STEP = 2.4e-7
SINGLE_PRECISION = (1e-5, 1e-3)


def compare_with_batch(setup: RunSetup, outcome: Outcome, blow_up_limit: float) -> Comparison:
    """The largest difference is over the samples. The agents' processes have looked at every step for the first."""
    last_step = outcome.steps[-1]
    has_ended = [lambda step, _: step >= last_step]
    (batch,) = Batch([setup], lambda *_: None, threading.Event(), has_ended, blow_up_limit).run()
    steps, ours, theirs = np.intersect1d(outcome.steps, batch.steps, return_indices=True)
    with np.errstate(over="ignore"):
        differences = np.nan_to_num(np.abs(outcome.samples[ours] - batch.samples[theirs]))
    size = np.nanmax(np.abs(batch.samples))

    last_answered = last_step + (outcome.ending == "diverged")  # the state that blew up is in no sample
    found = [(name, each.first_difference) for name, each in outcome.programs.items() if each.first_difference]
    first = min((each for each in found if each[1].step <= last_answered), key=lambda each: each[1].step, default=None)
    allowed = size * np.clip(SINGLE_PRECISION_PER_STEP * steps, *SINGLE_PRECISION) + LAST_DECIMAL * (1 + steps)
    if first is None and (too_far := differences > allowed[:, None, None]).any():  # small errors have added up
        sample, agent, column = np.argwhere(too_far)[0]
        part = np.repeat(list(outcome.fields), list(outcome.fields.values()))[column]
        difference = Difference(int(steps[sample]), str(part), float(differences[sample, agent, column]))
        first = setup.graph.ids[agent], difference

    by_sample = dict(zip(ours.tolist(), differences.max(axis=(1, 2)).tolist(), strict=True))
    largest = max(*by_sample.values(), float(np.nan_to_num(first[1].size)) if first else 0.0)
    return Comparison(
        largest,
        first,
        matches=first is None and outcome.ending != "failed",
        is_exact=largest <= DOUBLE_PRECISION * size,
        by_sample=[by_sample.get(sample) for sample in range(len(outcome.steps))],
    )


def fallen_silent(outcome: Outcome) -> str | None:
    """On the wall clock nobody waits for a program. A run that reached its end without one has not tested it."""
    for name, program in outcome.programs.items():
        is_long = program.silent_seconds > GONE_SECONDS or 2 * program.silent_steps > outcome.steps[-1]
        if program.silent_steps > GONE_STEPS and is_long:
            return (
                f"The program of agent {name} fell silent for the last {counted(program.silent_steps, 'step')}, "
                f"so that agent stood still. {buffer_advice(program)}"
            )
    return None


def buffer_advice(program: ProgramStatus) -> str:
    return f"Its client must take packets of {program.largest_ask:,} bytes, or it drops the asks."
