"""A setting that is an expression in t, checked over the steps at which it is in force."""

import math
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np

from agent.errors import InputError, located
from agent.expressions.syntax import uses_name
from agent.links.effects import all_settings
from agent.links.effects.base import Faults
from agent.links.effects.varying import Expression, compiled
from agent.links.timing import Window
from agent.ranges import Range

MOST_STEPS = 10**6  # at which an expression is checked. A longer run is sampled evenly.
RANGE_SLACK = 1e-12  # by which 0.1 + 0.1 * sin(t) may fall below zero


DISTANCES_CHECKED = 201  # of a link whose ends move
TIMES_BESIDE_DISTANCES = 1000


class Span(NamedTuple):
    """The distances that a link may have."""

    at_the_start: float
    most: float | None = None  # None if its ends stay where they are


def uses_distance(settings: Faults) -> bool:
    return any(
        isinstance(value, str) and value and uses_name(value, "d") and all_settings()[name].range
        for name, value in settings.items()
    )


def with_expressions(
    settings: Faults, window: Window, steps: int, step_size: float, span: Span | None = None
) -> Faults:
    """`steps` is the length of the run. Without a `span`, an expression in the distance stays text."""
    read = dict(settings)
    for name, value in settings.items():
        if isinstance(value, str) and (allowed := all_settings()[name].range) and (span or not uses_name(value, "d")):
            with located(name):
                read[name] = _checked(
                    value, allowed, window, steps, step_size, Span(0, span.most) if span and span.most else span
                )
                if span and isinstance(read[name], Expression):
                    read[name] = msgspec.structs.replace(read[name], distance=span.at_the_start)
    return read


@lru_cache(maxsize=1024)
def _checked(
    text: str, allowed: Range, window: Window, steps: int, step_size: float, span: Span | None
) -> Expression | float:
    function = compiled(text)
    last = steps if window.every else min(steps, int(window.until) - 1)
    first = int(window.first)
    if span and not span.most and first <= last and not uses_name(text, "t"):  # as on each link of a large field
        value = function(np.zeros(1), span.at_the_start).item()
        if allowed.low <= value <= allowed.high and math.isfinite(value):
            return float(value)
    distances = (
        np.linspace(0, span.most, DISTANCES_CHECKED)
        if span and span.most
        else np.array([span.at_the_start if span else 0.0])
    )
    most_times = 1 if not uses_name(text, "t") else TIMES_BESIDE_DISTANCES if span else MOST_STEPS
    numbers = np.linspace(first, last, max(0, min(last - first + 1, most_times))).round()
    times = step_size * numbers[window.covers(numbers)]
    if not len(times):
        return allowed.low  # no frame meets it
    times, distances = (grid.ravel() for grid in np.meshgrid(times, distances))
    values = function(times, distances)
    is_sound = np.isfinite(values) & (allowed.low - RANGE_SLACK <= values) & (values <= allowed.high + RANGE_SLACK)
    if not is_sound.all():
        value = values[is_sound.argmin()]
        cause = f"{value:.3g}, which is {'negative' if value < 0 else 'out of range'},"
        bounded = f"max({allowed.low:g}, ...)" if value < allowed.low else f"min({allowed.high:g}, ...)"
        fix = f"It must stay a value {allowed}. Correct it, or wrap it in {bounded}."
        if not np.isfinite(value):
            cause = "not a finite number"
            fix = "Check what it divides by, and what its logs and roots take."
        where = f" and d = {distances[is_sound.argmin()]:.4g}" if span else ""
        raise InputError(f"{text!r} is {cause} at t = {times[is_sound.argmin()]:g}{where}. {fix}")
    least, greatest = np.clip([values.min(), values.max()], allowed.low, allowed.high).tolist()
    return least if least == greatest else Expression(least, greatest, text)
