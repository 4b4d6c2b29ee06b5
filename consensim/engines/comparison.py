"""Whether the external agents' programs gave the numbers that the batch engine gives."""

import threading

import numpy as np

from agent.errors import counted
from agent.mqtt.protocol import Difference
from consensim.engines.batch import Batch
from consensim.engines.outcome import Comparison, Outcome
from scenarios.resolved import RunSetup

ROUNDING = 1e-8  # of a whole run, relative to 1 + its largest number
SINGLE_PRECISION = 1e-5


def compare_with_batch(setup: RunSetup, outcome: Outcome, fields: dict[str, int], blow_up_limit: float) -> Comparison:
    """The largest difference is over the samples. The agents' processes have looked at every step for the first."""
    last_step = outcome.steps[-1]
    batch = Batch(
        [setup], lambda *_: None, threading.Event(), [lambda step, _: step >= last_step], blow_up_limit
    ).run()[0]
    steps, ours, theirs = np.intersect1d(outcome.steps, batch.steps, return_indices=True)
    differences = np.nan_to_num(np.abs(outcome.samples[ours] - batch.samples[theirs]))
    found = [(name, each.first_difference) for name, each in outcome.programs.items() if each.first_difference]
    first = min((each for each in found if each[1].step <= last_step), key=lambda each: each[1].step, default=None)

    beyond_rounding = differences > ROUNDING * (1 + np.nanmax(np.abs(batch.samples)))
    if first is None and beyond_rounding.any():  # small errors have added up
        sample, agent, column = np.argwhere(beyond_rounding)[0]
        part = np.repeat(list(fields), list(fields.values()))[column]
        first = (
            setup.graph.ids[agent],
            Difference(int(steps[sample]), str(part), float(differences[sample, agent, column])),
        )
    return Comparison(float(differences.max()), first)


def programs_in_words(outcome: Outcome) -> list[str]:
    sentences = []
    for name, program in outcome.programs.items():
        if program.bad_answers and outcome.ending != "failed":
            dropped = counted(program.bad_answers, "bad answer")
            sentences.append(f"The program of agent {name} gave {dropped}. The last was {program.last_bad}.")
        if program.late_answers:
            sentences.append(f"Of the {program.answers:,} answers of agent {name}, {program.late_answers:,} came late.")
    if (comparison := outcome.comparison) is None:
        return sentences
    largest = f"{comparison.largest_difference:.2g}"
    if comparison.first_difference is None:
        return [*sentences, f"The run matches the batch engine's, to within {largest}."]
    name, first = comparison.first_difference
    hint = " Single precision would do that." if first.size < SINGLE_PRECISION else ""
    return [
        *sentences,
        f"The run differs from the batch engine's by up to {largest}. That begins at step {first.step}, "
        f"where {first.part} of agent {name} is off by {first.size:.2g}.{hint}",
    ]
