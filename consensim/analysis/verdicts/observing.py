"""Observing every step of a run, on behalf of the features that must not miss one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Array
from agent.usercode import blaming_user_code
from consensim.analysis.stretches import ObservedRuns, Stretch
from consensim.analysis.verdicts.feature import Follower, features_of
from consensim.results.folder import Folder
from consensim.solver.solutions import Solutions
from scenarios.setup import RunSetup

FAILURE = "failure"  # among what is concluded: the error of a user's metric


class Observer:
    """Both engines give it the same numbers. It keeps none of them, so its memory does not grow with the steps."""

    def __init__(self, runs: ObservedRuns, followers: dict[str, Follower]) -> None:
        self._runs = runs
        self._followers = followers

    def see(self, first_step: int, states: dict[str, Array]) -> None:
        stretch = Stretch(self._runs, first_step, states)
        with np.errstate(all="ignore"), blaming_user_code():
            for follower in self._followers.values():
                follower.see(stretch)

    def conclude(self, run: int) -> dict[str, Any]:
        """Gives each feature's conclusion under its name."""
        self._runs.ended.add(run)
        with np.errstate(all="ignore"):
            concluded = {name: follower.conclude(run) for name, follower in self._followers.items()}
        return concluded | {FAILURE: self._runs.failures.get(run)}


def observer_of(setups: Sequence[RunSetup], solutions: Solutions, folder: Folder | None = None) -> Observer | None:
    """For runs that share a batch. It gives None where their samples will do."""
    if not setups[0].spec.logged:
        return None
    runs = ObservedRuns(setups, solutions)
    offered = {feature.name: feature.follower(runs, folder) for feature in features_of(setups[0])}
    return Observer(runs, {name: follower for name, follower in offered.items() if follower})
