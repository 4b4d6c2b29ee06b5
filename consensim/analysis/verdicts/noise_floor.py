"""Where randomness goes on, an error stops falling without coming to rest. Its size then is the noise floor."""

import math
from functools import lru_cache

import numpy as np

from agent.arrays import Array
from consensim.analysis.metrics import tail_of
from consensim.analysis.verdicts.assessment import Assessment
from scenarios.links.trial import draws_at_random

STRETCHES = 5  # of the run's second half, whose sizes are compared
FEWEST_SAMPLES = 4  # in each
LEVEL = 2.0  # the sizes of a floor's first and last stretches are within this factor
TREND = 1.15  # and within this one, if the stretches fall or rise in order
CLEAR_TREND = 5.0  # times the error's wiggle. Stretches that are in order, and differ by more, are on their way.
FEWEST_TURNS = 0.1  # of the samples, at which the error turns round. A smooth curve is no noise.


@lru_cache(maxsize=1)  # the verdict and the summary both ask
def noise_floor(run: Assessment) -> float | None:
    """Gives the error's root mean square over the last fifth, if that is a floor."""
    if run.outcome.ending != "finished" or run.setup.moves or not sources_of_noise(run):
        return None
    errors = run.errors[run.sample_at(0.5) :]
    length = len(errors) // STRETCHES
    if length < FEWEST_SAMPLES or (run.settling_step is not None and not run.setup.judge):
        return None
    squares = errors[-length * STRETCHES :].reshape(STRETCHES, length) ** 2
    sizes = np.sqrt(squares.mean(axis=1))
    is_in_order = abs(np.sign(np.diff(sizes)).sum()) == STRETCHES - 1
    is_level = abs(np.log(sizes[0] / sizes[-1])) <= math.log(TREND if is_in_order else LEVEL)
    if is_in_order and abs(sizes[0] - sizes[-1]) > CLEAR_TREND * _wiggle(errors):
        return None  # a crawl, however slow, with some noise on it
    moves = np.diff(errors)
    if not is_level or (moves[1:] * moves[:-1] < 0).mean() < FEWEST_TURNS or run.at_rest:
        return None
    return float(np.sqrt(np.mean(run.errors[tail_of(run.outcome.steps)] ** 2)))


def _wiggle(errors: Array) -> float:
    """Gives their standard deviation about their straight line."""
    samples = np.arange(len(errors))
    return float(np.std(errors - np.polyval(np.polyfit(samples, errors, 1), samples)))


def sources_of_noise(run: Assessment) -> list[str]:
    """Names the randomness that is still at work at the end of the run."""
    setup = run.setup

    def work_out() -> list[str]:
        last_settings = [link.faults_at(run.last_step - 1) for link, _ in setup.links]
        sources = {
            "mini-batches": setup.spec.minibatch,
            "gradient noise": setup.spec.gradient_noise,
            "noise on the links": any(faults["noise"] for faults in last_settings),
            "dropout": any(faults["dropout"] for faults in last_settings),
            "random timing": any(agent.has_random_timing and agent.pace < 1 for agent in setup.agents),
            "the algorithm's own draws": draws_at_random(setup.brief),
        }
        return [name for name, is_at_work in sources.items() if is_at_work]

    return setup.for_all_seeds(("noise", run.last_step), work_out)
