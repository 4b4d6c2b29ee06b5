"""A setting that is an expression in t, checked over the steps at which it is in force."""

from functools import lru_cache

import numpy as np

from agent.errors import InputError, located
from agent.links.effects import all_settings
from agent.links.effects.base import Faults
from agent.links.effects.varying import Expression, compiled
from agent.links.timing import Window
from agent.ranges import Range

MOST_STEPS = 10**6  # at which an expression is checked. A longer run is sampled evenly.
RANGE_SLACK = 1e-12  # by which 0.1 + 0.1 * sin(t) may fall below zero


def with_expressions(settings: Faults, window: Window, steps: int, step_size: float) -> Faults:
    """`steps` is the length of the run."""
    read = dict(settings)
    for name, value in settings.items():
        if isinstance(value, str) and (allowed := all_settings()[name].range):
            with located(name):
                read[name] = _checked(value, allowed, window, steps, step_size)
    return read


@lru_cache(maxsize=1024)
def _checked(text: str, allowed: Range, window: Window, steps: int, step_size: float) -> Expression | float:
    function = compiled(text)
    last = steps if window.every else min(steps, int(window.until) - 1)
    first = int(window.first)
    numbers = np.linspace(first, last, max(0, min(last - first + 1, MOST_STEPS))).round()
    times = step_size * numbers[window.covers(numbers)]
    if not len(times):
        return allowed.low  # no frame meets it
    values = function(times)
    is_sound = np.isfinite(values) & (allowed.low - RANGE_SLACK <= values) & (values <= allowed.high + RANGE_SLACK)
    if not is_sound.all():
        value = values[is_sound.argmin()]
        cause = f"{value:.3g}, which is {'negative' if value < 0 else 'out of range'},"
        bounded = f"max({allowed.low:g}, ...)" if value < allowed.low else f"min({allowed.high:g}, ...)"
        fix = f"It must stay a value {allowed}. Correct it, or wrap it in {bounded}."
        if not np.isfinite(value):
            cause = "not a finite number"
            fix = "Check what it divides by, and what its logs and roots take."
        raise InputError(f"{text!r} is {cause} at t = {times[is_sound.argmin()]:g}. {fix}")
    least, greatest = np.clip([values.min(), values.max()], allowed.low, allowed.high).tolist()
    return least if least == greatest else Expression(least, greatest, text)
