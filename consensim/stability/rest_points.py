"""Finding a rest point, also of a scenario that does not come to one by itself."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from agent.errors import InputError
from agent.step import BLOW_UP_LIMIT
from consensim.dynamics.flow import Flow, Stepping, TooHard
from consensim.dynamics.rest import DURATIONS_TO_REST, Rest, carry, rest_at, run_to_rest, steps_to_rest
from consensim.dynamics.steadiness import is_clean, unsteadiness, with_delay
from consensim.stability.local import Found, Prediction, predict
from scenarios.resolving import resolve
from scenarios.setup import RunSetup

SHORTER_STEP = 10  # times
SMALLER_PARAMETER = (10, 1000)  # times
STILL_SLOWING = 0.25  # of its steps, after which a run came to its stillest state
FLOW_DURATIONS = 10 * DURATIONS_TO_REST


def find_rest(setup: RunSetup, stepping: Stepping) -> Found:
    """An unstable rest point cannot be run to. So it is taken over from the first tamer scenario that has one."""
    own = run_to_rest(setup, steps_to_rest(setup))
    if own.is_reached or unsteadiness(setup):
        return Found(own, own)
    for words, tame in _tamer_rests(setup, stepping):
        if tame.is_reached and (carried := carry(tame, setup, steps_to_rest(setup))):
            return Found(own, own) if _is_bound_elsewhere(own, carried) else Found(carried, own, words)
    return Found(own, own)


def _is_bound_elsewhere(own: Rest, carried: Rest) -> bool:
    """A run that still slows down is not heading for an unstable point. An adaptive gain leads it to another."""
    is_slowing_down = not own.blew_up and own.steps > STILL_SLOWING * steps_to_rest(own.setup)
    prediction = predict(carried) if is_slowing_down else None
    return isinstance(prediction, Prediction) and prediction.spectrum.log_factor > 0


def _tamer_rests(setup: RunSetup, stepping: Stepping) -> Iterator[tuple[str, Rest]]:
    prompt = with_delay(setup, 0.0)
    most_steps = steps_to_rest(prompt)
    if setup.longest_delay:
        yield "without delay", run_to_rest(prompt, most_steps)
    if stepping is Stepping.FLOW and is_clean(prompt):
        with suppress(TooHard):
            end = FLOW_DURATIONS * setup.checked.run.duration
            for moment in Flow(prompt).follow([0, end], BLOW_UP_LIMIT)[1:]:
                yield "in continuous time, with no delay", rest_at(prompt, moment)
    elif stepping is not Stepping.ITERATION:
        finer = replace(prompt, spec=replace(prompt.spec, step_size=prompt.spec.step_size / SHORTER_STEP))
        yield f"with a step of {finer.spec.step_size:g}", run_to_rest(finer, DURATIONS_TO_REST * most_steps)
    for name in _strides(setup):
        for divisor in SMALLER_PARAMETER:
            smaller = {f"algorithm.{name}": setup.parameters[name] / divisor}
            with suppress(InputError):
                tame = run_to_rest(with_delay(resolve(setup.written.with_settings(smaller)), 0.0), most_steps)
                yield f"with algorithm.{name} = {setup.parameters[name] / divisor:g}", tame
                if not tame.blew_up:
                    break


def _strides(setup: RunSetup) -> list[str]:
    """Names the parameters that may make the algorithm's stride too long."""
    if setup.algorithm.step_parameter:
        return [setup.algorithm.step_parameter]
    numbers = {name: value for name, value in setup.parameters.items() if isinstance(value, int | float)}
    return [name for name, value in numbers.items() if 0 < value < np.inf and name not in setup.algorithm.structural]
