"""Whether a plugin's runs can share a batch, in which a parameter that varies becomes an array."""

import threading
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from agent.algorithms import BUILT_IN
from agent.arrays import Array
from agent.errors import UserCodeError
from agent.step import BLOW_UP_LIMIT
from agent.usercode import blaming_user_code
from consensim.engines.batch import Batch
from consensim.engines.outcome import Outcome
from scenarios.links.trial import trial_cohort
from scenarios.setup import RunSetup

TRIAL_STEPS = 5
BATCHING_SLACK = 1e-9  # by which a run may differ, alone and in company


class BatchingCheck:
    """Tries each parameter that varies within a batch, for a few steps, alone and in company."""

    def __init__(self) -> None:
        self._first_of_batch: dict[Hashable, RunSetup] = {}
        self._tried: set[tuple[Hashable, str]] = set()

    def check(self, key: Hashable, setup: RunSetup) -> None:
        """Raises a UserCodeError that says which parameter the plugin must declare as structural."""
        if setup.algorithm in BUILT_IN:
            return
        first = self._first_of_batch.setdefault(key, setup)
        for name in setup.algorithm.defaults:
            value = setup.parameters[name]
            if value == first.parameters[name] or (key, name) in self._tried:
                continue
            self._tried.add((key, name))
            if trouble := _trouble_in_company(_trial(first, {}), _trial(first, {name: value})):
                raise UserCodeError(
                    f"In a sweep the parameter '{name}' becomes an array, with a value for each run, and "
                    f"{setup.algorithm.__name__} needs it as one number. Declare it in that class, with "
                    f'structural = ("{name}",), and each value gets a batch of its own. {trouble}'
                )


def first_steps(setup: RunSetup, steps: int) -> RunSetup:
    return replace(setup, spec=replace(setup.spec, steps=min(steps, setup.spec.steps)))


def _trial(setup: RunSetup, parameters: dict[str, Any]) -> RunSetup:
    agents = (replace(agent, parameters={**agent.parameters, **parameters}) for agent in setup.agents)
    return replace(first_steps(setup, TRIAL_STEPS), agents=tuple(agents))


def _trouble_in_company(one: RunSetup, other: RunSetup) -> str | None:
    if _state_widths(one) != _state_widths(other):
        return "The size of its state depends on it."
    alone = [samples_of([one])[0], samples_of([other])[0]]
    try:
        together = samples_of([one, other])
    except UserCodeError as error:
        return f"As an array it fails at {error}"
    repeats = _are_alike(alone[0], samples_of([one])[0])  # a plugin may draw random numbers of its own
    if repeats and not all(map(_are_alike, alone, together)):
        return "As an array it gives other numbers than each run does alone."
    return None


def _state_widths(setup: RunSetup) -> dict[str, int]:
    with np.errstate(all="ignore"), blaming_user_code():
        return {name: part.shape[-1] for name, part in trial_cohort(setup.brief).now.state.items()}


def samples_of(setups: list[RunSetup]) -> list[Array | None]:
    """None for a run whose step raised an error. The engine runs those again apart, so their rows are right."""
    return [None if outcome.ending == "failed" else outcome.samples for outcome in outcomes_of(setups)]


def outcomes_of(setups: list[RunSetup], blow_up_limit: float = BLOW_UP_LIMIT) -> list[Outcome]:
    """Runs them as one batch to their ends, with nobody watching."""
    return Batch(setups, lambda *_: None, threading.Event(), [None] * len(setups), blow_up_limit).run()


def _are_alike(one: Array | None, other: Array | None) -> bool:
    if one is None or other is None:
        return True
    return one.shape == other.shape and np.allclose(
        one, other, rtol=BATCHING_SLACK, atol=BATCHING_SLACK, equal_nan=True
    )
