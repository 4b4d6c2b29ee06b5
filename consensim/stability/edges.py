"""The delay and the Euler step at which one rest point ceases to be stable."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from agent.links.timing import to_steps
from consensim.dynamics.flow import Stepping
from consensim.dynamics.linear_step import LinearStep
from consensim.dynamics.rest import Rest, carry, steps_to_rest
from consensim.dynamics.spectrum import MOST_HISTORY, NoSpectrum, spectrum_of
from consensim.dynamics.steadiness import with_delay
from consensim.stability.local import Prediction, predict
from scenarios.setup import RunSetup

# How far a delay is searched:
SEARCHED_SECONDS = 2.0
SEARCHED_STEPS = (50, 1000)  # at least, and at most
OWN_DELAYS = 2  # but always so many times the scenario's own
FIRST_DELAYS = 4  # steps, up to which each delay is tried. From there on, it is doubled.
MOST_DOUBLINGS = 24  # of the step
MOST_HALVINGS = 12
STEP_PRECISION = 1e-7  # relative
STEP_PRECISION_UNDER_DELAY = 1e-3  # where the rounding of the delays to whole steps matters more than this


def delay_margin(rest: Rest, prediction: Prediction) -> tuple[int | None, int]:
    """Gives the last delay on all links before the rest point is first unstable, and how far that was searched.

    Both are in steps. The margin is None if no delay up to there is unstable, and −1 if it is so without any delay.
    """
    setup = rest.setup
    usual = int(np.clip(to_steps(SEARCHED_SECONDS, setup.spec.step_size), *SEARCHED_STEPS))
    searched = min(max(usual, OWN_DELAYS * setup.longest_delay), MOST_HISTORY // prediction.step.size - 1)

    def is_stable(delay: int) -> bool:
        if rest.drifts.any():  # what is in flight then depends on the delay, and so do the slopes
            return _log_factor_under(with_delay(setup, setup.time_of(delay)), rest) < 0
        return _log_factor(prediction.step.with_delay(delay), prediction.spectrum.neutral_within) < 0

    stable = -1
    try:
        while stable < searched:
            unstable = min(stable + 1 if stable < FIRST_DELAYS else 2 * stable, searched)
            if not is_stable(unstable):
                return last_that_holds(is_stable, stable, unstable), searched
            stable = unstable
    except NoSpectrum:
        return None, max(0, stable)
    return None, searched


def last_that_holds(holds: Callable[[int], bool], good: int, bad: int) -> int:
    """Bisects between a whole number for which it holds, and one for which it does not."""
    while abs(bad - good) > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def step_limit(rest: Rest, prediction: Prediction, stepping: Stepping) -> float | None:
    """Gives the longest Euler step at which the rest point is stable, or None if none was found."""
    setup = rest.setup
    step_size = setup.spec.step_size
    spectrum = prediction.spectrum
    if stepping is Stepping.FLOW and spectrum.is_whole and not setup.longest_delay:
        slopes = (spectrum.not_neutral - 1) / step_size  # the flow's own eigenvalues μ, which need |1 + hμ| < 1
        limits = -2 * slopes.real / np.abs(slopes) ** 2
        return float(limits.min()) if len(limits) and limits.min() > 0 else None

    @cache
    def log_factor(ratio: float) -> float:
        if stepping is Stepping.FLOW:
            return _log_factor(prediction.step.with_step_times(ratio), ratio * spectrum.neutral_within)
        return _log_factor_under(replace(setup, spec=replace(setup.spec, step_size=ratio * step_size)), rest)

    is_stable = spectrum.log_factor < 0
    factor = 2.0 if is_stable else 0.5
    ratio = 1.0
    try:
        for _ in range(MOST_DOUBLINGS if is_stable else MOST_HALVINGS):
            if setup.longest_delay / (ratio * factor) > SEARCHED_STEPS[1]:
                break
            if (log_factor(ratio * factor) < 0) != is_stable:
                precision = STEP_PRECISION_UNDER_DELAY if setup.longest_delay else STEP_PRECISION
                return step_size * float(brentq(log_factor, ratio, ratio * factor, rtol=precision))
            ratio *= factor
    except NoSpectrum:
        pass
    return None


def _log_factor(step: LinearStep, neutral_within: float) -> float:
    return spectrum_of(step, neutral_within).log_factor


def _log_factor_under(setup: RunSetup, rest: Rest) -> float:
    carried = carry(rest, setup, steps_to_rest(setup))
    prediction = predict(carried) if carried else None
    if not isinstance(prediction, Prediction):
        raise NoSpectrum
    return prediction.spectrum.log_factor
